"""Proved bounds on the probability itself. Every step rounds outward."""

import math
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr, Graph, Oversize
from fastrare.sieve import paved
from fastrare.sieve.convolution import sum_bounds
from fastrare.sieve.cells import Cells, Tables
from fastrare.sieve.covers import apart
from fastrare.sieve.events import Branch, Events, margin_of
from fastrare.sieve.groups import grouped
from fastrare.sieve.paved import Boxes, Room
from fastrare.sieve.plan import own_outputs, whole_paving
from fastrare.sieve.rotation import Basis, Rotated, Unrolled
from fastrare.sieve.sums import FEW, REACH, ULP, Sum, Sums, TooHard
from fastrare.sieve.undefined import nan_margin

BEYOND_REACH = 1.01 * math.erfc(REACH / math.sqrt(2))  # of one normal
FIRST_EFFORT = 1e5
MOST_GROUPED = 64  # branches for which groups are tried beside a paving

Bounds = tuple[float, float]


def outward(low: float, high: float, roundings: float) -> Bounds:
    """Of results that have at most this many roundings, none of which cancel."""
    error = (roundings + 2) * ULP
    return max(float(low) * (1 - error) - 1e-300, 0.0), min(float(high) * (1 + error) + 1e-300, 1.0)


class Proof(Protocol):
    @property
    def bounds(self) -> Bounds:
        """On the failing mass within the reach."""

    def refine(self, effort: float, threads: int) -> None: ...


class _ByBoxes:
    def __init__(self, boxes: Boxes) -> None:
        self._boxes = boxes
        boxes.users += 1

    @property
    def bounds(self) -> Bounds:
        return self._boxes.bounds

    def refine(self, effort: float, threads: int) -> None:
        self._boxes.refine(effort * self._boxes.users, threads)


class _Joined:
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
        return outward(_any_of(lows, 1), _any_of(highs, 1), len(lows) + 200)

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


class _ByGroups:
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


class _Unknown:
    bounds = 0.0, 1.0

    def refine(self, effort: float, threads: int) -> None:
        pass


class _Prover:
    def __init__(self, sums: Sums, dim: int, room: Room) -> None:
        self._sums, self._dim, self._room = sums, dim, room
        self._boxes: dict[Rotated, Boxes] = {}

    def of_union(self, branches: Sequence[Branch]) -> Proof:
        if not all(branches):
            return _Unknown()
        with_groups = len(branches) <= MOST_GROUPED
        proofs = [self._of_branch(branch, with_groups) for branch in branches]
        if len(proofs) < 2:
            return _Joined("any", proofs)
        sums, parts = self._sums, [each for branch in branches for each in branch]
        inputs = [{n for form in Unrolled(sums, branch).forms for n in form} for branch in branches]
        if sum(map(len, inputs)) == len(set().union(*inputs)):
            return _Joined("any apart", proofs)
        options: list[Proof] = [_Joined("any", proofs)]
        if len(parts) == len(branches) and (grouping := grouped(sums, Sum(), parts, self._dim)):
            options.append(_ByGroups("any", Cells(grouping, needs_all=False)))
        return _Joined("same", options)

    def _of_branch(self, branch: Branch, with_groups: bool) -> Proof:
        return _Joined(
            "all", [self._of_connected(part, with_groups) for part in apart(self._sums, branch)]
        )

    def _of_connected(self, conditions: Branch, with_groups: bool) -> Proof:
        sums, options = self._sums, list[Proof]([_Unknown()])
        unrolled = Unrolled(sums, conditions)
        if basis := Basis.empty().extended(unrolled.forms, paved.MOST_AXES):
            rotated = unrolled.rotated(basis).greatest()
            if rotated not in self._boxes:
                self._boxes[rotated] = Boxes(rotated, self._room, measuring=True)
            options = [_ByBoxes(self._boxes[rotated])]
        if basis is None or (with_groups and len(basis) > FEW):
            is_sum = len(conditions) == 1
            total, others = (conditions[0], []) if is_sum else (Sum(), conditions)
            grouping = grouped(sums, total, others, self._dim)
            if grouping and not (is_sum and len(grouping.shared)):
                options.append(_ByGroups("sum" if is_sum else "all", Cells(grouping)))
        return _Joined("same", options)


class _UnlessUndefined:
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


class _Difference:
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


def _windows(sums: Sums, prover: _Prover, outputs: Sequence[Expr], event: Event) -> list[Proof]:
    """A window is one tail less another, on its side of the output's median."""
    limit = event.limits[0]
    if len(event.limits) > 1 or not limit.both or len(limit.signs) < 2:
        return []
    margins, events = limit.margins(outputs[limit.column]), Events(sums)
    typical = cpu.Kernel(sums.graph, margins)(np.random.default_rng(0).normal(size=(99, sums.dim)))
    rarer, other = margins if np.median(typical[:, 0] - typical[:, 1]) > 0 else margins[::-1]
    beyond = sums.of(sums.graph.id(-other)).undecided_at_zero()
    return [
        _Difference(prover.of_union(events.of(rarer)), prover.of_union(events.branches(beyond)))
    ]


class Certificate:
    """Bounds on the probability of an event, which narrow as they are refined."""

    def __init__(self, graph: Graph, outputs: Sequence[Expr], event: Event, dim: int) -> None:
        self._dim, self._options = dim, list[Proof]()
        self.effort = FIRST_EFFORT / 2
        self.whole: tuple[Boxes, Basis] | None = None
        try:
            sums, room = Sums(graph, proved=True), Room()
            outputs = own_outputs(sums, graph, outputs)
            if whole := whole_paving(sums, outputs, event, room, measuring=True):
                self.whole = whole
                self._options.append(_ByBoxes(whole[0]))
            if not whole or len(whole[1]) > FEW:
                events, prover, margin = (
                    Events(sums),
                    _Prover(sums, dim, room),
                    margin_of(outputs, event),
                )
                undefined = events.of(nan_margin(sums, sums.graph.id(margin)))
                options = [
                    prover.of_union(events.of(margin)),
                    *_windows(sums, prover, outputs, event),
                ]
                self._options.append(
                    _UnlessUndefined(_Joined("same", options), prover.of_union(undefined))
                )
            self._normals = 3 * dim + sums.forms_bounded + len(graph.rows)
        except (TooHard, Oversize, RecursionError):
            self._normals = 3 * dim + 2 * len(graph.rows)
        self._proof = _Joined("same", [*self._options] or [_Unknown()])

    def refine(self, threads: int) -> None:
        """With twice the effort so far."""
        self.effort *= 2
        self._proof.refine(self.effort, threads)

    @property
    def bounds(self) -> Bounds:
        """The inputs, the forms and the axes are normals, each of which may lie beyond the reach."""
        (low, high), beyond = self._proof.bounds, self._normals * BEYOND_REACH
        return outward(max(low - beyond, 0.0), high + beyond, 1)
