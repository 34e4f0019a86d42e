"""An operation that is a polynomial piece by piece. csrc/shared/table.h reads its packed form."""

import hashlib
import math
from functools import cached_property, reduce
from typing import Any

import numpy as np

from fastrare import _engine
from fastrare.graph.nodes import Expr, apply
from fastrare.graph.ops import Op

JUMP = 1e-7  # relative to its pieces' size: a smaller step is only the error of a fit


class Table:
    """Piece k starts at `starts[k]`; the first and the last go on without end.

    `factors` are those of the powers of (x − origin) × scale, the highest first. A piece that is
    `unknown` is a hole: it is NaN in a graph, and g itself decides the samples that meet it.
    """

    def __init__(
        self, starts: Any, origins: Any, scales: Any, factors: Any, unknown: Any = False
    ) -> None:
        self.starts = np.r_[-math.inf, starts[1:]]
        self.origins, self.scales, self.unknown = (
            np.broadcast_to(part, len(starts)) for part in (origins, scales, unknown)
        )
        # With a lone factor a NaN would not be handed on.
        self.factors = np.pad(factors, ((0, 0), (max(2 - np.shape(factors)[1], 0), 0)))
        pieces = np.column_stack([self.origins, self.scales, self.factors])
        self.packed = np.r_[self.factors.shape, self.starts, pieces.ravel()]
        content = self.packed.tobytes() + self.unknown.tobytes()
        self._digest = hashlib.sha256(content).hexdigest()

    @classmethod
    def of_lines(cls, knots: np.ndarray, values: np.ndarray) -> "Table":
        """Straight between the knots, and on beyond them."""
        slopes = np.diff(values) / np.diff(knots)
        return cls(knots[:-1], knots[:-1], 1.0, np.column_stack([slopes, values[:-1]]))

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._digest == other._digest

    def __repr__(self) -> str:
        return f"table_{self._digest[:16]}"

    def __call__(self, x: Expr) -> Expr:
        return apply(self, x)

    def piece_of(self, x: Any) -> Any:
        return np.searchsorted(self.starts, x, side="right") - 1

    def values(self, x: Any, piece: Any = None) -> Any:
        piece = self.piece_of(x) if piece is None else piece
        t, y = (x - self.origins[piece]) * self.scales[piece], self.factors[piece, 0]
        for column in self.factors.T[1:]:
            y = y * t + column[piece]
        return y

    @cached_property
    def op(self) -> Op:
        edge = self._from_jumps
        return Op(
            "",
            lambda f, y, a: (self._slopes(a),),
            edge=edge and (lambda f, a: edge(a)),
            flattens=bool((~self.factors[:, :-1].any(axis=1) & ~self._is_nan).any()),
            given=self.values,
        )

    @cached_property
    def is_stairs(self) -> bool:
        return not self.factors[:, :-1].any()

    def span(self, low: float, high: float) -> tuple[float, float]:
        """Bounds on its values from `low` to `high`. NaN if one of them may be."""
        enclosure = _engine.Enclosure([("input", 0), (self, 0)], [1], 1)
        least, most, nan = (part.item() for part in enclosure.bounds(np.array([[[low, high]]])))
        return (math.nan, math.nan) if nan else (least, most)

    @cached_property
    def largest(self) -> float:
        """A bound on the size of its finite values."""
        ends = np.stack([self.starts, np.r_[self.starts[1:], math.inf]])
        with np.errstate(all="ignore"):
            reach = np.abs((ends - self.origins) * self.scales).max(axis=0)
            sizes = np.abs(self.factors) * reach[:, None] ** np.arange(self.factors.shape[1])[::-1]
        return float(np.where(self.factors != 0, sizes, 0.0)[~self._is_nan].sum(1).max(initial=0))

    def hole_margin(self, x: Expr) -> Expr | None:
        """At most 0 where x is in a hole. None if there is no hole."""
        return self._margin(x, self.unknown)

    def nan_margin(self, x: Expr, low: float, high: float) -> Expr | None:
        """At most 0 where it is not finite, for an x from `low` to `high`."""
        pieces = np.arange(len(self.starts))
        reached = (self.piece_of(low) <= pieces) & (pieces <= self.piece_of(high))
        return self._margin(x, reached & ~np.isfinite(self.factors[:, -1]))

    @property
    def _is_nan(self) -> np.ndarray:
        return np.isnan(self.factors[:, -1])

    @cached_property
    def _slopes(self) -> "Table":
        powers = np.arange(self.factors.shape[1] - 1, 0, -1)
        factors = self.factors[:, :-1] * powers * self.scales[:, None]
        factors[self._is_nan] = math.nan
        return Table(self.starts, self.origins, self.scales, factors)

    @cached_property
    def _from_jumps(self) -> "Table | None":
        places, before = self.starts[1:], np.arange(len(self.starts) - 1)
        with np.errstate(all="ignore"):
            steps = np.abs(self.values(places) - self.values(places, before))
            sizes = np.abs(self.factors[:, -1])
            jumps = places[steps > JUMP * (sizes[1:] + sizes[:-1] + np.abs(self.values(places)))]
        return _distance(jumps, jumps) if len(jumps) else None

    def _margin(self, x: Expr, chosen: np.ndarray) -> Expr | None:
        ends = np.r_[self.starts, math.inf][np.diff(np.r_[False, chosen, False])]
        lows, highs = ends[::2], ends[1::2]
        inner = np.isfinite(lows) & np.isfinite(highs)
        # The two ends stand apart, as a sieve makes half-spaces of them.
        margins = [x - float(high) for high in highs[np.isinf(lows)]]
        margins += [float(low) - x for low in lows[np.isfinite(lows) & np.isinf(highs)]]
        if inner.any():
            margins.append(_distance(lows[inner], highs[inner])(x))
        return reduce(lambda a, b: apply("min", a, b), margins) if margins else None


def _distance(lows: np.ndarray, highs: np.ndarray) -> Table:
    """From the nearest of these intervals, which are in order. It is negative inside one."""
    between = np.r_[-math.inf, highs[:-1] / 2 + lows[1:] / 2]
    starts = np.column_stack([between, lows / 2 + highs / 2]).ravel()
    factors = np.tile([[-1.0, 0.0], [1.0, 0.0]], (len(lows), 1))
    return Table(starts, np.column_stack([lows, highs]).ravel(), 1.0, factors)
