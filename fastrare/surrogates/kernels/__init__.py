"""The surrogates' Numba kernels."""
