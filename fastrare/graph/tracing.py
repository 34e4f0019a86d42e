"""Traces a function, through copies of it in which more and more is swapped."""

import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

# Importing these fills the tracer's table of functions.
from fastrare.graph import array_functions, linear_algebra, masks, reductions, tabulation  # noqa: F401
from fastrare.graph.identity_tests import real_truths
from fastrare.graph.inspection import (
    at_line,
    is_users_module,
    reachable,
    reason_not_to_trace,
    special_methods,
    users_functions,
)
from fastrare.graph.leftovers import none_left_in
from fastrare.graph.nodes import Graph, Oversize, Untraceable
from fastrare.graph.paths import follow
from fastrare.graph.rebinding import Swaps, rebind

Function = Callable[..., Any]


def trace(graph: Graph, g: Function, per_point: bool, run: Callable[[Function], list[Any]]) -> Any:
    """`run` calls a function like g on fresh tracers, and lists the expressions that it returns."""
    names, objects = reachable(g)
    if reason := reason_not_to_trace(names, objects, per_point):
        raise Untraceable(reason)
    if implied := special_methods(objects):
        more, objects = reachable(g, implied)
        names |= more - implied
    graph.real_truths = real_truths(users_functions(objects))
    failures: list[BaseException] = []
    for swaps in Swaps:

        def run_copy(swaps: Swaps = swaps) -> list[Any]:
            with none_left_in(objects):
                return run(rebind(g, names, per_point, swaps))

        graph.paths = []
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                # Without stand-ins, `max` would branch.
                return follow(graph, run_copy, may_branch=swaps >= Swaps.FUNCTIONS)
        except (Untraceable, Exception, SystemExit) as error:
            failures.append(error)
            if isinstance(error, Oversize):
                break
    # The last attempt may get further, or may trip earlier over an array that is a tracer.
    telling = max(failures[1:] or failures, key=lambda e: [line for _, line in _users_lines(e)])
    raise Untraceable(_reason(failures[-1] if isinstance(failures[-1], Oversize) else telling))


def _users_lines(error: BaseException) -> list[tuple[str, int]]:
    """The files and lines of the user's code that were running, the outermost first."""
    return [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if is_users_module(frame.f_globals.get("__name__", ""))
    ]


def _reason(error: BaseException) -> str:
    cause = error.__cause__ or error.__context__
    if isinstance(error, Untraceable):
        reason = str(error)
    elif isinstance(cause, Untraceable):
        reason = str(cause)
    else:
        first_line = str(error).partition("\n")[0][:200]
        reason = f"tracing it raised {type(error).__name__}: {first_line}"
    for file, line in _users_lines(error)[-1:]:
        reason += at_line(file, line)
    return reason
