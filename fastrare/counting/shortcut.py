"""Skips the inputs of a sample that is already sure to be safe.

A sample is a function of its number, so one that the first inputs do not settle is simply drawn
again in full, in float64. The count is therefore that of the full evaluation.
"""

import os
from collections.abc import Sequence

import numpy as np

from fastrare.backends import cpu
from fastrare.backends.screen import Screen, best_screen
from fastrare.graph.bounds import ranges, upper_bound
from fastrare.graph.nodes import Expr, Graph, Node

RECHECK_COSTS = 6, 14  # of a sample in float64, in samples of the fine screen and of the rough one
WORTHWHILE = 0.8
MOST_ROWS = 20_000
PILOT = 4096


def shortcut(
    graph: Graph, fails: Expr, outputs: Sequence[Expr], dim: int, rough: bool
) -> Screen | None:
    """A screen on a few of the inputs, if that pays and none of the `outputs` can be NaN."""
    if os.environ.get("FASTRARE_SKIP") == "0" or dim < 3 or len(graph.rows) > MOST_ROWS:
        return None
    known = ranges(graph, [graph.id(value) for value in (fails, *outputs)])
    if known is None:
        return None
    pairs, points = (dim + 1) // 2, cpu.draw_normals(np.random.default_rng(0), PILOT, dim)
    best, best_cost, recheck_cost = None, WORTHWHILE, RECHECK_COSTS[rough]
    for order in (range(2 * pairs), range(2 * pairs - 1, -1, -1)):
        # From the most inputs down: where many cannot settle enough samples, fewer cannot either.
        for count in sorted({max(int(pairs * 0.75 * 0.82**k), 1) for k in range(16)}, reverse=True):
            target, may_fail = upper_bound(graph, graph.id(fails), known, set(order[: 2 * count]))
            if not isinstance(may_fail, Node):
                break
            open_share = float(cpu.Kernel(target, [may_fail])(points).mean())
            if (cost := count / pairs + recheck_cost * open_share) < best_cost:
                best, best_cost = (target, may_fail), cost
            if recheck_cost * open_share > best_cost:
                break
    screen = best and best_screen(*best, dim, True, rough)
    return screen if screen and screen.program is not None else None
