"""One number a point, at most 0 where it fails, from g's outputs and their limits."""

import copy
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fastrare.event import Event, Limit
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr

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
    """Several outputs are each divided by their spread in `first`, or volts would hide seconds."""

    def __init__(self, event: Event, first: np.ndarray) -> None:
        self.event = event
        self.scales = [
            spread(limit.margins(first[:, limit.column])[0]) if len(event.limits) > 1 else 1.0
            for limit in event.limits
        ]

    @classmethod
    def plain(cls) -> "Margin":
        """Of one output that is its own margin."""
        return cls(Event((Limit(0, 0.0, None),), False), np.empty((0, 0)))

    def with_limits(self, limits: Sequence[Limit]) -> "Margin":
        moved = copy.copy(self)
        moved.event = Event(tuple(limits), self.event.parallel)
        return moved

    def with_scales(self, scales: list[float]) -> "Margin":
        scaled = copy.copy(self)
        scaled.scales = scales
        return scaled

    def sides(self, columns: Any) -> list[Any]:
        """The scaled distance to each limit, in order."""
        return [
            side / scale
            for limit, scale in zip(self.event.limits, self.scales, strict=True)
            for side in limit.margins(columns[limit.column])
        ]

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
        return reduce(most if self.event.parallel else least, each)

    def __call__(self, y: np.ndarray) -> np.ndarray:
        return self.combine(self.sides(y.T))

    def expression(self, y: Sequence[Expr]) -> Expr:
        return self.combine(self.sides(y), fn.minimum, fn.maximum)

    def slopes(self, y: np.ndarray) -> np.ndarray:
        """The derivative by each output, as (n, k)."""
        sides = np.array(self.sides(y.T))
        deciding = (sides == self.combine(sides)).argmax(axis=0)
        columns, factors = np.array(
            [
                (limit.column, sign / scale)
                for limit, scale in zip(self.event.limits, self.scales, strict=True)
                for sign in limit.signs
            ]
        )[deciding].T
        slopes = np.zeros(y.shape)
        slopes[np.arange(len(y)), columns.astype(int)] = factors
        return slopes
