"""Reverse-mode differentiation, from a graph to more rows of the same graph."""

import math
from collections.abc import Callable

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Graph, apply, operands, select

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)


def _erf_slope(x: Expr) -> Expr:
    return 2 / math.sqrt(math.pi) * fn.exp(-(x * x))


# The derivative by each operand, given the result y and the operands.
_SLOPES: dict[str, Callable[..., tuple[Expr, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "sub": lambda y, a, b: (1.0, -1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (fn.divide(1.0, b), -fn.divide(y, b)),
    "pow": lambda y, a, b: (b * fn.power(a, b - 1), y * fn.log(a)),
    "atan2": lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)),
    "neg": lambda y, a: (-1.0,),
    "abs": lambda y, a: (select(a, 1.0, -1.0),),
    "sqrt": lambda y, a: (0.5 / y,),
    "cbrt": lambda y, a: (1 / (3 * y * y),),
    "exp": lambda y, a: (y,),
    "expm1": lambda y, a: (y + 1,),
    "log": lambda y, a: (1 / a,),
    "log1p": lambda y, a: (1 / (1 + a),),
    "sin": lambda y, a: (fn.cos(a),),
    "cos": lambda y, a: (-fn.sin(a),),
    "atan": lambda y, a: (1 / (1 + a * a),),
    "tanh": lambda y, a: (1 - y * y,),
    "asinh": lambda y, a: (1 / fn.sqrt(1 + a * a),),
    "expit": lambda y, a: (y * apply("expit", -a),),
    "erf": lambda y, a: (_erf_slope(a),),
    "erfc": lambda y, a: (-_erf_slope(a),),
    "ndtr": lambda y, a: (fn.exp(-0.5 * (a * a) - _LOG_ROOT_TAU),),
    "log_ndtr": lambda y, a: (fn.exp(-0.5 * (a * a) - _LOG_ROOT_TAU - y),),
    "ndtri": lambda y, a: (fn.exp(0.5 * (y * y) + _LOG_ROOT_TAU),),
    "gammaln": lambda y, a: (apply("digamma", a),),
}
_FLAT = {"lt", "le", "eq", "floor", "rint", "const", "input"}


def gradient(graph: Graph, output: Expr, dim: int) -> list[Expr]:
    """The derivative of `output` by each of the graph's inputs."""
    last = graph.id(output)
    adjoints: dict[int, Expr] = {last: 1.0}
    # A branch that is not taken may hold NaN, which must not leak out as 0 × NaN.
    in_branch: set[int] = set()
    for id in range(last, -1, -1):
        row = graph.rows[id]
        if id not in adjoints or row[0] in _FLAT:
            continue
        adjoint, args = adjoints[id], [graph.expr(operand) for operand in operands(row)]
        if row[0] in ("select", "min", "max"):
            shares = _branch_shares(row[0], adjoint, args)
        else:
            shares = [adjoint * slope for slope in _SLOPES[row[0]](graph.expr(id), *args)]
            if id in in_branch and row[0] not in ("add", "sub", "neg"):
                shares = [select(fn.absolute(adjoint), share, 0.0) for share in shares]
        if id in in_branch or row[0] in ("select", "min", "max"):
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
