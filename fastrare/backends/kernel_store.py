"""Numba kernels that were compiled when the package was built, so that a first run need not wait.

They are in Numba's own cache format, which is not public. So they are only used with the very
version of Numba that built them; with any other, kernels are compiled at first use. pyproject.toml
caps the version at the last whose classes this was tried on.
"""

import hashlib
import inspect
import os
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from fastrare import _engine

BUILDING = "FASTRARE_BUILDING_KERNELS"  # set by tools/compile_kernels.py
_HAS_AVX2 = "avx2" in [backend.name for backend in _engine.backends()]
PROCESSOR = "x86-64-v3" if _HAS_AVX2 else "generic"
_NAME = f"numba-{numba.__version__}-{sys.implementation.cache_tag}-{platform.machine()}-{PROCESSOR}"
FOLDER = Path(_engine.__file__).parent / "kernels" / _NAME


class _Store:
    """Stands before a kernel's ordinary cache."""

    def __init__(self, function: Callable[..., Any], ordinary: Any) -> None:
        from numba.core.caching import IndexDataCacheFile

        self._ordinary, self._is_building = ordinary, BUILDING in os.environ
        source = hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).hexdigest()
        name = f"{function.__module__}.{function.__name__}"
        self._file = IndexDataCacheFile(str(FOLDER), name, source)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ordinary, name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        if stored := self._file.load(signature):
            context.refresh()
            return CompileResult._rebuild(context, *stored)
        return None if self._is_building else self._ordinary.load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if self._is_building:
            self._file.save(signature, compiled._reduce())
        else:
            self._ordinary.save_overload(signature, compiled)


def with_stored_code(kernel: Any) -> Any:
    if FOLDER.is_dir() and not numba.config.DISABLE_JIT:
        kernel._cache = _Store(kernel.py_func, kernel._cache)
    return kernel
