"""Design questions: sweeps, the value or limit that meets a target, yields, optima and lifetimes.

A slice is the problem at one setting. The slices share a budget, a journal and one surrogate.
"""
