"""Puts together the proofs that apply to an event."""

import math
from collections.abc import Sequence

import numpy as np

from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr, Graph, Oversize
from fastrare.sieve import paved
from fastrare.sieve.cells import Cells
from fastrare.sieve.covers import apart
from fastrare.sieve.events import Branch, Events, margin_of
from fastrare.sieve.groups import grouped
from fastrare.sieve.paved import Boxes, Room
from fastrare.sieve.proofs import (
    Bounds,
    ByBoxes,
    ByGroups,
    Difference,
    Joined,
    Proof,
    Unknown,
    UnlessUndefined,
    outward,
)
from fastrare.sieve.rotation import Basis, Rotated, Unrolled
from fastrare.sieve.sieves import completed, whole_paving
from fastrare.sieve.sums import FEW, REACH, Sum, Sums, TooHard
from fastrare.sieve.undefined import nan_margin

BEYOND_REACH = 1.01 * math.erfc(REACH / math.sqrt(2))  # of one normal
FIRST_EFFORT = 1e5
MOST_GROUPED = 64  # branches for which groups are tried beside a paving


class _Prover:
    """Builds the `Proof` of each branch, and of their union."""

    def __init__(self, sums: Sums, dim: int, room: Room) -> None:
        self._sums, self._dim, self._room = sums, dim, room
        self._boxes: dict[Rotated, Boxes] = {}

    def of_union(self, branches: Sequence[Branch]) -> Proof:
        if not all(branches):
            return Unknown()
        with_groups = len(branches) <= MOST_GROUPED
        proofs = [self._of_branch(branch, with_groups) for branch in branches]
        if len(proofs) < 2:
            return Joined("any", proofs)
        sums, parts = self._sums, [each for branch in branches for each in branch]
        inputs = [{n for form in Unrolled(sums, branch).forms for n in form} for branch in branches]
        if sum(map(len, inputs)) == len(set().union(*inputs)):
            return Joined("any apart", proofs)
        options: list[Proof] = [Joined("any", proofs)]
        if len(parts) == len(branches) and (grouping := grouped(sums, Sum(), parts, self._dim)):
            options.append(ByGroups("any", Cells(grouping, needs_all=False)))
        return Joined("same", options)

    def _of_branch(self, branch: Branch, with_groups: bool) -> Proof:
        return Joined(
            "all", [self._of_connected(part, with_groups) for part in apart(self._sums, branch)]
        )

    def _of_connected(self, conditions: Branch, with_groups: bool) -> Proof:
        sums, options = self._sums, list[Proof]([Unknown()])
        unrolled = Unrolled(sums, conditions)
        if basis := Basis.empty().extended(unrolled.forms, paved.MOST_AXES):
            rotated = unrolled.rotated(basis).greatest()
            if rotated not in self._boxes:
                self._boxes[rotated] = Boxes(rotated, self._room, measuring=True)
            options = [ByBoxes(self._boxes[rotated])]
        if basis is None or (with_groups and len(basis) > FEW):
            is_sum = len(conditions) == 1
            total, others = (conditions[0], []) if is_sum else (Sum(), conditions)
            grouping = grouped(sums, total, others, self._dim)
            if grouping and not (is_sum and len(grouping.shared)):
                options.append(ByGroups("sum" if is_sum else "all", Cells(grouping)))
        return Joined("same", options)


def _windows(sums: Sums, prover: _Prover, outputs: Sequence[Expr], event: Event) -> list[Proof]:
    """A window is one tail less another, on its side of the output's median."""
    limit = event.limits[0]
    if len(event.limits) > 1 or not limit.both or len(limit.signs) < 2:
        return []
    margins, events = limit.margins(outputs[limit.column]), Events(sums)
    typical = cpu.Kernel(sums.graph, margins)(np.random.default_rng(0).normal(size=(99, sums.dim)))
    rarer, other = margins if np.median(typical[:, 0] - typical[:, 1]) > 0 else margins[::-1]
    beyond = sums.of(sums.graph.id(-other)).undecided_at_zero()
    return [Difference(prover.of_union(events.of(rarer)), prover.of_union(events.branches(beyond)))]


class Certificate:
    """Bounds on the probability of an event, which narrow as they are refined."""

    def __init__(self, graph: Graph, outputs: Sequence[Expr], event: Event, dim: int) -> None:
        self._dim, self._options = dim, list[Proof]()
        self.effort = FIRST_EFFORT / 2
        self._whole: tuple[Boxes, Basis] | None = None
        try:
            sums, room = Sums(graph, proved=True), Room()
            outputs = sums.own(outputs)
            if whole := whole_paving(sums, outputs, event, room, measuring=True):
                self._whole = whole
                self._options.append(ByBoxes(whole[0]))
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
                    UnlessUndefined(Joined("same", options), prover.of_union(undefined))
                )
        except (TooHard, Oversize, RecursionError):
            pass  # what was proved so far still holds
        self._normals = 3 * dim + 2 * len(graph.rows)
        self._proof = Joined("same", [*self._options] or [Unknown()])

    def refine(self, threads: int) -> None:
        """With twice the effort so far."""
        self.effort *= 2
        self._proof.refine(self.effort, threads)

    @property
    def bounds(self) -> Bounds:
        """The inputs, the forms and the axes are normals, each of which may lie beyond the reach."""
        (low, high), beyond = self._proof.bounds, self._normals * BEYOND_REACH
        return outward(max(low - beyond, 0.0), high + beyond, 1)

    def undecided_points(self, n: int) -> np.ndarray:
        """None, unless the event was paved as a whole."""
        if not (self._whole and self._whole[0].mass(False)):
            return np.empty((0, self._dim))
        (boxes, basis), random = self._whole, np.random.default_rng(0)
        return completed(boxes.points(False, n, random), [basis], self._dim, random)
