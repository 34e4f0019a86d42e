"""The C++ engine, on the widest instruction set of this processor."""

import os
from collections.abc import Sequence

import numpy as np

from fastrare import _engine
from fastrare.errors import InputError
from fastrare.graph.nodes import Expr, Graph

_BACKENDS = {backend.name: backend for backend in _engine.backends()}


def backend() -> _engine.Backend:
    """The widest available, unless the environment variable FASTRARE_ISA names another."""
    name = os.environ.get("FASTRARE_ISA") or next(iter(_BACKENDS))
    if name not in _BACKENDS:
        raise InputError(
            f"FASTRARE_ISA is {name!r}, but this processor has {', '.join(_BACKENDS)}."
        )
    return _BACKENDS[name]


def default_threads() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Kernel:
    """Expressions of a graph as a function in float64: (n, inputs) in, (n, outputs) out."""

    def __init__(self, graph: Graph, outputs: Sequence[Expr]) -> None:
        ids = [graph.id(output) for output in outputs]
        self.program = _engine.Program(graph.rows, ids)
        self.backend = backend()

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.backend.evaluate(self.program, points)


def normals(key: int, samples: np.ndarray | Sequence[int], dim: int, stream: int = 0) -> np.ndarray:
    """The standard normal inputs of the samples with these numbers."""
    return backend().normals(key, stream, np.asarray(samples, dtype=np.uint64), dim)


def draw_normals(random: np.random.Generator, n: int, dim: int, dtype: type = float) -> np.ndarray:
    """Fresh standard normals by rows, several times faster than `random` itself gives them."""
    values = backend().fill_normals(int(random.integers(2**63)), 0, n * dim)
    return values.reshape(n, dim).astype(dtype, copy=False)
