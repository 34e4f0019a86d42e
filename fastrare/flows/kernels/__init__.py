"""The flows' Numba kernels."""
