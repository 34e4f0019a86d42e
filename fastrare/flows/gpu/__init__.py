"""The flows' Triton kernels."""
