"""Finds the samples that rounding could decide either way.

A graph and the NumPy code that it was traced from can differ in the last bits. For a smooth value
that hardly ever matters. But a clamp, a step or a saturating function makes a plateau, and if that
lies on a limit the last bit decides all its samples. So everything that follows a plateau is
computed twice, once with each result nudged. A comparison or a rounding that the nudges could
overturn is a tie, which is left to g itself. So is a sample that meets a hole in a table.
"""

from functools import reduce

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Graph, Node, apply, count_uses, operands
from fastrare.graph.ops import OPS
from fastrare.graph.table import Table

NUDGE = 1e-11  # relative: so far above rounding that nudges which partly cancel still exceed it
_KEEP_WHOLE = {*"add sub mul neg abs min max select".split()}


def tie_expression(graph: Graph, verdict: Expr, first: int) -> Expr:
    """1 at a tie on the way to `verdict`, and else 0.

    The rows before `first` make g's inputs, which the engine also computes for g itself.
    """
    if not isinstance(verdict, Node):
        return 0.0
    ops = {row[0] for row in graph.rows[first : verdict.id]} - {"const", "input"}
    discrete = {
        id
        for id, row in enumerate(graph.rows[:first])
        if isinstance(row[0], Table) and row[0].is_stairs
    }
    if not (
        discrete or any(isinstance(op, Table) or OPS[op].flattens or OPS[op].whole for op in ops)
    ):
        return 0.0
    nudged: dict[int, Expr] = {}
    # Rows that hold whole numbers, and so are exact.
    whole = {id for id in discrete if not (graph.rows[id][0].factors % 1).any()}
    ties: list[Expr] = []
    uses = count_uses(graph, [verdict.id])
    for id in range(first, verdict.id + 1):
        op, inputs = graph.rows[id][0], operands(graph.rows[id])
        if not (uses[id] and inputs):
            continue
        if isinstance(op, Table) and (margin := op.hole_margin(graph.expr(inputs[0]))) is not None:
            ties.append(fn.less_equal(margin, 0.0))
        follows_nudge = not nudged.keys().isdisjoint(inputs)
        if OPS[op].whole:
            whole.add(id)
            if follows_nudge and len(set(inputs)) == len(inputs):
                plain = [graph.expr(arg) for arg in inputs]
                ties.append(
                    _is_tie(op, plain, [nudged.get(arg, graph.expr(arg)) for arg in inputs])
                )
        elif (
            follows_nudge
            or OPS[op].flattens
            or any(arg in whole or arg in discrete for arg in inputs)
        ):
            if op in _KEEP_WHOLE and all(arg in whole or _is_whole(graph, arg) for arg in inputs):
                whole.add(id)
            else:
                value = apply(op, *(nudged.get(arg, graph.expr(arg)) for arg in inputs))
                nudged[id] = value * (1 + NUDGE * _scatter(id))
    return reduce(fn.maximum, ties) if ties else 0.0


def _is_whole(graph: Graph, id: int) -> bool:
    value = graph.expr(id)
    return isinstance(value, float) and value.is_integer() and abs(value) < 2**31


def _scatter(id: int) -> float:
    """From ±0.5 to ±1, with no pattern that could make two nudges cancel."""
    fraction = (id * id * 0.6180339887498949) % 1
    return fraction if fraction >= 0.5 else fraction - 1


def _is_tie(op: str, plain: list[Expr], nudged: list[Expr]) -> Expr:
    if len(plain) == 1 and (edge := OPS[op].edge):  # a rounding
        value, other, distance = plain[0], nudged[0], edge(apply, plain[0])
    else:
        value, other = plain[0] - plain[1], nudged[0] - nudged[1]
        distance = fn.absolute(value)
    clear = fn.maximum(fn.less_equal(fn.absolute(other - value), distance), fn.equal(other, value))
    return fn.equal(value, value) * (1 - clear)
