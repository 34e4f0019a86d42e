"""The float32 form of a graph: arithmetic merged into few instructions, and points to watch.

Merging changes the rounding, so this form only screens samples. A watch is a value at whose zero
the result jumps or blows up: the two sides of a comparison subtracted, or a denominator. A sample
that comes close to one is decided by the graph as written, in float64.

A value that is far from 1, as in SI units, is held in a unit of its own, which is a power of two.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

from fastrare import _engine
from fastrare.graph.fits import Fit
from fastrare.graph.nodes import Expr, Graph, Row, apply, count_uses
from fastrare.graph.ops import BRANCHING, OPS
from fastrare.graph.table import Table

# A term is (id,), or an operation and its arguments: ("square_add", a, k) for (a + k)²,
# ("sum_squared", a, b, k) for (a + k b)², or ("product_add", a, b).
Term = tuple
MAX_SCALED_TERMS = 64
SHORT_SUM = 6
# A sum is a row of a matrix product if this many of its terms each have this many readers.
DENSE_TERMS, DENSE_READERS = 8, 4
# The length of a row of whole factors: its sum with packed normals overflows only beyond 40σ.
PAIRED_LENGTH = 26_000
PLAIN_EXPONENTS = 16  # a value within 2 to this power of 1, up or down, needs no unit
LARGEST_FLOAT32 = 3.4e38
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}


@dataclass(frozen=True)
class Fused:
    rows: list[Row]
    output: int  # at most 0 where the graph's output is 1, and above 0 where it is 0
    watches: list[int]  # among `rows`, each after those that it depends on
    originals: list[int]  # the same values in the graph as written
    branches: dict[int, int]  # what a minimum, maximum or choice picks from, and the originals


@dataclass
class _Sum:
    """constant + Σ coefficient · term, not yet turned into instructions."""

    constant: float
    terms: dict[Term, float]
    size: float = 1.0  # how large it typically is

    def only_term(self) -> tuple[int, float] | None:
        if len(self.terms) == 1:
            ((term, coefficient),) = self.terms.items()
            if len(term) == 1 and coefficient:
                return term[0], coefficient
        return None

    def scaled(self, factor: float) -> "_Sum":
        return _Sum(self.constant * factor, {t: c * factor for t, c in self.terms.items()})


def _plain(id: int, coefficient: float = 1.0) -> _Sum:
    return _Sum(0.0, {(id,): coefficient})


def _unit(size: float) -> float:
    exponent = math.frexp(size)[1]
    return math.ldexp(1.0, exponent) if PLAIN_EXPONENTS < abs(exponent) < 1000 else 1.0


def fuse(
    graph: Graph,
    output: int,
    sizes: Mapping[int, float],
    fits: Mapping[int, Fit] | None = None,
    packs: bool = False,
) -> Fused:
    """`sizes` has the typical size of each row that `output` needs. It only chooses the units.

    A rough form has `fits`, and if it `packs`, products of 16-bit numbers.
    """
    return _Fuser(graph, output, sizes, fits or {}, packs).result


class _Fuser:
    def __init__(
        self,
        graph: Graph,
        output: int,
        sizes: Mapping[int, float],
        fits: Mapping[int, Fit],
        packs: bool,
    ) -> None:
        self._source, self._target = graph, Graph()
        self._target.limit = 4 * graph.limit
        self._watches: dict[int, int] = {}
        self._branches: dict[int, int] = {}
        self._sums: dict[int, _Sum] = {}
        self._whole: dict[int, float] = {}  # bounds on the values that are small whole numbers
        self._popular: set[Term] = set()
        self._has_products = False
        self._packs = packs
        # Both are NaN beyond their reach, where g is not.
        self._has_fits = bool(fits) or any(isinstance(row[0], Table) for row in graph.rows)
        self._last_input = max((row[1] for row in graph.rows if row[0] == "input"), default=0)
        shortened = Graph()
        shortened.rows = [
            ("fit", fits[id].base) if id in fits else row for id, row in enumerate(graph.rows)
        ]
        for id, count in enumerate(count_uses(shortened, [output])):
            if count:
                unit = _unit(sizes[id])
                value = (
                    self._fitted(fits[id], unit)
                    if id in fits
                    else self._translate(graph.rows[id], unit)
                )
                value.size = sizes[id]
                self._note_if_whole(id)
                # A shared sum is computed once, unless folding it into its readers is free.
                shared = count > 1 and value.terms and not value.only_term()
                self._sums[id] = _plain(*self._in_own_unit(value)) if shared else value
                self._sums[id].size = sizes[id]
                if count >= DENSE_READERS:
                    self._popular.update(term for term in self._sums[id].terms if len(term) == 1)
        fails = self._target.rows[self._emit(self._sums[output])]
        # A lone comparison with 0 already has the wanted form.
        lone = fails[0] == "le" and self._target.expr(fails[2]) == 0
        last = fails[1] if lone else self._emit(self._add(_Sum(0.5, {}), self._sums[output], -1.0))
        watches, originals = [*self._watches], [*self._watches.values()]
        self.result = Fused(self._target.rows, last, watches, originals, self._branches)

    def _note_if_whole(self, id: int) -> None:
        """Truth values and counts of them are exact in float32, and often tie."""
        op, *args = self._source.rows[id]
        bound = math.inf
        if op in ("lt", "le", "eq"):
            bound = 1
        elif op == "const" and args[0].is_integer():
            bound = abs(args[0])
        elif op in ("add", "sub", "mul", "min", "max", "neg", "abs"):
            bounds = [self._whole.get(arg, math.inf) for arg in args]
            bound = (
                math.prod(bounds) if op == "mul" else max(bounds) if op[0] == "m" else sum(bounds)
            )
        if bound <= 2**20:
            self._whole[id] = bound

    def _translate(self, row: Row, unit: float) -> _Sum:
        """`unit` suits the result."""
        op = row[0]
        if op == "const":
            return _Sum(row[1], {})
        if op == "input":
            return _plain(self._target.add(row))
        args = [self._sums[id] for id in row[1:]]
        if op != "mul" and len(set(row[1:])) < len(args):  # no sum may grow while it is also read
            args = [_Sum(arg.constant, dict(arg.terms), arg.size) for arg in args]
        if op in ("add", "sub"):
            return self._add(args[0], args[1], 1.0 if op == "add" else -1.0)
        if op == "neg":
            return self._scale(args[0], -1.0)
        if op == "mul":
            return self._square(args[0]) if row[1] == row[2] else self._multiply(*args)
        if op == "div" and not args[1].terms and args[1].constant:
            return self._scale(args[0], 1 / args[1].constant)
        originals = [self._source.expr(id) for id in row[1:]]
        if op in ("lt", "le", "eq") and row[1] != row[2]:
            common = _unit(max(arg.size for arg in args))
            gap = self._in_unit(self._add(args[0], args[1], -1.0), common)
            if not all(id in self._whole for id in row[1:]):
                self._watch(gap, (originals[0] - originals[1]) / common)
            return _plain(self._target.add((op, gap, self._target.id(0.0))))
        if op == "div":
            (top, factor), (bottom, below) = self._factored(args[0]), self._in_own_unit(args[1])
            self._watch(bottom, originals[1] / below)
            return _plain(self._target.add((op, top, bottom)), factor / below)
        if op in BRANCHING:
            return self._choose(op, args, originals, unit)
        if op == "exp":
            exponent = self._add(args[0], _Sum(math.log(unit), {}), -1.0)
            return _plain(self._target.add((op, self._emit(exponent))), unit)
        if op in ("abs", "sqrt", "cbrt", "log", "eq") or (op == "pow" and not args[1].terms):
            return self._with_unit_outside(op, args, originals[0])
        common = _unit(max(arg.size for arg in args)) if op == "atan2" else 1.0
        ids = [self._in_unit(arg, common) for arg in args]
        if edge := OPS[op].edge:
            fused = self._target.id(edge(apply, *map(self._target.expr, ids)))
            self._watch(fused, edge(apply, *(original / common for original in originals)))
        return _plain(self._target.add((op, *ids)))

    def _fitted(self, fit: Fit, unit: float) -> _Sum:
        base = self._sums[fit.base]
        x = self._emit(_Sum(base.constant - fit.mean, base.terms).scaled(1 / fit.deviation))
        factors = [factor / unit for factor in fit.factors]
        id = self._target.add(("polynomial", fit.reach, *factors[:4], x))
        for first in range(4, len(factors), 5):
            id = self._target.add(("polynomial", *factors[first : first + 5], x, id))
        return _plain(id, unit)

    def _choose(self, op: str, args: list[_Sum], originals: list[Expr], unit: float) -> _Sum:
        ids = []
        if op == "select":
            test, test_unit = self._in_own_unit(args[0])
            ids.append(test)
            if self._has_fits and self._source.id(originals[0]) not in self._whole:
                self._watch(test, originals[0] / test_unit)  # which would hide a NaN from a fit
        for arg, original in zip(args[-2:], originals[-2:], strict=True):
            if arg.terms:
                ids.append(self._in_unit(arg, unit))
                self._branches[ids[-1]] = self._source.id(original / unit)
                continue
            value = arg.constant / unit
            out_of_reach = {"min": value, "max": -value}.get(op, 0.0) > LARGEST_FLOAT32
            ids.append(self._target.id(math.copysign(math.inf, value) if out_of_reach else value))
        return _plain(self._target.add((op, *ids)), unit)

    def _with_unit_outside(self, op: str, args: list[_Sum], original: Expr) -> _Sum:
        """A function whose argument's unit becomes a factor or a term of its result."""
        id, unit = self._in_own_unit(args[0])
        # The rows of a product share a NaN in any of their operands, so a test for NaN is unsure.
        if op in ("log", "pow") or (op == "eq" and (self._has_products or self._has_fits)):
            self._watch(id, original / unit)
        if op == "eq":
            return _plain(self._target.add((op, id, id)))
        if op == "log":
            return _Sum(math.log(unit), {(self._target.add((op, id)),): 1.0})
        if op == "pow":
            factor = apply("pow", unit, args[1].constant)
            return _plain(self._target.add((op, id, self._emit(args[1]))), cast(float, factor))
        return _plain(self._target.add((op, id)), unit ** _ROOTS.get(op, 1))

    def _in_unit(self, value: _Sum, unit: float) -> int:
        return self._emit(value if unit == 1 else value.scaled(1 / unit))

    def _in_own_unit(self, value: _Sum) -> tuple[int, float]:
        unit = _unit(value.size)
        return self._in_unit(value, unit), unit

    def _watch(self, id: int, original: Expr) -> None:
        if self._target.rows[id][0] != "const":
            self._watches.setdefault(id, self._source.id(original))

    def _add(self, a: _Sum, b: _Sum, sign: float) -> _Sum:
        # A sum of several terms has one reader, so it can grow in place.
        terms = a.terms if len(a.terms) > 1 else dict(a.terms)
        for term, coefficient in b.terms.items():
            terms[term] = terms.get(term, 0.0) + sign * coefficient
        return _Sum(a.constant + sign * b.constant, terms)

    def _scale(self, a: _Sum, factor: float) -> _Sum:
        if len(a.terms) > MAX_SCALED_TERMS:
            id, unit = self._in_own_unit(a)
            return _plain(id, unit * factor)
        return a.scaled(factor)

    def _factored(self, a: _Sum) -> tuple[int, float]:
        return (not a.constant and a.only_term()) or self._in_own_unit(a)

    def _square(self, a: _Sum) -> _Sum:
        if single := a.only_term():
            id, factor = single
            return _Sum(0.0, {("square_add", id, a.constant / factor): factor * factor})
        if not a.constant and list(map(len, a.terms)) == [1, 1]:
            ((first,), factor), ((second,), other) = a.terms.items()
            if 1e-6 * abs(other) < abs(factor):
                return _Sum(0.0, {("sum_squared", first, second, other / factor): factor * factor})
        id, unit = self._in_own_unit(a)
        return _Sum(0.0, {("square_add", id, 0.0): unit * unit})

    def _multiply(self, a: _Sum, b: _Sum) -> _Sum:
        if not b.terms:
            return self._scale(a, b.constant)
        if not a.terms:
            return self._scale(b, a.constant)
        (left, left_factor), (right, right_factor) = self._factored(a), self._factored(b)
        return _Sum(0.0, {("product_add", left, right): left_factor * right_factor})

    def _paired(self, factors: dict[int, float]) -> list[float | int] | None:
        """A product with the inputs themselves: its scale, then two factors and two inputs at a time."""
        target, scale = self._target, math.hypot(*factors.values()) / PAIRED_LENGTH
        if not (self._packs and 0 < scale < math.inf):
            return None
        halves: dict[int, list[int]] = {}
        for id, factor in factors.items():
            if target.rows[id][0] != "input":
                return None
            pair, half = divmod(target.rows[id][1], 2)
            halves.setdefault(pair, [0, 0])[half] = round(factor / scale)
        items: list[float | int] = [scale / _engine.PACK_SCALE]
        for pair, (low, high) in halves.items():
            inputs = (
                target.add(("input", min(2 * pair + half, self._last_input))) for half in (0, 1)
            )
            items += float(high << 16 | low & 0xFFFF), target.add(("pack", *inputs))
        return items

    def _emit(self, value: _Sum) -> int:
        """Instructions for a sum, taking its terms in order so that few are live at once."""
        if not value.terms:
            return self._target.id(value.constant)
        constant = value.constant
        pending: list[float | int] = []  # coefficient, id, coefficient, id, …

        def flush(*head: object) -> list[float | int]:
            nonlocal constant
            op, *rest = head or ("linear",)
            id = self._target.add((op, constant, *rest, *pending))
            constant = 0.0
            return [1.0, id]

        terms = value.terms
        if len(dense := [term for term in terms if term in self._popular]) >= DENSE_TERMS:
            if paired := self._paired({term[0]: terms[term] for term in dense}):
                pending = flush("paired_dot", *paired)
            else:
                pending = flush("dot", *(item for term in dense for item in (terms[term], term[0])))
            self._has_products = True
            terms = {term: c for term, c in terms.items() if term not in self._popular}
        # In a short sum the products come first, as each can take only one more term.
        for term in (
            sorted(terms, key=lambda term: len(term) == 1) if len(terms) <= SHORT_SUM else terms
        ):
            coefficient = terms[term]
            if len(pending) > (6 if len(term) == 1 else 2):
                pending = flush()
            if len(term) == 1:
                pending += [coefficient, term[0]]
            else:
                pending = flush(term[0], coefficient, *term[1:])
        if len(pending) > 2 or pending[0] != 1 or constant:
            pending = flush()
        return int(pending[1])
