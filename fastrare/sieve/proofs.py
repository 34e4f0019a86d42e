"""Proved bounds on the probability itself. Every step rounds outward."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fastrare.sieve.cells import Cells, Tables
from fastrare.sieve.convolution import sum_bounds
from fastrare.sieve.paved import Boxes
from fastrare.sieve.sums import ULP

Bounds = tuple[float, float]


def outward(low: float, high: float, roundings: float) -> Bounds:
    """Of results that have at most this many roundings, none of which cancel."""
    error = (roundings + 2) * ULP
    return max(float(low) * (1 - error) - 1e-300, 0.0), min(float(high) * (1 + error) + 1e-300, 1.0)


class Proof(Protocol):
    """Bounds on an event's probability, which more effort narrows."""

    @property
    def bounds(self) -> Bounds:
        """On the failing mass within the reach."""

    def refine(self, effort: float, threads: int) -> None: ...


class ByBoxes:
    """The mass of the boxes that surely fail, and of those that may."""

    def __init__(self, boxes: Boxes) -> None:
        self._boxes = boxes
        boxes.users += 1

    @property
    def bounds(self) -> Bounds:
        return self._boxes.bounds

    def refine(self, effort: float, threads: int) -> None:
        self._boxes.refine(effort * self._boxes.users, threads)


class Joined:
    """`how` is "same" for proofs of one event, "all" for independent events that must all hold, and
    "any" or "any apart" for a union, of independent events in the second case."""

    def __init__(self, how: str, parts: Sequence[Proof]) -> None:
        self._how, self._parts = how, parts

    @property
    def bounds(self) -> Bounds:
        lows, highs = np.array([part.bounds for part in self._parts]).reshape(-1, 2).T
        if self._how == "same":
            return float(lows.max()), float(highs.min())
        if self._how == "all":
            return outward(lows.prod(), highs.prod(), len(lows))
        if self._how == "any":
            return outward(lows.max(initial=0), highs.sum(), len(lows))
        return outward(float(_any_of(lows, 1)), float(_any_of(highs, 1)), len(lows) + 200)

    def refine(self, effort: float, threads: int) -> None:
        shares = np.ones(len(self._parts))
        if self._how.startswith("any"):
            doubts = np.array([high - low for low, high in (part.bounds for part in self._parts)])
            shares = 0.05 * shares + doubts / (doubts.mean() + 1e-300) if len(doubts) else shares
        for part, share in zip(self._parts, shares.tolist(), strict=True):
            part.refine(effort * share / shares.sum(), threads)


def _any_of(probabilities: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
    """Of independent events along the last axis."""
    with np.errstate(divide="ignore"):
        return -np.expm1((counts * np.log1p(-np.minimum(probabilities, 1.0))).sum(axis=-1))


class ByGroups:
    """`how` is "all" or "any" of the groups' conditions, or "sum". They are independent in each slice."""

    def __init__(self, how: str, cells: Cells) -> None:
        self._how, self._cells, self._spent = how, cells, 0.0
        self.bounds: Bounds = 0.0, 1.0
        self._doubts: tuple[np.ndarray, np.ndarray] | None = None

    def refine(self, effort: float, threads: int) -> None:
        cells = self._cells
        while self._spent + cells.cost < effort:
            if self._doubts and not (cells.has_room and cells.split(*self._doubts, 0.0)):
                return
            self._spent += 2 * cells.cost
            with np.errstate(all="ignore"):
                low, high = (
                    self._of_sum() if self._how == "sum" else self._of_conditions(cells.tables())
                )
            self.bounds = max(low, self.bounds[0]), min(high, self.bounds[1])

    def _of_sum(self) -> Bounds:
        low, high, doubts, roundings, steps = sum_bounds(self._cells)
        self._doubts, self._spent = (np.zeros(1), doubts), self._spent + steps
        return outward(low, high, roundings)

    def _of_conditions(self, tables: Tables) -> Bounds:
        cells = self._cells
        (slices, masses), starts, counts = cells.masses(), cells.starts, cells.counts
        each = [
            np.add.reduceat(holds * masses[:, end], starts[:-1], axis=1)
            for end, holds in enumerate((tables.sure, tables.possible))
        ]
        roundings = np.diff(starts).max() + 2
        each = [
            np.minimum(p * (1 + way * roundings * ULP), 1)
            for p, way in zip(each, (-1, 1), strict=True)
        ]
        if self._how == "all":
            low, high = ((p**counts).prod(axis=1) for p in each)
            effects = high[:, None] / np.maximum(each[1], 1e-300)
        else:
            low, high = (_any_of(p, counts) for p in each)
            effects = (1 - low)[:, None]
        weights = np.repeat(slices[:, 1:] * effects * counts, np.diff(starts), axis=1)
        by_cell = (weights * (tables.possible & ~tables.sure)).sum(axis=0) * masses[:, 1]
        self._doubts = slices[:, 1] * (high - low), by_cell
        return outward(
            slices[:, 0] @ low, slices[:, 1] @ high, len(slices) + 100 * (len(counts) + 2)
        )


class Unknown:
    """The bounds where nothing is proved."""

    bounds = 0.0, 1.0

    def refine(self, effort: float, threads: int) -> None:
        pass


class UnlessUndefined:
    """A sample that may be NaN counts for the upper bound and not for the lower."""

    def __init__(self, failing: Proof, undefined: Proof) -> None:
        self._failing, self._undefined = failing, undefined

    @property
    def bounds(self) -> Bounds:
        (low, high), doubt = self._failing.bounds, self._undefined.bounds[1]
        return outward(max(low - doubt, 0.0), high + doubt, 1)

    def refine(self, effort: float, threads: int) -> None:
        self._failing.refine(effort, threads)
        if self._undefined.bounds[1] > 1e-4 * self._failing.bounds[1]:
            self._undefined.refine(effort / 4, threads)


class Difference:
    """Of an event and one within it."""

    def __init__(self, outer: Proof, inner: Proof) -> None:
        self._outer, self._inner = outer, inner

    @property
    def bounds(self) -> Bounds:
        (low, high), (least, most) = self._outer.bounds, self._inner.bounds
        return outward(max(low - most, 0.0), max(high - least, 0.0), 1)

    def refine(self, effort: float, threads: int) -> None:
        self._outer.refine(effort / 2, threads)
        if self._inner.bounds[1] > 1e-4 * self._outer.bounds[1]:
            self._inner.refine(effort / 2, threads)
