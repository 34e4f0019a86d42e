"""Parts a branch into groups on orthogonal directions, which are independent given a few shared ones."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fastrare.sieve.rotation import Basis, Form, Rotated, Unrolled, dense, skew_of
from fastrare.sieve.sums import REACH, ULP, Sum, Sums

MOST_AXES = 6  # of a group, with the shared ones
MOST_SHARED = 2
MOST_FORMS_WITH_SHARED = 3000  # their inner products are then a dense matrix
GROUPING_STEPS = 15_000  # its least time, in steps through the graph
MOST_SKEW = 1e-5  # of all groups' axes together, which forms that nearly coincide would pass
ORTHOGONAL = 1e-12


@dataclass(frozen=True)
class Group:
    """The terms and conditions that rest on one set of directions."""

    basis: Basis  # its own axes, which come after the shared ones
    # The outputs are its part of the sum, and then its conditions.
    rotated: Rotated


@dataclass(frozen=True)
class Grouping:
    """A branch's groups, and the directions that they share."""

    shared: Basis
    groups: list[Group]  # the first has no axis of its own


def grouped(sums: Sums, total: Sum, conditions: Sequence[Sum], spare: int) -> Grouping | None:
    """`total` is spread over the groups, and each of the `conditions` lies in one.

    `spare` is the number of an input that g does not have, for a factor that correlated inputs share.
    """
    sums.spend(GROUPING_STEPS)
    pieces = [Sum(atoms={atom: own}, radii=total.radii) for atom, own in total.atoms.items()]
    forms = [Unrolled(sums, [piece]).forms for piece in (*pieces, *conditions)]
    if not any(forms):
        return None
    table = _FormTable(forms, spare)
    best: tuple[Basis, list[list[int]], list[Basis]] | None = None
    most = MOST_AXES
    for shared in table.shared_candidates():
        members = table.components(shared)
        bases = _bases(
            shared, ([form for i in each for form in forms[i]] for each in members), most
        )
        if bases and len(members) > 1:
            best, most = (shared, members, bases), max(map(len, bases)) - 1
        if most <= len(shared):
            break
    if best is None:
        return None
    shared, members, bases = best
    parts = [Sum() for _ in members]
    own_conditions: list[list[Sum]] = [[] for _ in members]
    for part, own, indices in zip(parts, own_conditions, members, strict=True):
        part.atoms = {a: f for i in indices if i < len(pieces) for a, f in pieces[i].atoms.items()}
        part.radii = total.radii
        own += [conditions[i - len(pieces)] for i in indices if i >= len(pieces)]
    outputs = [[Sum(total.constant, radius=total.radius)]]
    outputs += [[part, *own] for part, own in zip(parts, own_conditions, strict=True)]
    return _with_inputs_spread(sums, total.inputs, shared, [shared, *bases], outputs)


def _bases(shared: Basis, groups: Iterator[list[Form]], most: int) -> list[Basis] | None:
    found = []
    for forms in groups:
        if (basis := shared.extended(sorted(forms, key=len), most)) is None:
            return None
        found.append(basis)
    return found


def _with_inputs_spread(
    sums: Sums, form: Form, shared: Basis, bases: list[Basis], outputs: list[list[Sum]]
) -> Grouping | None:
    """Each group takes the part of the sum's linear form on its axes, and what is left is one more."""
    size = 1 + max(max(form, default=0), *(int(b.columns.max(initial=0)) for b in bases))
    rest, rounding = dense(form, np.arange(size)), np.zeros(size)
    for number, (basis, (part, *_)) in enumerate(zip(bases, outputs, strict=True)):
        own = basis.matrix[len(shared) if number else 0 :]
        taken = (own @ rest[basis.columns]) @ own
        part.inputs = {
            n: f for n, f in zip(basis.columns.tolist(), taken.tolist(), strict=True) if f
        }
        rounding[basis.columns] += ULP * (np.abs(taken) + np.abs(rest[basis.columns]))
        rest[basis.columns] -= taken
    outputs[0][0].radius += REACH * float(rounding.sum())
    left = {int(number): float(rest[number]) for number in np.flatnonzero(rest)}
    if np.abs(rest).sum() > 1e-9 * sum(map(abs, form.values())):
        bases.append(shared.extended([left], len(shared) + 1) or shared)
        outputs.append([Sum(inputs=left)])
    else:
        outputs[0][0].radius += REACH * float(np.abs(rest).sum()) * 1.01
    owns = [Basis(basis.columns, basis.matrix[len(shared) :]) for basis in bases]
    if (skew := skew_of(stacked([shared, *owns], size))) > MOST_SKEW:
        return None
    skew = skew if sums.proved else 0.0
    rotated = (
        Unrolled(sums, own).rotated(basis, skew, size)
        for basis, own in zip(bases, outputs, strict=True)
    )
    return Grouping(shared, [Group(*pair) for pair in zip(owns, rotated, strict=True)])


