"""Numba kernels of the models of g."""
