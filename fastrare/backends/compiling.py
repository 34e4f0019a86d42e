"""How Numba compiles the kernels."""

from collections.abc import Callable
from typing import Any

from numba import njit

from fastrare.backends.kernel_store import with_stored_code


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compiled(function: Callable[..., Any]) -> Any:
        try:
            kernel = njit(cache=True, nogil=True, error_model="numpy", **options)(function)
        except RuntimeError:  # Numba has no folder to write to, so each process compiles afresh
            kernel = njit(nogil=True, error_model="numpy", **options)(function)
        return with_stored_code(kernel)

    return compiled


jit = _compiler()
# Sums may be reordered and fused, which lets them use vectors. NaN and infinity keep their meaning.
# Callees are inlined: otherwise a fresh compilation and a cached one link to different copies of
# them, which round differently, and a seed would not reproduce a first run.
fast = _compiler(fastmath={"reassoc", "contract", "nsz"}, forceinline=True)
# Only products and sums are fused, for code that relies on the order of its roundings.
fused = _compiler(fastmath={"contract"}, forceinline=True)
