"""Bounds on a graph's values, for when only some inputs have been drawn.

Rounding is monotonic, so bounds computed by the same operations hold for the rounded values too.
Constant bounds are moved outward, so that they also hold for g itself, which may round otherwise.
"""

import math
from collections.abc import Collection
from typing import Any

from fastrare.graph.nodes import Expr, Graph, Node, Row, apply, count_uses, operands
from fastrare.graph.ops import BRANCHING, COMPARISONS, OPS
from fastrare.graph.table import Table

REACH = 9.5  # no normal of the generator lies beyond
OUTWARD = 1e-12  # relative: far more than NumPy and the engine can differ by in one operation
_ARITHMETIC = "add", "sub", "mul", "div"  # which give NaN only at a pole

Range = tuple[float, float]
Bounds = tuple[Expr, Expr]


def ranges(graph: Graph, outputs: Collection[int]) -> dict[int, Range] | None:
    """Of every value that `outputs` need, over all samples. None unless all are surely finite."""
    found: dict[int, Range] = {}
    for id, uses in enumerate(count_uses(graph, outputs)):
        if uses:
            row = graph.rows[id]
            low, high = _outward(row, _range(row, [found[arg] for arg in operands(row)]))
            if not -1e300 < low <= high < 1e300:
                return None
            found[id] = low, high
    return found


def range_of(value: Expr) -> Range:
    """Over all samples. Its ends may be infinite, and are NaN if the value may be."""
    if not isinstance(value, Node):
        return value, value
    graph, found, waiting = value.graph, value.graph.ranges, [value.id]
    while value.id not in found:
        row = _as_extreme(graph, graph.rows[waiting[-1]])
        if row[0] in COMPARISONS:
            found[waiting.pop()] = 0.0, 1.0
            continue
        args = row[2:] if row[0] == "select" else operands(row)
        if missing := [arg for arg in args if arg not in found]:
            waiting += missing
        else:
            found[waiting.pop()] = _open_range(graph, row, [found[arg] for arg in args])
    return found[value.id]


def may_rest(*values: Expr) -> bool:
    """Whether one may be constant on a whole region, as after a clamp, a test or a rounding."""
    nodes = [value for value in values if isinstance(value, Node)]
    waiting, seen = [node.id for node in nodes], set[int]()
    while waiting:
        op, *_ = row = nodes[0].graph.rows[waiting.pop()]
        if operands(row) and (
            op in BRANCHING or OPS[op].whole or (isinstance(op, Table) and op.op.flattens)
        ):
            return True
        waiting += (new := set(operands(row)) - seen)
        seen |= new
    return False


def _as_extreme(graph: Graph, row: Row) -> Row:
    """Python's `max` and `min` are traced as a choice between two values that were compared."""
    if row[0] == "select" and (test := graph.rows[row[1]])[0] in ("lt", "le"):
        return {test[1:]: ("min", *row[2:]), test[:0:-1]: ("max", *row[2:])}.get(row[2:], row)
    return row


def _open_range(graph: Graph, row: Row, args: list[Range]) -> Range:
    has_pole = row[0] == "div" and args[1][0] <= 0 <= args[1][1]
    rests_on_it = has_pole and (args[1] == (0, 0) or may_rest(graph.expr(row[2])))
    if rests_on_it or any(math.isnan(low) for low, _ in args):
        return math.nan, math.nan
    low, high = _range(row, [(0.0, 1.0), *args] if row[0] == "select" else args)
    if low <= high:
        return _outward(row, (low, high)) if math.isfinite(high - low) else (low, high)
    return (-math.inf, math.inf) if row[0] in _ARITHMETIC else (math.nan, math.nan)


def _outward(row: Row, bounds: Any) -> Any:
    if not operands(row) or OPS[row[0]].exact:
        return bounds
    low, high = bounds
    return (
        low if isinstance(low, Node) else low - OUTWARD * abs(low),
        high if isinstance(high, Node) else high + OUTWARD * abs(high),
    )


def _range(row: Row, args: list[Range]) -> Range:
    op = row[0]
    if op in ("const", "input"):
        return (row[1], row[1]) if op == "const" else (-REACH, REACH)
    if isinstance(op, Table):
        return op.span(*args[0])
    if (span := OPS[op].span) and not OPS[op].directions:
        return float(span[0]), float(span[1])
    if op == "select":
        return min(args[1][0], args[2][0]), max(args[1][1], args[2][1])
    if (bounds := _monotonic(row, args, args)) is not None:
        return bounds  # type: ignore[return-value]
    corners_suffice = op == "mul" or (op == "div" and not args[1][0] <= 0 <= args[1][1])
    if corners_suffice or (op == "pow" and args[0][0] >= 0):
        corners: list[float] = [apply(op, a, b) for a in args[0] for b in args[1]]  # type: ignore[misc]
        return min(corners), max(corners)
    return math.nan, math.nan


def _monotonic(row: Row, args: list[Bounds] | list[Range], sizes: list[Range]) -> Bounds | None:
    """Where each bound follows from one bound of each operand. `sizes` are the operands' ranges."""
    op, (low, high) = row[0], args[0]
    positive_product = op == "mul" and row[1] != row[2] and min(sizes[0][0], sizes[1][0]) >= 0
    if directions := (1, 1) if positive_product else OPS[op].directions:
        lows, highs = zip(
            *(arg[::way] for arg, way in zip(args, directions, strict=True)), strict=True
        )
        return apply(op, *lows), apply(op, *highs)
    if op == "abs" or (op == "mul" and row[1] == row[2]):
        least = apply("max", apply("max", low, -high), 0.0)
        most = apply("max", -low, high)
        return (least, most) if op == "abs" else (least * least, most * most)
    if op in ("mul", "div") and sizes[1][0] == sizes[1][1] != 0:
        ends = apply(op, low, args[1][0]), apply(op, high, args[1][0])
        return ends if sizes[1][0] > 0 else ends[::-1]
    return None


def upper_bound(
    graph: Graph, output: int, known: dict[int, Range], drawn: Collection[int]
) -> tuple[Graph, Expr]:
    """A new graph for the most that `output` can be, given the inputs that are `drawn`."""
    target = Graph()
    target.limit = 10 * graph.limit
    bounds: dict[int, Bounds] = {}
    for id, whole_range in known.items():
        row = graph.rows[id]
        args = [bounds[arg] for arg in operands(row)]
        exact: Expr | None = None
        if row[0] == "const":
            exact = row[1]
        elif row[0] == "input":
            exact = target.input(row[1]) if row[1] in drawn else None
        elif all(low is high for low, high in args):
            exact = apply(row[0], *(low for low, _ in args))
        if exact is not None:
            bounds[id] = exact, exact
        else:
            sizes = [known[arg] for arg in operands(row)]
            bounds[id] = _outward(row, (args and _monotonic(row, args, sizes)) or whole_range)
    return target, bounds[output][1]
