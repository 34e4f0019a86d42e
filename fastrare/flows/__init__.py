"""Normalising flows and their training."""
