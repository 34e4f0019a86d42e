"""How Numba compiles the kernels."""

from numba import njit

jit = njit(cache=True, nogil=True, error_model="numpy")
# Sums may be reordered and fused, which lets them use vectors. NaN and infinity keep their meaning.
# Callees are inlined: otherwise a fresh compilation and a cached one link to different copies of
# them, which round differently, and a seed would not reproduce a first run.
fast = njit(
    cache=True,
    nogil=True,
    error_model="numpy",
    fastmath={"reassoc", "contract", "nsz"},
    forceinline=True,
)
