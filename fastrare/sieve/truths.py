"""An output that only says pass or fail has no slope. The margins of its comparisons have."""

import numpy as np

from fastrare.definition.event import Event
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr
from fastrare.sieve.sums import Sums

MOST_DEPTH = 200


def is_truth(sums: Sums, id: int) -> bool:
    return truth_margin(sums, id) is not None


def truth_margin(sums: Sums, id: int, depth: int = 0) -> Expr | None:
    """Negative where the row is 1 and positive where it is 0. None if it is no truth value."""
    op, *args = sums.graph.rows[id]
    if op in ("lt", "le"):
        return sums.graph.expr(args[0]) - sums.graph.expr(args[1])
    if depth > MOST_DEPTH or sums.range(id)[:2] != (0, 1):
        return None
    sums.spend(1)
    if op == "sub" and sums.graph.expr(args[0]) == 1:
        inner = truth_margin(sums, args[1], depth + 1)
        return None if inner is None else -inner
    if op not in ("mul", "min", "max"):
        return None
    a, b = (truth_margin(sums, arg, depth + 1) for arg in args)
    return None if a is None or b is None else fn.minimum(a, b) if op == "max" else fn.maximum(a, b)


def margin_behind(sums: Sums, output: Expr, event: Event) -> Expr | None:
    """For an event on one output that has two values: negative where it fails, and positive where not."""
    graph = sums.graph
    test, values = graph.id(output), [0.0, 1.0]
    if graph.rows[test][0] == "select":
        _, test, *choices = graph.rows[test]
        values = [graph.expr(id) for id in choices[::-1]]  # type: ignore[misc]
    if not all(isinstance(value, float) and value == value for value in values):
        return None
    fails = event.fails(np.repeat(np.array(values)[:, None], event.limits[0].column + 1, axis=1))
    if fails[0] == fails[1] or (margin := truth_margin(sums, test)) is None:
        return None
    return margin if fails[1] else -margin
