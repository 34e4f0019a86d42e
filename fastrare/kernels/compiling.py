"""How Numba compiles the kernels."""

from numba import njit

jit = njit(cache=True, nogil=True, error_model="numpy")
# Sums may be reordered and fused, which lets them use vectors. NaN and infinity keep their meaning.
fast = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
