"""A quantile function that only SciPy knows, as a checked table that a graph can hold."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fastrare.base.errors import InputError
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, apply, select
from fastrare.graph.piecewise import Sampler, fit_pieces
from fastrare.graph.table import Table

TOLERANCE = (
    2e-11  # of the distance to the nearer end or, with none, of the distance from the median
)
ROUNDING = 16 * 2.0**-53  # of the value itself, which SciPy's own rounding needs
REACHES = 16.0, 9.5  # in sigma; the second is for a distribution that cannot give the first
TINY = 1e-290
KNOTS = -6.0, -5.0, -4.0, 0.0, 4.0, 5.0, 6.0  # where a tail that was mended may begin
SLIVER = 1e-9  # in sigma
LEAP = 1e-2  # across a sliver, on the table's own scale
MOST_OPEN = 32  # pieces that miss at a time

Quantile = Callable[[np.ndarray], np.ndarray]  # of standard normals


@dataclass(frozen=True)
class _Scale:
    """On it a tail is nearly a parabola in u: the logarithm of the distance to an end, or asinh."""

    low: float
    high: float
    median: float
    spread: float

    def sample(self, quantile: Quantile, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = quantile(u.ravel()).reshape(u.shape)
        if math.isinf(self.low) and math.isinf(self.high):
            y = np.arcsinh((x - self.median) / self.spread)
            length = np.hypot(x - self.median, self.spread)
            return y, TOLERANCE + ROUNDING * np.abs(x) / length
        y, allowed = np.zeros(u.shape), np.full(u.shape, TOLERANCE)
        for end, sign in (self.low, 1), (self.high, -1):
            if math.isfinite(end):
                rounding = ROUNDING * np.maximum(np.abs(x), abs(end)) + TINY
                distance = np.maximum(sign * (x - end), rounding / 16)
                y += sign * np.log(distance)
                allowed += rounding / distance
        return y, np.minimum(allowed, 2.0)

    def value(self, y: Expr) -> Expr:
        if math.isinf(self.low) and math.isinf(self.high):
            return self.median + self.spread * fn.UFUNCS["sinh"](y)
        if math.isinf(self.high):
            return self.low + fn.exp(y)
        if math.isinf(self.low):
            return self.high - fn.exp(-y)
        width = self.high - self.low
        return select(
            y, self.high - width * apply("expit", -y), self.low + width * apply("expit", y)
        )


@dataclass(frozen=True)
class QuantileTable:
    """Piecewise polynomials from a normal score to the quantile, on a `_Scale`."""

    scale: _Scale
    pieces: Table
    reach: float
    slopes: tuple[float, float]  # with which it goes on beyond its reach

    @classmethod
    def fitted(cls, quantile: Quantile, low: float, high: float) -> "QuantileTable | None":
        """None if the quantile is too rough for the tolerance."""
        below, median, above = quantile(np.array([-1.0, 0.0, 1.0])).tolist()
        scale = _Scale(low, high, median, (above - below) / 2)
        sample = partial(scale.sample, quantile)
        for reach in REACHES:
            try:
                with np.errstate(all="ignore"):
                    ends = sample(np.array([-reach, 1 - reach, reach - 1, reach]))[0]
                    if not np.isfinite(ends).all():
                        continue
                    pieces = _without_slivers(
                        fit_pieces(sample, np.r_[-reach, KNOTS, reach], MOST_OPEN), sample
                    )
            except InputError:  # it cannot give its tails so far out
                continue
            if np.isfinite(pieces.factors).all():
                return cls(
                    scale, pieces, reach, (float(ends[1] - ends[0]), float(ends[3] - ends[2]))
                )
        return None

    def __call__(self, u: Expr) -> Expr:
        y = self.pieces(fn.minimum(fn.maximum(u, -self.reach), self.reach))
        y += self.slopes[0] * fn.minimum(u + self.reach, 0.0)
        return self.scale.value(y + self.slopes[1] * fn.maximum(u - self.reach, 0.0))


def _without_slivers(table: Table, sample: Sampler) -> Table:
    """What is left of a cusp after all halvings becomes a constant. Where the quantile leaps,
    the sliver holds all the probability of a range of values, and stays a hole."""
    factors, is_sliver = table.factors.copy(), table.unknown & (table.scales > 1 / SLIVER)
    before, after = (sample(table.origins[is_sliver] + step)[0] for step in (-SLIVER, SLIVER))
    is_sliver[is_sliver] = np.abs(after - before) < LEAP
    factors[is_sliver] = 0.0
    factors[is_sliver, -1] = sample(table.origins[is_sliver])[0]
    return Table(table.starts, table.origins, table.scales, factors)
