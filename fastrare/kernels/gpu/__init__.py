"""CUDA for golden runs, and Triton for couplings and importance weights."""
