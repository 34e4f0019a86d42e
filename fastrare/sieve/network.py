"""Rewrites some conditions as a network of sites: each a function of one operand, which is a sum
of inputs and of earlier sites' values.

Any graph has that form. A product is a difference of two squares, or the exponential of a sum of
logarithms, and max(a, b) is b + max(a − b, 0).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Row, operands
from fastrare.sieve.curves import ZERO, Curve
from fastrare.sieve.inverses import factors_of, log_size
from fastrare.sieve.rotation import Basis, dense
from fastrare.sieve.sums import Sum, Sums
from fastrare.sieve.truths import is_truth

MOST_SITES = 420
PILOT = 64


class NoNetwork(Exception):
    """It would have too many sites, or an operation has no such form."""


@dataclass(frozen=True)
class Network:
    """The operands are `constants` + `linear` · coordinates + `weights` · values.

    The last sites have no value: they are the conditions, whose operands are at most 0.
    """

    basis: Basis
    curves: list[Curve]
    constants: np.ndarray
    linear: np.ndarray
    weights: np.ndarray  # strictly lower triangular
    ranges: np.ndarray  # (sites, 2): of the operands, wherever all conditions hold
    _operands: cpu.Kernel
    _dim: int

    def operands(self, coordinates: np.ndarray) -> np.ndarray:
        """As the graph itself computes them."""
        points = np.zeros((self._dim, len(coordinates)))
        points[self.basis.columns] = self.basis.matrix.T @ coordinates.T
        return self._operands(points.T)


def network_of(sums: Sums, conditions: Sequence[Sum]) -> Network:
    builder = _Builder(sums)
    totals = [builder.in_sites(each) for each in conditions]
    all_operands = [*builder.operands, *totals]
    forms = [each.inputs for each in all_operands if each.inputs]
    if not (basis := Basis.empty().extended(sorted(forms, key=len), len(forms))):
        raise NoNetwork
    weights = np.zeros((len(all_operands),) * 2)
    for row, operand in zip(weights, all_operands, strict=True):
        row[list(operand.atoms)] = list(operand.atoms.values())
    constants = np.array([each.constant for each in all_operands])
    linear = np.array([dense(each.inputs, basis.columns) for each in all_operands]) @ basis.matrix.T
    if not all(np.isfinite(part).all() for part in (constants, linear, weights)):
        raise NoNetwork
    kernel = cpu.Kernel(sums.graph, [*builder.bases, *map(sums.expression, conditions)])
    ranges = [sums.range(sums.graph.id(base))[:2] for base in builder.bases]
    ranges += [(-np.inf, 0.0)] * len(totals)
    curves = [*builder.curves, *[ZERO] * len(totals)]
    return Network(basis, curves, constants, linear, weights, np.array(ranges), kernel, sums.dim)


class _Builder:
    """The atoms of the sums that it gives are sites, by their number."""

    def __init__(self, sums: Sums) -> None:
        self._sums, self._graph = sums, sums.graph
        self.curves: list[Curve] = []
        self.bases: list[Expr] = []  # each site's operand, in the graph
        self.operands: list[Sum] = []
        self._known: dict[int, Sum] = {}
        self._met = 0

    def in_sites(self, value: Sum) -> Sum:
        total = Sum(value.constant, dict(value.inputs))
        for atom, factor in value.atoms.items():
            part = self._atom(atom)
            total.constant += factor * part.constant
            for terms, more in (total.inputs, part.inputs), (total.atoms, part.atoms):
                for key, own in more.items():
                    terms[key] = terms.get(key, 0.0) + factor * own
        total.inputs = {number: own for number, own in total.inputs.items() if own}
        return total

    def _atom(self, id: int) -> Sum:
        if id not in self._known:
            base = self._sums.base(id)
            if base == id:
                self._known[id] = self._row(self._graph.id(self._rewritten(id)))
            else:
                self._known[id] = self._site(id, base)
        return self._known[id]

    def _row(self, id: int) -> Sum:
        return self.in_sites(self._sums.of(id))

    def _site(self, id: int, base: int) -> Sum:
        self._met += 1
        if self._met > MOST_SITES:
            raise NoNetwork
        self.operands.append(self._row(base))
        self.curves.append(self._curve(id, base))
        self.bases.append(self._graph.expr(base))
        return Sum(atoms={len(self.curves) - 1: 1.0})

    def _curve(self, id: int, base: int) -> Curve:
        rows, between, waiting = self._graph.rows, {base, id}, [id]
        while waiting:
            waiting += (new := set(operands(rows[waiting.pop()])) - between)
            between |= new
        self._sums.spend(len(between))
        places = {old: new for new, old in enumerate([base, *sorted(between - {base})])}
        own: list[Row] = [("input", 0)]
        for old in list(places)[1:]:
            op, *args = rows[old]
            own.append((op, args[0]) if op == "const" else (op, *(places[arg] for arg in args)))
        return Curve(tuple(own))

    def _rewritten(self, id: int) -> Expr:
        """An operation on several operands that vary, by sums and functions of one."""
        op, *ids = self._graph.rows[id]
        a, b, *rest = map(self._graph.expr, ids)
        if op in ("min", "max"):
            return b + (fn.minimum if op == "min" else fn.maximum)(a - b, 0.0)
        if op in ("lt", "le"):
            return (fn.less if op == "lt" else fn.less_equal)(a - b, 0.0)
        if op == "select":
            taken = a if is_truth(self._sums, ids[0]) else fn.less(0.0, a)
            return rest[0] + self._by_squares(taken, b - rest[0])
        if op == "pow" and self._sums.range(ids[0])[0] > 0:
            return fn.exp(b * fn.log(a))
        if op not in ("mul", "div"):
            raise NoNetwork
        factors = [*factors_of(self._sums, id, 1.0, keeps_sign=True)]
        if all(self._sums.range(factor)[0] > 0 for factor, _ in factors):
            return fn.exp(sum((log_size(self._sums, f) * power for f, power in factors), 0.0))
        return self._by_squares(a, b if op == "mul" else fn.divide(1.0, b))

    def _by_squares(self, a: Expr, b: Expr) -> Expr:
        """a·b. Any centres and scales give it, and typical ones keep the squares small."""
        self._sums.spend(len(self._graph.rows) // 10)
        pilot = np.random.default_rng(0).standard_normal((PILOT, self._sums.dim))
        values = np.nan_to_num(cpu.Kernel(self._graph, [a, b])(pilot), posinf=0, neginf=0)
        centres = np.median(values, axis=0)
        spreads = np.abs(values - centres).mean(axis=0)
        (a0, b0), (a1, b1) = centres.tolist(), np.where(spreads > 0, spreads, 1.0).tolist()
        p, q = (a - a0) / a1, (b - b0) / b1
        plus, minus = p + q, p - q
        return (plus * plus - minus * minus) * (a1 * b1 / 4) + (a - a0) * b0 + b * a0
