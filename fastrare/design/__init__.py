"""Design questions: sweeps, the value that meets a target, and the limit that does.

A slice is the problem at one setting. The slices share a budget, a journal and one surrogate.
"""
