"""Reverse-mode differentiation, from a graph to more rows of the same graph."""

from functools import partial

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Graph, apply, operands, select
from fastrare.graph.ops import BRANCHING, OPS


def _apply(op: str, *args: Expr) -> Expr:
    """As the tracer would write it: a whole power is a product."""
    return fn.UFUNCS.get(OPS[op].ufunc, partial(apply, op))(*args)


def gradient(graph: Graph, output: Expr, dim: int) -> list[Expr]:
    """The derivative of `output` by each of the graph's inputs."""
    last = graph.id(output)
    adjoints: dict[int, Expr] = {last: 1.0}
    # A branch that is not taken may hold NaN, which must not leak out as 0 × NaN.
    in_branch: set[int] = set()
    for id in range(last, -1, -1):
        row = graph.rows[id]
        if id not in adjoints or not operands(row) or OPS[row[0]].whole:
            continue
        adjoint, args = adjoints[id], [graph.expr(operand) for operand in operands(row)]
        if (slopes := OPS[row[0]].slopes) is None:
            shares = _branch_shares(row[0], adjoint, args)
        else:
            shares = [adjoint * slope for slope in slopes(_apply, graph.expr(id), *args)]
            if id in in_branch and row[0] not in ("add", "sub", "neg"):
                shares = [select(fn.absolute(adjoint), share, 0.0) for share in shares]
        if id in in_branch or row[0] in BRANCHING:
            in_branch.update(operands(row))
        for operand, share in zip(operands(row), shares, strict=True):
            if share != 0:
                adjoints[operand] = adjoints.get(operand, 0.0) + share
    return [adjoints.get(graph.input(i).id, 0.0) for i in range(dim)]


def _branch_shares(op: str, adjoint: Expr, args: list[Expr]) -> list[Expr]:
    if op == "select":
        return [0.0, select(args[0], adjoint, 0.0), select(args[0], 0.0, adjoint)]
    second_wins = fn.less(*args) if op == "max" else fn.less(*reversed(args))
    return [select(second_wins, 0.0, adjoint), select(second_wins, adjoint, 0.0)]
