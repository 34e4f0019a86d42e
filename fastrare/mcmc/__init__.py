"""Markov chains and the levels of subset simulation. It imports up to `results`."""
