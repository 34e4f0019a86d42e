"""Traces a function: as it is, and else through copies in which more and more is swapped."""

import traceback
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

# Importing these fills the tracer's table of functions.
from fastrare.graph import array_functions, linear_algebra, masks, reductions, tabulation  # noqa: F401
from fastrare.graph.inspection import at_line, is_users_module
from fastrare.graph.nodes import Graph, Oversize, Untraceable
from fastrare.graph.paths import follow
from fastrare.graph.rebinding import rebind

Function = Callable[..., Any]


def trace(graph: Graph, g: Function, per_point: bool, run: Callable[[Function], list[Any]]) -> Any:
    """`run` calls a function like g on fresh tracers, and lists the expressions that it returns."""
    attempts: list[Callable[[], list[Any]]] = [
        lambda: run(g),
        lambda: follow(graph, lambda: run(rebind(g, per_point, all_arrays=False))),
        lambda: follow(graph, lambda: run(rebind(g, per_point, all_arrays=True))),
    ]
    failures: list[BaseException] = []
    for attempt in attempts:
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                return attempt()
        except (Untraceable, Exception) as error:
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