def stacked(bases: Sequence[Basis], size: int) -> sparse.csr_array:
    """All their axes, on `size` inputs."""
    values = np.concatenate([basis.matrix.ravel() for basis in bases])
    columns = np.concatenate([np.tile(basis.columns, len(basis)) for basis in bases])
    lengths = [len(basis.columns) for basis in bases for _ in range(len(basis))]
    matrix = sparse.csr_array((values, columns, np.cumsum([0, *lengths])), (len(lengths), size))
    matrix.eliminate_zeros()
    return matrix


class _FormTable:
    """The distinct directions of some pieces' forms."""

    def __init__(self, forms: Sequence[Sequence[Form]], spare: int) -> None:
        self._spare, self._forms = spare, forms
        self._owners: list[set[int]] = []  # each piece's directions
        places: dict[tuple[tuple[int, float], ...], int] = {}
        self._directions: list[Form] = []
        for own in forms:
            self._owners.append(set())
            for form in own:
                items = sorted(form.items())
                scale = np.copysign(np.hypot.reduce([f for _, f in items], initial=0), items[0][1])
                key = tuple((number, round(factor / scale, 13)) for number, factor in items)
                if key not in places:
                    places[key] = len(places)
                    self._directions.append({number: factor / scale for number, factor in items})
                self._owners[-1].add(places[key])
        rows = [Basis(np.array(list(d)), np.array([list(d.values())])) for d in self._directions]
        self._matrix = stacked(rows, spare + 1)

    def shared_candidates(self) -> Iterator[Basis]:
        yield Basis.empty()
        if len(self._directions) > MOST_FORMS_WITH_SHARED:
            return
        by_input = Counter(n for own in self._forms for n in {n for form in own for n in form})
        by_form = Counter(direction for own in self._owners for direction in own)
        for count in range(1, MOST_SHARED + 1):
            options = [
                [{number: 1.0} for number, _ in by_input.most_common(count)],
                [self._directions[place] for place, _ in by_form.most_common(count)],
            ]
            if count == 1 and (factor := self._common_factor()):
                options.append([factor])
            yield from filter(None, (Basis.empty().extended(forms, count) for forms in options))

    def _common_factor(self) -> Form | None:
        """A direction that would explain all their correlations, as it does if those are equal."""
        gram = (self._matrix @ self._matrix.T).toarray()
        np.fill_diagonal(gram, 0)
        i, j = np.unravel_index(np.abs(gram).argmax(), gram.shape)
        k = np.abs(gram[i] * gram[j]).argmax()
        if (
            abs(gram[j, k]) < ORTHOGONAL
            or not 0 < (own := gram[i, j] * gram[i, k] / gram[j, k]) <= 1
        ):
            return None
        loadings = gram[i] / np.sqrt(own)
        loadings[i] = np.sqrt(own)
        columns = np.unique(self._matrix.indices)
        direction = np.linalg.lstsq(self._matrix[:, columns].toarray(), loadings)[0]
        if (left := 1 - direction @ direction) < -ORTHOGONAL:
            return None
        factor = dict(zip(columns.tolist(), direction.tolist(), strict=True))
        return factor | ({self._spare: float(np.sqrt(left))} if left > ORTHOGONAL else {})

    def components(self, shared: Basis) -> list[list[int]]:
        """The pieces, gathered by the directions that they have in common beside `shared`."""
        gram = self._matrix @ self._matrix.T
        if len(shared):
            along = self._matrix[:, shared.columns] @ shared.matrix.T
            gram = gram.toarray() - along @ along.T
        links = sparse.csr_array(abs(gram) > ORTHOGONAL)
        is_own, pieces = links.diagonal(), len(self._owners)
        pairs = [(i, d) for i, own in enumerate(self._owners) for d in own if is_own[d]]
        owners = sparse.csr_array(
            (np.ones(len(pairs), bool), tuple(np.array(pairs, int).reshape(-1, 2).T)),
            (pieces, len(is_own)),
        )
        nothing = sparse.csr_array((pieces, pieces), dtype=bool)
        graph = sparse.block_array([[nothing, owners], [None, links]])
        found: dict[int, list[int]] = {}
        for piece, label in enumerate(connected_components(graph, directed=False)[1][:pieces]):
            found.setdefault(label, []).append(piece)
        return list(found.values())
