"""The C++ engine, on the widest instruction set of this processor."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastrare import _engine
from fastrare.base.errors import InputError
from fastrare.graph.nodes import Expr, Graph

MOST_THREADS = 4096
_BACKENDS = {backend.name: backend for backend in _engine.backends()}


def backend() -> _engine.Backend:
    """The widest available, unless the environment variable FASTRARE_ISA names another."""
    name = os.environ.get("FASTRARE_ISA") or next(iter(_BACKENDS))
    if name not in _BACKENDS:
        raise InputError(
            f"FASTRARE_ISA is {name!r}, but this processor has {', '.join(_BACKENDS)}."
        )
    return _BACKENDS[name]


@dataclass(frozen=True)
class Cpu:
    """A `Backend`. It interprets programs as they are, so it is also their compiled form."""

    engine: _engine.Backend = field(default_factory=backend)
    programs: tuple[Any, ...] = ()

    @property
    def name(self) -> str:
        return self.engine.name

    def compile(self, verdict: _engine.Program, screen: _engine.Program | None) -> "Cpu":
        return Cpu(self.engine, (verdict, screen))

    def count(self, key: int, start: int, stop: int, keep: int) -> _engine.Tally:
        verdict, screen = self.programs
        return self.engine.count(verdict, screen, key, 0, start, stop, keep)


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


def draw_normals(random: np.random.Generator, n: int, dim: int, dtype: type = float) -> np.ndarray:
    """Fresh standard normals by rows, several times faster than `random` itself gives them."""
    values = backend().fill_normals(int(random.integers(2**63)), 0, n * dim)
    return values.reshape(n, dim).astype(dtype, copy=False)
