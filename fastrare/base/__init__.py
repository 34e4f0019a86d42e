"""Errors, text, seeds, intervals, argument checks and clustering. It imports nothing else of ours."""
