"""Normalising flows and their training. It imports up to `surrogates`."""
