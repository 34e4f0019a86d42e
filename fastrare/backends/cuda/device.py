"""Finds the GPU that `device=` asks for, and checks it against the CPU on first use."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from importlib.util import find_spec
from typing import Any

import numpy as np

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.backends.cuda import nvrtc
from fastrare.backends.cuda.source import Module, print_module
from fastrare.backends.screen import Screen
from fastrare.base.errors import DeviceError, unknown
from fastrare.graph.nodes import Graph, apply

DRIVER = "libcuda.so.1"


@contextmanager
def _driver_errors() -> Iterator[None]:
    try:
        yield
    except _engine.CudaError as error:
        raise DeviceError(f"CUDA: {error}.") from error


class Kernel:
    """A verdict in float64, with its float32 screen if it has one."""

    def __init__(self, gpu: "Gpu", exact: _engine.Program, screen: _engine.Program | None) -> None:
        self._launcher = gpu.load(print_module(exact, screen))

    def count(self, key: int, start: int, stop: int, keep: int) -> _engine.Tally:
        with _driver_errors():
            return self._launcher.count(key, start, stop, keep)


class PointKernel:
    """A program in float64, at points of `dim` inputs."""

    def __init__(self, gpu: "Gpu", program: _engine.Program, dim: int) -> None:
        self._launcher = gpu.load(print_module(program, None, dim))

    def sift(self, key: int, axes: Any, coordinates: np.ndarray) -> np.ndarray:
        """Its one output at the first samples, each moved to its coordinates on a CSR matrix's rows."""
        with _driver_errors():
            matrix = axes.shape[1], axes.indptr, axes.indices, axes.data
            return self._launcher.sift(key, *matrix, coordinates)

    def queue(self, points: int, outputs: int, count: int, stream: int) -> None:
        """Between addresses on the device, each with a row of `count` for each input or output."""
        with _driver_errors():
            self._launcher.evaluate(points, outputs, count, stream)


class Gpu:
    """One CUDA device, as a `Backend`."""

    def __init__(self, ordinal: int) -> None:
        with _driver_errors():
            self.handle = _engine.CudaDevice(DRIVER, ordinal)
        self._ordinal, self.name = ordinal, f"cuda:{ordinal} ({self.handle.name})"
        self._check()

    def compile(self, verdict: _engine.Program, screen: _engine.Program | None) -> Kernel:
        return Kernel(self, verdict, screen)

    def load(self, module: Module) -> _engine.CudaLauncher:
        target = nvrtc.Target(self.handle.architecture, self.handle.version // 1000)
        image = nvrtc.cached_cubin(module.source, target)
        with _driver_errors():
            return _engine.CudaLauncher(self.handle, image, module.data, module.kernels)

    def _check(self) -> None:
        graph = Graph()
        x, y, z = (graph.input(i) for i in range(3))
        fails = apply("le", apply("exp", x * 0.5) + apply("sin", y) * apply("ndtr", z), 0.6)
        exact = cpu.Kernel(graph, [fails]).program
        screens = (Screen(graph, fails, 3, rough=rough, packs=False) for rough in (True, False))
        span = 2**33 - 5001, 2**33 + 5000
        for each in *(screen.program for screen in screens), None:
            wanted = cpu.backend().count(exact, None, 1, 0, *span, 10**4).failing
            if Kernel(self, exact, each).count(1, *span, 10**4).failing != wanted:
                raise DeviceError(
                    f"{self.name} failed its self-check: its samples differ from the CPU's."
                )

    @cached_property
    def torch_device(self) -> str:
        """Where the Triton kernels run."""
        for package in ("torch", "triton"):
            if not find_spec(package):
                raise DeviceError(f'{package} is missing: install "fastrare[gpu]".')
        import torch

        if not torch.cuda.is_available():
            raise DeviceError("This build of torch cannot use the GPU: install one for CUDA.")
        return f"cuda:{self._ordinal}"


open_gpu = cache(Gpu)


def choose(device: object, check: Callable[[Gpu], None]) -> tuple[Gpu | None, list[str]]:
    """The GPU if one is to be used, and notes. `check` raises if this run cannot use it."""
    name = str(device)
    if name == "cpu":
        return None, []
    if not (found := re.fullmatch(r"auto|cuda(?::(\d{1,4}))?", name)):
        raise unknown("device", device, ("cpu", "cuda", "auto"))
    try:
        gpu = open_gpu(int(found[1] or 0))
        check(gpu)
    except DeviceError as error:
        if name != "auto":
            raise DeviceError(
                f'The GPU cannot be used. {error} Use device="cpu" or "auto".'
            ) from error
        return None, [f"This ran on the CPU. {error}"]
    return gpu, []
