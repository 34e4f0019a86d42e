"""Subset simulation (Au and Beck, 2001) on any `Limit`, with its Markov chains."""
