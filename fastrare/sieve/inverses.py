"""Turns a limit on a function into limits on its operands, so that the sums within it come out."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fastrare.backends import cpu
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Node, apply
from fastrare.graph.ops import OPS
from fastrare.sieve.sums import Sum, Sums
from fastrare.sieve.truths import is_truth
from fastrare.sieve.undefined import nan_margin

Options = list[list[Expr]]  # it holds only if, in one of these, all are at most 0

# Each is right on both sides of the function's own range too.
_INVERSES: dict[str, Callable[[Expr], Expr]] = {
    "sqrt": lambda y: y * fn.absolute(y),
    "cbrt": lambda y: y * y * y,
    "exp": lambda y: fn.log(fn.maximum(y, 0.0)),
    "expm1": lambda y: fn.log1p(fn.maximum(y, -1.0)),
    "log": fn.exp,
    "log1p": fn.expm1,
}
_ON_WHOLE_LINE = "atan tanh asinh expit erf erfc ndtr log_ndtr floor rint".split()
UNDERFLOW = 1e-300


def conditions(sums: Sums, value: Sum, atom: int) -> Options | None:
    """What must hold for `value` to be at most 0. None if no rule gets inside this atom."""
    own, rest = value.atoms[atom], value.without(atom)
    if not own:
        return None
    rule = _Rule(sums, atom, math.copysign(1.0, own), sums.expression(rest, -1 / own))
    op = sums.graph.rows[atom][0]
    if atom in sums.graph.ranks:
        return _ranked(sums, value, atom, rule)
    if op == "select":
        return rule.choice()
    if op in ("lt", "le") or (op == "mul" and is_truth(sums, atom)):
        return rule.truth() if rest.is_constant else None
    if op == "div" and rest.is_constant:
        return rule.multiplied_out()
    if not sums.is_wide_sum(rest) and (found := rule.undone() or rule.divided()):
        return found
    return rule.by_logarithms() if op in ("mul", "div") else None


def _ranked(sums: Sums, value: Sum, atom: int, rule: "_Rule") -> Options | None:
    """A place in a sorted list is a count of the items past the limit."""
    graph, rest = sums.graph, value.without(atom)
    if others := [id for id in rest.atoms if id in graph.ranks]:
        if len(others) > 1 or rest.atoms[others[0]] != value.atoms[atom]:
            return None
        base = sums.expression(rest.without(others[0]))  # a median, which lies between two places
        return [[base + Node(graph, id) * (2 * value.atoms[atom])] for id in (atom, *others)]
    ids, place = graph.ranks[atom]
    margins = [rule.margin(graph.expr(id)) for id in ids]
    needed = place + 1 if rule.sign > 0 else len(ids) - place
    if needed in (1, len(ids)):
        options = [[margin] for margin in margins] if needed == 1 else [margins]
    else:
        options = [[needed - 0.5 - sum(fn.less_equal(margin, 0.0) for margin in margins)]]
    return options + [[nan_margin(sums, id)] for id in ids]


class _Rule:
    """For an atom that is at most `limit`, or at least that if `sign` is negative."""

    def __init__(self, sums: Sums, atom: int, sign: float, limit: Expr) -> None:
        self._sums, self._graph, self._atom = sums, sums.graph, atom
        self._op, *self._ids = sums.graph.rows[atom]
        self._args = [sums.graph.expr(id) for id in self._ids]
        self.sign, self._limit = sign, limit

    def margin(self, value: Expr, limit: Expr | None = None, way: float = 1.0) -> Expr:
        return (value - (self._limit if limit is None else limit)) * (self.sign * way)

    def truth(self) -> Options:
        holds = [bool(self.margin(value) <= 0) for value in (0.0, 1.0)]  # type: ignore[operator]
        if holds[0] == holds[1]:
            return [[]] if holds[0] else []
        a, b = self._args
        if self._op == "mul":
            return [[0.5 - a, 0.5 - b]] if holds[1] else [[a - 0.5], [b - 0.5]]
        if holds[1]:
            return [[a - b]]
        return [[b - a], *([nan_margin(self._sums, id)] for id in self._ids)]

    def choice(self) -> Options:
        test, first, second = self._args
        edge = 0.5 if is_truth(self._sums, self._ids[0]) else 0.0
        options = [[edge - test, self.margin(first)], [test - edge, self.margin(second)]]
        return [*options, [nan_margin(self._sums, self._ids[0])]]

    def undone(self) -> Options | None:
        """A monotonic function."""
        op, a, limit = self._op, self._args[0], self._limit
        if op == "exp" and self.sign > 0:
            limit = fn.maximum(limit, UNDERFLOW)
        if op in _INVERSES:
            return [[self.margin(a, _INVERSES[op](limit))]]
        if op == "mul" and self._ids[0] == self._ids[1]:
            return [[self.margin(fn.absolute(a), fn.sqrt(fn.maximum(limit, 0.0)))]]
        if op == "pow" and isinstance(power := self._args[1], float) and not power.is_integer():
            root = apply("pow", fn.maximum(limit, 0.0), 1 / power)
            return [[self.margin(a, root, math.copysign(1.0, power))]]
        if op in _ON_WHOLE_LINE and isinstance(limit, float):
            way = self.sign * OPS[op].directions[0]
            return [[a * way - _last(lambda x: self.margin(apply(op, way * x)) <= 0)]]  # type: ignore[operator]
        return None

    def _sign_of(self, id: int) -> float:
        """0 unless it never changes, and is never 0."""
        low, high, _ = self._sums.range(id)
        return float((low > 0) - (high < 0))

    def divided(self) -> Options | None:
        """By a factor that has one sign and few directions."""
        if self._op not in ("mul", "div"):
            return None
        for kept, other in [(0, 1), (1, 0)][: 1 + (self._op == "mul")]:
            way = self._sign_of(self._ids[other])
            if way and not self._sums.is_wide(self._ids[other]) and self._is_sum(self._ids[kept]):
                scale = self._args[other]
                limit = fn.divide(self._limit, scale) if self._op == "mul" else self._limit * scale
                return [[self.margin(self._args[kept], limit, way)]]
        return None

    def _is_sum(self, id: int) -> bool:
        """Whether it is wide, and no product of narrow factors."""
        return any(self._sums.is_wide(factor) for factor, _ in factors_of(self._sums, id, 1.0))

    def multiplied_out(self) -> Options:
        top, bottom = self._args
        low, high, _ = self._sums.range(self._ids[1])
        margin = self.margin(top, self._limit * bottom)
        if low >= 0 or high <= 0:
            return [[margin if low >= 0 else -margin]]
        return [[-bottom, margin], [bottom, -margin]]

    def by_logarithms(self) -> Options | None:
        """If L ≤ R and L is positive at the origin, |L| ≤ |R| or a factor of L has changed sign."""
        graph, sides = self._graph, [self._atom, self._graph.id(self._limit)]
        left, right = sides if self.sign > 0 else sides[::-1]
        origin = np.zeros((1, self._sums.dim))
        at_origin = cpu.Kernel(graph, [graph.expr(left), graph.expr(right)])(origin)[0]
        if at_origin[0] <= 0:  # then take −R ≤ −L
            left, right, at_origin = right, left, -at_origin[::-1]
        factors = [*factors_of(self._sums, left, 1.0)]
        if not at_origin[0] > 0 or len(factors) + len([*factors_of(self._sums, right, 1.0)]) < 3:
            return None
        total: Expr = 0.0
        for id, power in (*factors, *factors_of(self._sums, right, -1.0)):
            total = total + log_size(self._sums, id) * power
        unsigned = [id for id, _ in factors if graph.rows[id][0] not in ("const", "exp")]
        unsigned = [id for id in dict.fromkeys(unsigned) if self._sums.range(id)[0] < 0]
        nodes = [graph.expr(id) for id in unsigned]
        signs = np.sign(cpu.Kernel(graph, nodes)(origin)[0]).tolist() if nodes else []
        return [[total], *([node * sign] for node, sign in zip(nodes, signs, strict=True))]


def log_size(sums: Sums, id: int) -> Expr:
    row, value = sums.graph.rows[id], sums.graph.expr(id)
    if row[0] == "exp":
        return sums.graph.expr(row[1])
    return fn.log(value if sums.range(id)[0] >= 0 else fn.absolute(value))


def factors_of(
    sums: Sums, root: int, power: float, keeps_sign: bool = False
) -> Iterator[tuple[int, float]]:
    """Rows whose sizes, to these powers, multiply to the size of `root`.

    With `keeps_sign`, `root` is positive where they all are.
    """
    waiting = [(root, power)]
    while waiting:
        sums.spend(1)
        id, power = waiting.pop()
        op, *args = sums.graph.rows[id]
        exponent = sums.graph.expr(args[1]) if op == "pow" else None
        if op == "mul" and args[0] == args[1]:
            waiting.append((args[0], 2 * power))
        elif op in ("mul", "div"):
            waiting += (args[0], power), (args[1], power if op == "mul" else -power)
        elif op in ("abs", "sqrt", "cbrt") or (op == "neg" and not keeps_sign):
            waiting.append((args[0], power / {"sqrt": 2, "cbrt": 3}.get(op, 1)))
        elif isinstance(exponent, float):
            waiting.append((args[0], power * exponent))
        else:
            yield id, power


def _last(holds: Callable[[float], bool]) -> float:
    """Just past the largest x at which it holds, if it does so up to there."""
    low, high = -1e300, 1e300
    if holds(high) or not holds(low):
        return math.inf if holds(high) else -math.inf
    while high - low > 1e-13 * abs(high) + UNDERFLOW:
        middle = math.sinh((math.asinh(low) + math.asinh(high)) / 2)
        if not low < middle < high:
            break
        low, high = (middle, high) if holds(middle) else (low, middle)
    return high
