"""One number a point, at most 0 where it fails, from g's outputs and their limits."""

import copy
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fastrare.definition.event import Event, OutputLimit
from fastrare.definition.logic import Gate
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr
from fastrare.runtime.scores import ScoreTable, fit_scores

LARGEST = 1e300  # infinite margins are cut to this, so that they can be subtracted
BROKEN = -2 * LARGEST  # the margin of a failed run, where those are tolerated


def spread(values: np.ndarray) -> float:
    """A positive scale in the values' own units, which outliers and plateaus do not upset."""
    values = values[np.abs(values) < LARGEST]
    if not len(values):
        return 1.0
    distances = np.abs(values - np.median(values))
    scales = 1.4826 * np.median(distances), distances.mean(), np.abs(values).max()
    return next((float(scale) for scale in scales if scale > 0), 1.0)


class Margin:
    """Reduces g's outputs to the signed distance from the system's failure.

    Several outputs are each divided by their spread in `first`, or volts would hide seconds.

    That does not do for a skewed output, so a method that needs one number for several limits first
    learns a table of scores for each.

    A side is one limit of one output. A branch is a side, or the two sides of a band together.
    """

    def __init__(self, event: Event, first: np.ndarray) -> None:
        self.event = event
        self.scales = [
            spread(limit.margins(first[:, limit.column])[0]) if len(event.limits) > 1 else 1.0
            for limit in event.limits
        ]
        self.tables: list[ScoreTable] | None = None  # by side
        self.branch_count = sum(1 if limit.both else len(limit.signs) for limit in event.limits)

    @classmethod
    def plain(cls) -> "Margin":
        """Of one output that is its own margin."""
        return cls(Event((OutputLimit(0, 0.0, None),), Gate.any_of(1)), np.empty((0, 0)))

    def with_limits(self, limits: Sequence[OutputLimit]) -> "Margin":
        moved = copy.copy(self)
        moved.event = Event(tuple(limits), self.event.gate)
        return moved

    def with_scores(self, distances: np.ndarray, weights: np.ndarray) -> "Margin":
        """In standard deviations, learnt from the `distances` of weighted samples."""
        scored, branches = copy.copy(self), iter(self.branches(distances))
        scored.tables = []
        for limit, scale in zip(self.event.limits, self.scales, strict=True):
            if limit.both:
                scored.tables += [fit_scores(next(branches), weights, scale)] * len(limit.signs)
            else:
                scored.tables += [fit_scores(next(branches), weights, scale) for _ in limit.signs]
        return scored

    def with_table(self, table: ScoreTable) -> "Margin":
        """For an event with one branch."""
        scored = copy.copy(self)
        scored.tables = [table] * len(self._side_scales)
        return scored

    def distances(self, columns: Any) -> list[Any]:
        """To each side, in its output's own units."""
        return [
            side for limit in self.event.limits for side in limit.margins(columns[limit.column])
        ]

    def finite_distances(self, y: np.ndarray) -> np.ndarray:
        """As (sides, n), cut to ±LARGEST. A point with a NaN is BROKEN on every side."""
        sides = np.clip(self.distances(y.T), -LARGEST, LARGEST)
        sides[:, np.isnan(sides).any(axis=0)] = BROKEN
        return sides

    @property
    def _side_scales(self) -> list[float]:
        pairs = zip(self.event.limits, self.scales, strict=True)
        return [scale for limit, scale in pairs for _ in limit.signs]

    def scaled(self, distances: Any) -> list[Any]:
        if self.tables:
            return [table(side) for table, side in zip(self.tables, distances, strict=True)]
        return [side / scale for side, scale in zip(distances, self._side_scales, strict=True)]

    def sides(self, columns: Any) -> list[Any]:
        """The scaled distance to each side."""
        return self.scaled(self.distances(columns))

    def branches(self, sides: np.ndarray) -> np.ndarray:
        if self.branch_count == len(sides):
            return sides
        remaining, found = iter(sides), []
        for limit in self.event.limits:
            own = [next(remaining) for _ in limit.signs]
            found += [np.max(own, axis=0)] if limit.both else own
        return np.array(found)

    def joined(self, branches: np.ndarray) -> np.ndarray:
        """The system's margin from those of its branches."""
        if self.event.gate.is_series:
            return branches.min(axis=0)
        counts = [1 if limit.both else len(limit.signs) for limit in self.event.limits]
        each = np.minimum.reduceat(branches, np.cumsum([0, *counts[:-1]]))
        return self.event.gate.join(each, np.minimum, np.maximum)

    def combine(
        self,
        sides: Any,
        least: Callable[..., Any] = np.minimum,
        most: Callable[..., Any] = np.maximum,
    ) -> Any:
        remaining = iter(sides)
        each = [
            reduce(most if limit.both else least, [next(remaining) for _ in limit.signs])
            for limit in self.event.limits
        ]
        return self.event.gate.join(each, least, most)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return self.combine(self.sides(y.T))

    def finite(self, y: np.ndarray) -> np.ndarray:
        """The margin, cut to ±LARGEST, and BROKEN where it is NaN."""
        margins = self(y)
        if (np.abs(margins) < LARGEST).all():
            return margins
        return np.where(np.isnan(margins), BROKEN, np.clip(margins, -LARGEST, LARGEST))

    def expression(self, y: Sequence[Expr]) -> Expr:
        """Of a margin without tables."""
        return self.combine(self.sides(y), fn.minimum, fn.maximum)

    def slopes(self, y: np.ndarray) -> np.ndarray:
        """The derivative by each output, as (n, k)."""
        distances = self.distances(y.T)
        sides = np.array(self.scaled(distances))
        deciding, rows = (sides == self.combine(sides)).argmax(axis=0), np.arange(len(y))
        columns, signs = np.array(
            [(k.column, sign) for k in self.event.limits for sign in k.signs]
        ).T
        if self.tables:
            each = [table.slope(side) for table, side in zip(self.tables, distances, strict=True)]
            factors = np.array(each)[deciding, rows]
        else:
            factors = 1 / np.array(self._side_scales)[deciding]
        slopes = np.zeros(y.shape)
        slopes[rows, columns[deciding]] = signs[deciding] * factors
        return slopes
