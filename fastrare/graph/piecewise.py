"""Functions that are polynomials piece by piece, written in the graph's own operations.

So they have its derivatives, its interval rule and its CUDA form.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Node, select

DEGREE = 13  # above this, the powers' coefficients cancel
MOST_PIECES = 64
FITTED, CHECKED = 40, 47  # points in a piece; the two sets have none in common

# At an array of points: the values, and the error allowed at each.
Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Piece k starts at `starts[k]`, and the first and the last go on without end."""

    starts: np.ndarray
    origins: np.ndarray
    coefficients: np.ndarray  # (pieces, powers of x − origin), the highest first
    ranges: np.ndarray | None = None  # (pieces, 2): values that it keeps between, for the bounds

    def __call__(self, x: Expr) -> Expr:
        past = [fn.less_equal(float(start), x) for start in self.starts[1:]]
        offset = x - _of_piece(past, self.origins)
        value = _of_piece(past, self.coefficients[:, 0])
        for column in self.coefficients.T[1:]:
            value = value * offset + _of_piece(past, column)
        if self.ranges is None:
            return value
        low, high = (_of_piece(past, ends) for ends in self.ranges.T)
        return fn.minimum(fn.maximum(value, low), high)


def _of_piece(past: Sequence[Expr], values: np.ndarray) -> Expr:
    found: Expr = float(values[0])
    for test, before, value in zip(past, values, values[1:].tolist(), strict=False):
        if isinstance(found, Node) or value != before:
            found = select(test, value, found)
    return found


def fit_pieces(sample: Sampler, low: float, high: float) -> Piecewise | None:
    """Halves [low, high] until each piece is within its allowed error. None if that takes too many."""
    pending, pieces = [(low, high)], list[Any]()
    while pending:
        if len(pending) + len(pieces) > MOST_PIECES:
            return None
        start, end = pending.pop()
        if (piece := _fitted(sample, start, end)) is None:
            pending += [((start + end) / 2, end), (start, (start + end) / 2)]
        else:
            pieces.append((start, (start + end) / 2, *piece))
    return Piecewise(*map(np.array, zip(*pieces, strict=True)))


def _fitted(sample: Sampler, start: float, end: float) -> tuple[np.ndarray, list[float]] | None:
    """The coefficients about the middle, and a range that holds the values."""
    middle, half = (start + end) / 2, (end - start) / 2
    t = np.r_[chebyshev.chebpts1(FITTED), chebyshev.chebpts2(CHECKED) * (1 - 1e-9)]
    values, allowed = sample(middle + half * t)
    if not np.isfinite(values).all():
        return None
    weights = allowed.min() / allowed[:FITTED]
    basis = chebyshev.chebvander(t[:FITTED], DEGREE) * weights[:, None]
    series = np.linalg.lstsq(basis, values[:FITTED] * weights, rcond=1e-15)[0]
    powers = np.zeros(DEGREE + 1)
    found = chebyshev.cheb2poly(series)
    powers[: len(found)] = found / half ** np.arange(len(found))
    if not (np.abs(np.polyval(powers[::-1], half * t) - values) <= allowed).all():
        return None
    slack = 0.05 * np.ptp(values) + 2 * allowed.max()
    return powers[::-1], [values.min() - slack, values.max() + slack]
