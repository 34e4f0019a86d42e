"""The two kinds of sieve, and how samples are drawn from them."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Protocol

import numpy as np

from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr
from fastrare.graph.ufuncs import less, maximum
from fastrare.sieve import paved
from fastrare.sieve.covers import Covers
from fastrare.sieve.effort import FAIR_EFFORT
from fastrare.sieve.envelopes import Envelope, Refined
from fastrare.sieve.events import Branch, margin_of
from fastrare.sieve.groups import stacked
from fastrare.sieve.judge import Judge
from fastrare.sieve.paved import Boxes, Room
from fastrare.sieve.rotation import Basis, Unrolled
from fastrare.sieve.sums import Sums, TooHard
from fastrare.sieve.truths import margin_behind

LEAST_BRANCH_SHARE = 0.05  # of an equal share of the effort, which even a light branch gets
VALUES_AT_ONCE = 2**20


class Sieve(Refined, Protocol):
    """A sample is drawn with probability `mass`, and is known to fail, undrawn, with `sure_mass`."""

    @property
    def mass(self) -> float: ...

    @property
    def sure_mass(self) -> float: ...

    @property
    def draw_cost(self) -> float: ...

    @property
    def parts(self) -> int:
        """Each of which has a cost for every batch of draws."""

    def failing(
        self, n: int, judge: Judge, most: int, random: np.random.Generator
    ) -> tuple[int, np.ndarray]:
        """How many of `n` draws are hits, and up to `most` of those, in no order."""

    def sure_points(self, n: int, random: np.random.Generator) -> np.ndarray: ...


def completed(
    coordinates: np.ndarray,
    bases: Sequence[Basis],
    dim: int,
    random: np.random.Generator,
    judge: Judge | None = None,
) -> np.ndarray:
    """Samples that have these coordinates on the bases, and are standard normal across them.

    Those that the `judge` sifts out are never drawn here.
    """
    key, samples = int(random.integers(2**63)), np.arange(len(coordinates), dtype=np.uint64)
    size = max(
        dim, *(int(basis.columns.max(initial=0)) + 1 for basis in bases)
    )  # with common factors
    if judge and judge.sift:
        may_fail = judge.sift(key, stacked(bases, size), coordinates) != 0
        samples, coordinates = samples[may_fail], coordinates[may_fail]
    points = cpu.backend().normals(key, 0, samples, size).T
    columns: np.ndarray | slice = bases[0].columns
    if len(bases) == 1:
        matrix = bases[0].matrix
    else:
        columns, matrix = slice(None), stacked(bases, size)
        matrix = matrix.toarray() if 10 * matrix.nnz > math.prod(matrix.shape) else matrix
    own = points[columns]
    points[columns] = (own - matrix.T @ (matrix @ own)) + matrix.T @ coordinates.T
    return points[:dim].T


class _Hits:
    """Their number, and an even choice among them."""

    def __init__(self, dim: int, most: int, random: np.random.Generator) -> None:
        self.count, self._most = 0, most
        self._random = np.random.default_rng(random.integers(2**63))  # apart from the count's own
        self.points, self._lots = np.empty((0, dim)), np.empty(0)

    def add(self, points: np.ndarray) -> None:
        self.count += len(points)
        if self._most and len(points):
            lots = np.append(self._lots, self._random.random(len(points)))
            kept = np.argsort(lots)[: self._most]
            self.points, self._lots = np.vstack([self.points, points])[kept], lots[kept]


class Whole:
    """One paving of the event itself, so that a box which is sure to fail needs no draws."""

    parts, fair_effort = 1, FAIR_EFFORT

    def __init__(self, boxes: Boxes, basis: Basis, dim: int) -> None:
        self._boxes, self._basis, self._dim = boxes, basis, dim

    @property
    def mass(self) -> float:
        return self._boxes.mass(False)

    @property
    def sure_mass(self) -> float:
        return self._boxes.mass(True)

    @property
    def draw_cost(self) -> float:
        return 20 + 10 * len(self._basis) + self._boxes.rotated.cost / 10 + 2 * self._dim

    def refine(self, effort: float, threads: int) -> None:
        self._boxes.refine(effort, threads)

    def failing(
        self, n: int, judge: Judge, most: int, random: np.random.Generator
    ) -> tuple[int, np.ndarray]:
        hits, at_once = _Hits(self._dim, most, random), max(VALUES_AT_ONCE // self._dim, 1)
        for done in range(0, n, at_once):
            coordinates = self._boxes.points(False, min(at_once, n - done), random)
            points = completed(coordinates, [self._basis], self._dim, random, judge)
            hits.add(points[judge.fails(points)])
        return hits.count, hits.points

    def sure_points(self, n: int, random: np.random.Generator) -> np.ndarray:
        return completed(self._boxes.points(True, n, random), [self._basis], self._dim, random)


class Union:
    """An envelope for each branch. A failing sample is a hit only for the first branch that holds it."""

    sure_mass = 0.0

    def __init__(self, sums: Sums, branches: Sequence[Branch], dim: int, room: Room) -> None:
        covers = Covers(sums, dim, room, len(branches))
        self._envelopes: list[Envelope] = []
        for branch in branches:
            if (envelope := covers.of(branch)) is None:
                raise TooHard(
                    "a way to fail has too many directions, and is no sum of separate terms"
                )
            self._envelopes.append(envelope)
        self._dim, self.parts = dim, len(branches)
        self._outside = outside_kernel(sums, branches) if len(branches) > 1 else None

    @cached_property
    def _masses(self) -> np.ndarray:
        return np.array([envelope.mass for envelope in self._envelopes])

    @property
    def mass(self) -> float:
        return float(self._masses.sum())

    @property
    def draw_cost(self) -> float:
        costs = [envelope.draw_cost for envelope in self._envelopes]
        return float(self._masses @ costs / self.mass) if self.mass else 0.0

    @property
    def fair_effort(self) -> float:
        return sum(envelope.fair_effort for envelope in self._envelopes)

    def refine(self, effort: float, threads: int) -> None:
        if self.mass:
            shares = np.maximum(self._masses / self.mass, LEAST_BRANCH_SHARE / self.parts)
            for envelope, share in zip(self._envelopes, shares.tolist(), strict=True):
                envelope.refine(effort * share, threads)
            del self._masses

    def failing(
        self, n: int, judge: Judge, most: int, random: np.random.Generator
    ) -> tuple[int, np.ndarray]:
        hits = _Hits(self._dim, most, random)
        at_once = max(VALUES_AT_ONCE // max(self._dim, self.parts), 1)
        counts = random.multinomial(n, self._masses / self.mass) if n else np.zeros(0)
        waiting: list[tuple[int, np.ndarray]] = []

        def settle() -> None:
            points = np.vstack([points for _, points in waiting])
            branches = np.concatenate([np.full(len(points), branch) for branch, points in waiting])
            fails = judge.fails(points)
            hits.add(points[fails][self._is_first(points[fails], branches[fails])])
            waiting.clear()

        for branch in np.flatnonzero(counts).tolist():
            envelope = self._envelopes[branch]
            drawn = envelope.draw(int(counts[branch]), random)
            for done in range(0, len(drawn), at_once):
                part = drawn[done : done + at_once]
                waiting.append((branch, completed(part, envelope.bases, self._dim, random, judge)))
                if sum(len(points) for _, points in waiting) >= at_once:
                    settle()
        if waiting:
            settle()
        return hits.count, hits.points

    def _is_first(self, points: np.ndarray, branches: np.ndarray) -> np.ndarray:
        """An envelope holds more than its branch, so a sample may not be in its own."""
        if self._outside is None or not len(points):
            return np.ones(len(points), bool)
        holds = self._outside(points) == 0
        return holds.any(axis=1) & (holds.argmax(axis=1) == branches)

    def sure_points(self, n: int, random: np.random.Generator) -> np.ndarray:
        return np.empty((0, self._dim))


def outside_kernel(sums: Sums, branches: Sequence[Branch]) -> cpu.Kernel:
    """For each branch, 1 where one of its conditions is false. One that is NaN is not."""
    tests = ([less(0.0, sums.expression(each)) for each in branch] for branch in branches)
    return cpu.Kernel(sums.graph, [reduce(maximum, own or [0.0]) for own in tests])


def whole_paving(
    sums: Sums, outputs: Sequence[Expr], event: Event, room: Room, measuring: bool = False
) -> tuple[Boxes, Basis] | None:
    """None if the event sees too many directions."""
    limit, ends = event.limits[0], (-math.inf, 0.0)
    behind = margin_behind(sums, outputs[limit.column], event) if len(event.limits) == 1 else None
    if behind is not None:
        value = behind
    elif len(event.limits) == 1 and (limit.both or len(limit.signs) == 1):
        value = outputs[limit.column]
        ends = (
            -math.inf if limit.above is None else limit.above,
            math.inf if limit.below is None else limit.below,
        )
    else:
        value = margin_of(outputs, event)
    total = sums.of(sums.graph.id(value))
    unrolled = Unrolled(sums, [total if behind is None else total.undecided_at_zero()])
    basis = Basis.empty().extended(unrolled.forms or [{0: 1.0}], paved.MOST_AXES)
    return (Boxes(unrolled.rotated(basis), room, ends, measuring), basis) if basis else None
