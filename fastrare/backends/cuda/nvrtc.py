"""Compiles CUDA source with NVRTC, which needs no driver, and keeps the results on disk."""

import ctypes
import hashlib
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from fastrare import _engine
from fastrare.errors import DeviceError

# Products are not fused into sums, so that float64 rounds as the user's NumPy does.
OPTIONS = "--std=c++17", "-default-device", "--fmad=false", "--ptxas-options=-v"
_STDINT = """#pragma once
typedef int int32_t;
typedef unsigned uint32_t;
typedef unsigned long long uint64_t;
"""


@cache
def library() -> ctypes.CDLL:
    """The wheel's, or else the system's."""
    found = [p for entry in sys.path for p in Path(entry).glob("nvidia/*/lib/libnvrtc.so.*")]
    for path in (*sorted(found, reverse=True), "libnvrtc.so.13", "libnvrtc.so.12"):
        with suppress(OSError):
            for builtins in (
                Path(path).parent.glob("libnvrtc-builtins.so.*") if path in found else ()
            ):
                ctypes.CDLL(str(builtins))  # NVRTC asks for it by name alone
            loaded = ctypes.CDLL(str(path))
            loaded.nvrtcGetErrorString.restype = ctypes.c_char_p
            return loaded
    raise DeviceError('NVRTC is missing: install "fastrare[gpu]".')


def _call(name: str, *arguments: Any) -> None:
    if code := getattr(library(), name)(*arguments):
        raise DeviceError(f"{name} failed: {library().nvrtcGetErrorString(code).decode()}.")


def _read(program: ctypes.c_void_p, what: str) -> bytes:
    size = ctypes.c_size_t()
    _call(f"nvrtcGet{what}Size", program, ctypes.byref(size))
    buffer = ctypes.create_string_buffer(size.value)
    _call(f"nvrtcGet{what}", program, buffer)
    return buffer.raw


def _strings(texts: Any) -> Any:
    return (ctypes.c_char_p * len(texts))(*(text.encode() for text in texts))


def compile_cubin(source: str, architecture: int) -> tuple[bytes, str]:
    """The cubin, and the compiler's log, which has each kernel's registers and spills."""
    headers, program = _engine.device_headers() | {"stdint.h": _STDINT}, ctypes.c_void_p()
    included = len(headers), _strings(headers.values()), _strings(headers)
    _call("nvrtcCreateProgram", ctypes.byref(program), source.encode(), b"graph.cu", *included)
    try:
        options = [*OPTIONS, f"--gpu-architecture=sm_{architecture}"]
        failed = library().nvrtcCompileProgram(program, len(options), _strings(options))
        log = _read(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
        if failed:
            raise DeviceError(f"NVRTC could not compile for sm_{architecture}: {log[:2000]}")
        return _read(program, "CUBIN"), log
    finally:
        _call("nvrtcDestroyProgram", ctypes.byref(program))


def cached_cubin(source: str, architecture: int) -> bytes:
    """A file that is damaged, or a folder that cannot be written, only costs a compilation."""
    version = ctypes.c_int(), ctypes.c_int()
    _call("nvrtcVersion", *map(ctypes.byref, version))
    facts = (
        source,
        architecture,
        OPTIONS,
        _engine.device_headers(),
        [part.value for part in version],
    )
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fastrare"
    path = folder / f"{hashlib.sha256(repr(facts).encode()).hexdigest()}.cubin"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    cubin = compile_cubin(source, architecture)[0]
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(hashlib.sha256(cubin).digest() + cubin)
    return cubin
