"""Where a value may be NaN. The sieve must hold those samples too, as a golden run stops at one."""

from functools import reduce

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, count_uses, operands
from fastrare.graph.ops import COMPARISONS
from fastrare.graph.table import Table
from fastrare.sieve.sums import Sums

NOWHERE = 1.0
OVERFLOW = 700.0  # of an exponential's argument
LARGEST = 1e300
_LEAST_OPERAND = {"sqrt": 0.0, "log": 0.0, "log1p": -1.0, "ndtri": 0.0, "pow": 0.0}


def nan_margin(sums: Sums, root: int) -> Expr:
    """It is at most 0, or NaN, wherever the row is NaN, but for a set with no mass such as a pole."""
    graph = sums.graph
    if not sums.range(root)[2]:
        return NOWHERE
    margins: dict[int, Expr] = {}
    sums.spend(len(graph.rows) // 20)
    for id, uses in enumerate(count_uses(graph, [root])):
        row = graph.rows[id]
        if not uses or row[0] in COMPARISONS:
            continue
        found = [margins[arg] for arg in operands(row) if arg in margins]
        if row[0] == "select":
            found = _in_branches(sums, id, margins)
        if found := found + _own_margins(sums, id):
            margins[id] = reduce(fn.minimum, found)
    return margins.get(root, NOWHERE)


def _in_branches(sums: Sums, id: int, margins: dict[int, Expr]) -> list[Expr]:
    """A choice hides a NaN in the branch that it does not take."""
    _, test, first, second = sums.graph.rows[id]
    taken = fn.less(0.0, sums.graph.expr(test))
    sides = (first, 0.5 - taken), (second, taken - 0.5)
    return [fn.maximum(is_taken, margins[arg]) for arg, is_taken in sides if arg in margins]


def _own_margins(sums: Sums, id: int) -> list[Expr]:
    """Where the operation makes a NaN, or an infinity on a whole region, from which one may follow."""
    graph = sums.graph
    op, *_ = row = graph.rows[id]
    if op == "const":
        return [-1.0] if row[1] != row[1] else []
    if not (args := operands(row)):
        return []
    low, high, _ = sums.range(args[0])
    value, found = graph.expr(args[0]), []
    if isinstance(op, Table) and (margin := op.nan_margin(value, low, high)) is not None:
        found.append(margin)
    is_whole_power = op == "pow" and isinstance(b := graph.expr(args[1]), float) and b.is_integer()
    if op in _LEAST_OPERAND and low < _LEAST_OPERAND[op] and not is_whole_power:
        found.append(value - _LEAST_OPERAND[op])
    if op == "ndtri" and high > 1:
        found.append(1 - value)
    if op in ("exp", "expm1") and high > OVERFLOW:
        found.append(OVERFLOW - value)
    if op in ("log", "div") and _may_rest_at_zero(sums, args[-1]):
        found.append(fn.absolute(graph.expr(args[-1])))
    own, *others = (max(map(abs, sums.range(each)[:2])) for each in (id, *args))
    if op in ("mul", "pow") and own > LARGEST >= max(others):
        found.append(LARGEST - fn.absolute(graph.expr(id)))
    return found


def _may_rest_at_zero(sums: Sums, root: int) -> bool:
    """Whether it may be 0 on a whole region, as after a clamp, and not only where it crosses."""
    low, high, _ = sums.range(root)
    if not low <= 0 <= high:
        return False
    waiting, seen = [root], {root}
    while waiting:
        row = sums.graph.rows[waiting.pop()]
        if row[0] in ("min", "max", "select", "floor", "rint", *COMPARISONS):
            return True
        if isinstance(row[0], Table) and row[0].op.flattens:
            return True
        new = set(operands(row)) - seen
        sums.spend(len(new))
        waiting += new
        seen |= new
    return False
