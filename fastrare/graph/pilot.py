"""The values that expressions take at some typical and some far points, while g is being traced."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fastrare import _engine
from fastrare.graph.nodes import Expr, Graph

TYPICAL, FAR = 64, 192  # points
FAR_SPREAD = 4.5


def pilot_values(graph: Graph, expressions: Sequence[Expr]) -> np.ndarray:
    """(points, expressions), with the `TYPICAL` points first."""
    ids = [graph.id(expression) for expression in expressions]
    dim = 1 + max(row[1] for row in graph.rows if row[0] == "input")
    return _engine.backends()[0].evaluate(_engine.Program(graph.rows, ids), _points(dim))


@lru_cache(maxsize=1)
def _points(dim: int) -> np.ndarray:
    u = np.random.default_rng(0).standard_normal((TYPICAL + FAR, dim))
    u[TYPICAL:] *= FAR_SPREAD
    return u
