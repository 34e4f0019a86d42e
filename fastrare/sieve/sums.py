"""A graph's values as sums: of a constant, of inputs, and of atoms, which are all other rows."""

import heapq
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fastrare import _engine
from fastrare.graph.nodes import Expr, Graph, Node, Row, operands

REACH = 12.0  # in standard deviations; 4e-33 of a normal lies beyond
ULP = 2.0**-52
FEW = 3  # directions, which are cheap to pave
LIKELY_ROUNDING = 1e-11  # relative: taken for a factor's error, where that need not be proved
MOST_STEPS = 4_000_000  # through the graph, after which the search for a sieve is given up


class TooHard(Exception):
    """The graph is too large, or has no structure that the sieve can use."""


@dataclass
class Sum:
    """The true constant and factors lie within their radii of these, which are rounded."""

    constant: float = 0.0
    inputs: dict[int, float] = field(default_factory=dict)  # by the input's number
    atoms: dict[int, float] = field(default_factory=dict)  # by row
    radius: float = 0.0  # with that of the inputs' part, within the reach
    radii: dict[int, float] = field(default_factory=dict)

    @property
    def is_constant(self) -> bool:
        return not (self.inputs or self.atoms)

    def undecided_at_zero(self) -> "Sum":
        """For a comparison that may be strict."""
        return replace(self, radius=self.radius + 1e-300)

    def without(self, atom: int) -> "Sum":
        atoms = {id: factor for id, factor in self.atoms.items() if id != atom}
        return Sum(self.constant, self.inputs, atoms, self.radius, self.radii)


