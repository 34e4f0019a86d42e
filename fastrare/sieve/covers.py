"""Finds the envelopes that can hold one branch."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.optimize import nnls

from fastrare.sieve import paved
from fastrare.sieve.envelopes import Best, Envelope, Together
from fastrare.sieve.events import Branch
from fastrare.sieve.groups import grouped
from fastrare.sieve.network import NoNetwork, network_of
from fastrare.sieve.paved import Boxes, Paved, Room
from fastrare.sieve.products import uncoupled
from fastrare.sieve.relaxed import Relaxed
from fastrare.sieve.rotation import Basis, Form, Rotated, Unrolled, dense
from fastrare.sieve.squares import with_squares_apart
from fastrare.sieve.sums import FEW, Sum, Sums
from fastrare.sieve.tilted import Tilted

MOST_TILTED = 200  # branches for which a tilt and a relaxation are tried beside a paving
SUBSET_AXES = 7  # of the conditions that are paved, where there are too many


class Covers:
    """Offers the envelopes of each branch. Like branches share their boxes."""

    def __init__(self, sums: Sums, dim: int, room: Room, branches: int) -> None:
        self._sums, self._dim, self._room = sums, dim, room
        self._tilts_all = branches <= MOST_TILTED
        self._boxes: dict[Rotated, Boxes] = {}

    def of(self, branch: Branch) -> Envelope | None:
        """None if nothing less than all samples is known to hold it."""
        parts = [
            self._of_connected(part, self._dim + n)
            for n, part in enumerate(apart(self._sums, branch))
        ]
        found = [part for part in parts if part is not None]
        return Together(found) if len(found) > 1 else found[0] if found else None

    def _of_connected(self, conditions: Branch, spare: int) -> Envelope | None:
        """`spare` is an input beyond g's, which no other part of the branch has."""
        whole = self._paved(conditions, paved.MOST_AXES)
        tries_more = self._tilts_all and self._sums.has_steps_to_spare
        if whole and (len(whole.bases[0]) <= FEW or not tries_more):
            return whole
        options = [
            option for option in (whole, *self._others(conditions, not whole, spare)) if option
        ]
        return Best(options) if len(options) > 1 else options[0] if options else None

    def _others(
        self, conditions: Branch, needs_subset: bool, spare: int
    ) -> Iterator[Envelope | None]:
        """Any of the conditions hold the branch too. They come with the rarest first."""
        sums = self._sums
        wide = [each for each in conditions if len(conditions) == 1 or sums.is_wide_sum(each)]
        narrow = [each for each in conditions if not any(each is other for other in wide)]
        choices = [(Sum(), conditions)] if len(conditions) > 1 else []
        choices += [(with_squares_apart(sums, total), narrow) for total in wide[:2]]
        if len(conditions) == 1 and needs_subset:
            choices += [
                (with_squares_apart(sums, each), []) for each in uncoupled(sums, *conditions)
            ]
        yield self._relaxed(conditions)
        for total, others in choices:
            grouping = grouped(sums, total, others, spare)
            if not grouping and others and not total.is_constant:
                grouping = grouped(sums, total, [], spare)
            yield Tilted(grouping) if grouping else None
        if needs_subset and len(conditions) > 1:
            subset, basis = list[Sum](), Basis.empty()
            for each in (*_combined(conditions), *conditions):
                if wider := basis.extended(Unrolled(sums, [each]).forms, SUBSET_AXES):
                    subset, basis = [*subset, each], wider
            yield self._paved(subset, SUBSET_AXES + 1) if subset else None

    def _relaxed(self, conditions: Branch) -> Relaxed | None:
        try:
            return Relaxed(network_of(self._sums, conditions))
        except NoNetwork:
            return None

    def _paved(self, conditions: Branch, most: int) -> Paved | None:
        first = _combined(conditions) if len(conditions) > FEW else []
        unrolled = Unrolled(self._sums, [*first, *conditions])
        forms: list[Form] = [*(each.inputs for each in first), *unrolled.forms]
        if not (basis := Basis.empty().extended(forms, most)):
            return None
        rotated = unrolled.rotated(basis).greatest()
        if rotated not in self._boxes:
            self._boxes[rotated] = Boxes(rotated, self._room)
        return Paved(self._boxes[rotated], basis)


def apart(sums: Sums, conditions: Sequence[Sum]) -> list[Branch]:
    """Gathered into parts that have no input in common."""
    if len(conditions) == 1:
        return [list(conditions)]
    joined, first_user = DisjointSet(range(len(conditions))), dict[int, int]()
    for place, condition in enumerate(conditions):
        for number in {n for form in Unrolled(sums, [condition]).forms for n in form}:
            joined.merge(place, first_user.setdefault(number, place))
    parts: dict[int, Branch] = {}
    for place, condition in enumerate(conditions):
        parts.setdefault(joined[place], []).append(condition)
    return list(parts.values())


def _combined(conditions: Branch) -> Branch:
    """The half space that the linear conditions imply, and that touches them nearest to the origin."""
    linear = [each for each in conditions if each.inputs and not each.atoms]
    if len(linear) < 2 or not all(np.isfinite(each.constant) for each in linear):
        return []
    columns = np.array(sorted({number for each in linear for number in each.inputs}))
    rows = np.array(
        [[*dense(each.inputs, columns), each.constant - each.radius] for each in linear]
    )
    rows /= np.hypot.reduce(rows[:, :-1], axis=1, initial=0)[:, None]
    # The dual of the least distance to a polyhedron (Lawson and Hanson, 1974).
    *factors, constant = (nnls(rows.T, np.eye(len(columns) + 1)[-1])[0] @ rows).tolist()
    inputs = {n: f for n, f in zip(columns.tolist(), factors, strict=True) if f}
    return [Sum(constant, inputs, radius=1e-12)] if inputs else []
