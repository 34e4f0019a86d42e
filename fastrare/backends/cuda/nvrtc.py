"""Compiles CUDA source with NVRTC, which needs no driver, and keeps the results on disk."""

import ctypes
import hashlib
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from fastrare import _engine
from fastrare.base.errors import DeviceError

# Products are not fused into sums, so that float64 rounds as the user's NumPy does.
OPTIONS = "--std=c++17", "-default-device", "--fmad=false", "--ptxas-options=-v"
_STDINT = """#pragma once
typedef int int32_t;
typedef unsigned uint32_t;
typedef unsigned long long uint64_t;
"""


class Target(NamedTuple):
    """The device and driver that a cubin is for."""

    architecture: int  # as in sm_90
    driver: int = 99  # the major version of CUDA that it supports


class Nvrtc:
    """One installed copy of NVIDIA's run-time compiler."""

    def __init__(self, path: Path) -> None:
        for builtins in path.parent.glob("libnvrtc-builtins.so.*") if path.is_absolute() else ():
            ctypes.CDLL(str(builtins))  # NVRTC asks for it by name alone
        self.library = ctypes.CDLL(str(path))
        self.library.nvrtcGetErrorString.restype = ctypes.c_char_p
        major, minor, count = ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
        self.call("nvrtcVersion", ctypes.byref(major), ctypes.byref(minor))
        self.call("nvrtcGetNumSupportedArchs", ctypes.byref(count))
        numbers = (ctypes.c_int * count.value)()
        self.call("nvrtcGetSupportedArchs", numbers)
        self.version, self.architectures = (major.value, minor.value), list(numbers)

    def call(self, name: str, *arguments: Any) -> None:
        if code := getattr(self.library, name)(*arguments):
            raise DeviceError(f"{name} failed: {self.library.nvrtcGetErrorString(code).decode()}.")

    def read(self, program: ctypes.c_void_p, what: str) -> bytes:
        size = ctypes.c_size_t()
        self.call(f"nvrtcGet{what}Size", program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        self.call(f"nvrtcGet{what}", program, buffer)
        return buffer.raw


@cache
def installed() -> list[Nvrtc]:
    """Those of wheels and of the system."""
    paths = [
        p.resolve() for entry in sys.path for p in Path(entry).glob("nvidia/*/lib/libnvrtc.so.*")
    ]
    found = []
    for path in (*paths, Path("libnvrtc.so.13"), Path("libnvrtc.so.12")):
        with suppress(OSError, AttributeError):
            found.append(Nvrtc(path))
    return found


def suited_to(target: Target) -> Nvrtc:
    """The newest that knows the GPU. A driver loads the cubins of its own major version, and older."""
    if not installed():
        raise DeviceError('NVRTC is missing: install "fastrare[gpu]".')
    usable = [
        each
        for each in installed()
        if each.version[0] <= target.driver and target.architecture in each.architectures
    ]
    if not usable:
        versions = ", ".join(sorted({"{}.{}".format(*each.version) for each in installed()}))
        raise DeviceError(
            f"NVRTC {versions} cannot serve sm_{target.architecture} under a driver for CUDA "
            f"{target.driver}. Update the driver and NVRTC or, for CUDA 12, install "
            "nvidia-cuda-nvrtc-cu12."
        )
    return max(usable, key=lambda each: each.version)


def _strings(texts: Any) -> Any:
    return (ctypes.c_char_p * len(texts))(*(text.encode() for text in texts))


def compile_cubin(
    source: str, target: Target, options: Sequence[str] = OPTIONS
) -> tuple[bytes, str]:
    """The cubin, and the compiler's log, which has each kernel's registers and spills."""
    nvrtc, architecture = suited_to(target), target.architecture
    headers, program = _engine.device_headers() | {"stdint.h": _STDINT}, ctypes.c_void_p()
    included = len(headers), _strings(headers.values()), _strings(headers)
    nvrtc.call("nvrtcCreateProgram", ctypes.byref(program), source.encode(), b"graph.cu", *included)
    try:
        options = [*options, f"--gpu-architecture=sm_{architecture}"]
        failed = nvrtc.library.nvrtcCompileProgram(program, len(options), _strings(options))
        log = nvrtc.read(program, "ProgramLog").rstrip(b"\0").decode(errors="replace")
        if failed:
            raise DeviceError(f"NVRTC could not compile for sm_{architecture}: {log[:2000]}")
        return nvrtc.read(program, "CUBIN"), log
    finally:
        nvrtc.call("nvrtcDestroyProgram", ctypes.byref(program))


def cached_cubin(source: str, target: Target) -> bytes:
    """A file that is damaged, or a folder that cannot be written, only costs a compilation."""
    version = suited_to(target).version
    facts = source, target.architecture, OPTIONS, _engine.device_headers(), version
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "fastrare"
    path = folder / f"{hashlib.sha256(repr(facts).encode()).hexdigest()}.cubin"
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(stored[32:]).digest() == stored[:32]:
            return stored[32:]
    cubin = compile_cubin(source, target)[0]
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(hashlib.sha256(cubin).digest() + cubin)
    return cubin