class Sums:
    """It adds rows to a copy of the graph. With `proved`, the radii are bounds, however wide."""

    def __init__(self, graph: Graph, proved: bool, most_steps: float = MOST_STEPS) -> None:
        self.graph, self.proved = graph.copy(), proved
        self.graph.limit = 10 * graph.limit
        self._steps, self._most_steps = 0, most_steps
        self._of: dict[int, Sum] = {}
        self._linear: list[bool] = []
        self._forms: list[frozenset[int] | None] = []  # None where there are more than a few
        self._inputs: list[frozenset[int] | None] = []
        self._bases: list[int] = []
        self._same: dict[int, int] = {}  # a choice that is always the same, and what it picks
        for id, plain in graph.plain.items():
            self.graph.rows[id] = graph.rows[plain]
        self._ranges = self._whole_ranges()
        for id, row in enumerate(self.graph.rows):
            if row[0] == "select" and id not in graph.ranks:
                low, high, nan = self.range(row[1])
                if high <= 0 or (low > 0 and not nan):
                    self._same[id] = row[3 if high <= 0 else 2]
        self._of.clear()

    def range(self, id: int) -> tuple[float, float, bool]:
        """Within the reach, and whether it may be NaN."""
        return self._ranges[id] if id < len(self._ranges) else (-math.inf, math.inf, True)

    def _whole_ranges(self) -> list[tuple[float, float, bool]]:
        """A linear form is itself a normal, so it stays far inside the sum of its inputs' ranges."""
        rows = list(self.graph.rows)
        self._catch_up()
        forms = {a for id, row in enumerate(rows) if not self._linear[id] for a in operands(row)}
        for id, row in enumerate(rows):
            if row[0] == "input":
                rows[id] = "dot", 0.0, REACH
            elif id in forms and self._linear[id] and row[0] != "const":
                form = self.of(id)
                reach = REACH * math.hypot(*form.inputs.values()) * (1 + 1e-12)
                rows[id] = "dot", form.constant, reach + form.radius
        ends = _engine.Enclosure(rows, range(len(rows)), 0).bounds(np.empty((1, 0, 2)))
        return list(zip(*(part[0].tolist() for part in ends), strict=True))

    def _catch_up(self) -> None:
        def joined(sets: Iterable[frozenset[int] | None]) -> frozenset[int] | None:
            found: frozenset[int] = frozenset()
            for each in sets:
                if each is None or len(found := found | each) > FEW:
                    return None
            return found

        for id in range(len(self._linear), len(self.graph.rows)):
            row = self.graph.rows[id]
            args = operands(row)
            is_linear = not args or (self.is_additive(id) and all(self._linear[a] for a in args))
            self._linear.append(is_linear)
            own = frozenset(() if row[0] == "const" else [id])
            self._forms.append(own if is_linear else joined(self._forms[a] for a in args))
            self._inputs.append(joined(self._inputs[a] for a in args) if args else own)
            bases = {self._bases[a] for a in args if self.graph.rows[a][0] != "const"}
            self._bases.append(bases.pop() if len(bases) == 1 else id)

    def base(self, id: int) -> int:
        """The earliest row of which alone this one is a function, as its operands show."""
        self._catch_up()
        return self._bases[id]

    def is_wide(self, *ids: int, more: int = 0) -> bool:
        """Whether these rows together, with `more` directions, may see over a few."""
        self._catch_up()
        for known in self._forms, self._inputs:
            sets = [known[id] for id in ids]
            if None not in sets and len(frozenset().union(*sets)) + more <= FEW:  # type: ignore[arg-type]
                return False
        return True

    def is_wide_sum(self, value: Sum) -> bool:
        return self.is_wide(*value.atoms, more=bool(value.inputs))

    def is_additive(self, id: int) -> bool:
        return bool(self._parts(id))

    def _parts(self, id: int) -> list[tuple[int, float]]:
        """The rows of which this one is a sum, and their factors."""
        rows = self.graph.rows
        row: Row = rows[id]
        op = row[0]
        if op in ("add", "sub"):
            return [(row[1], 1.0), (row[2], 1.0 if op == "add" else -1.0)]
        if op == "neg" or id in self._same:
            return [(row[1], -1.0)] if op == "neg" else [(self._same[id], 1.0)]
        if op in ("mul", "div"):
            for other, constant in [row[1:], row[:0:-1]][: 1 + (op == "mul")]:
                if (
                    rows[constant][0] == "const"
                    and 1e-300 < abs(factor := rows[constant][1]) < 1e300
                ):
                    return [(other, factor if op == "mul" else 1 / factor)]
        return []

    def of(self, id: int) -> Sum:
        if id not in self._of:
            self._of[id] = self.plus(Sum(), id, 1.0)
        return self._of[id]

    def plus(self, start: Sum, id: int, factor: float, radius: float = 0.0) -> Sum:
        """`start` + `factor` × a row. Each row hands its factor on to those before it."""
        rows, total = self.graph.rows, Sum(start.constant, dict(start.inputs), dict(start.atoms))
        total.radii = {atom: start.radii.get(atom, 0.0) for atom in start.atoms}
        factors, sizes, waiting = {id: factor}, {id: abs(factor)}, [-id]
        ends: list[int] = []
        while waiting:
            at = -heapq.heappop(waiting)
            if not (parts := self._parts(at)):
                ends.append(at)
            for part, own in parts:
                if part not in factors:
                    heapq.heappush(waiting, -part)
                factors[part] = factors.get(part, 0.0) + own * factors[at]
                sizes[part] = sizes.get(part, 0.0) + abs(own) * sizes[at]
        self.spend(len(factors) + len(start.inputs) // 8 + len(start.atoms) // 8)
        # No path has more roundings than three for each row, here or in g's own arithmetic.
        is_alone = len(factors) == 1 and start.is_constant and not start.constant
        relative = 0.0 if is_alone else 3 * len(factors) * ULP
        total.radius = start.radius + relative * abs(start.constant)
        for at in ends:
            row, own = rows[at], factors[at]
            error = (relative + radius / abs(factor)) * sizes[at]
            if not self.proved:
                error = min(error, LIKELY_ROUNDING * max(abs(own), ULP * abs(factor)))
            if row[0] == "const":
                total.constant += own * row[1]
                total.radius += error * abs(row[1]) if math.isfinite(row[1]) else 0.0
            elif row[0] == "input":
                before = total.inputs.get(row[1], 0.0)
                total.inputs[row[1]] = before + own
                total.radius += (error + ULP * abs(before)) * REACH
            else:
                before = total.atoms.get(at, 0.0)
                total.atoms[at] = before + own
                total.radii[at] = total.radii.get(at, 0.0) + error + ULP * abs(before)
        total.inputs = {number: own for number, own in total.inputs.items() if own}
        return total

    @property
    def has_steps_to_spare(self) -> bool:
        return self._steps < self._most_steps / 2

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > self._most_steps:
            raise TooHard("its graph is too large to examine")

    def expression(self, value: Sum, factor: float = 1.0) -> Expr:
        self.spend(len(value.inputs) + len(value.atoms))
        total: Expr = factor * value.constant
        for node, own in self._terms(value):
            total = node * (factor * own) + total
        return total

    def _terms(self, value: Sum) -> Iterator[tuple[Node, float]]:
        yield from ((self.graph.input(number), own) for number, own in value.inputs.items())
        yield from ((Node(self.graph, id), own) for id, own in value.atoms.items())

    def own(self, outputs: Iterable[Expr]) -> list[Expr]:
        """The same rows, in the copy of the graph."""
        return [Node(self.graph, each.id) if isinstance(each, Node) else each for each in outputs]

    @cached_property
    def dim(self) -> int:
        """Enough inputs for the graph."""
        return 1 + max((row[1] for row in self.graph.rows if row[0] == "input"), default=0)
