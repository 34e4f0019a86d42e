"""Follows every path through code that branches on its inputs, and merges what they return."""

import dis
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from fastrare.graph import hazards
from fastrare.graph.complex_numbers import Complex, choose
from fastrare.graph.nodes import Graph, Node, Untraceable

MOST_PATHS = 256
MOST_BRANCHES = 64  # along one path


class NoValue(Exception):
    """A path ends without a result."""


@dataclass
class _Fork:
    test: Node
    if_true: Any
    if_false: Any


class _Walk:
    """One run. It takes the given turns, and beyond them takes every test as true."""

    def __init__(self, turns: Sequence[bool]) -> None:
        self.turns, self.tests = list(turns), list[Node]()
        self._decided: dict[int, bool] = {}

    def __call__(self, test: Node) -> bool:
        if test.id not in self._decided:
            if len(self.tests) == MOST_BRANCHES:
                raise Untraceable(f"a path through it branches more than {MOST_BRANCHES} times")
            if len(self.tests) == len(self.turns):
                self.turns.append(True)
            self._decided[test.id] = self.turns[len(self.tests)]
            self.tests.append(test)
        return self._decided[test.id]


def follow(graph: Graph, run: Callable[[], list[Any]], may_branch: bool = True) -> list[Any]:
    """`run` gives as many expressions on each path. They are NaN where the code itself raises."""
    outer, outer_hazards, count, may_raise = graph.decide, graph.hazards, 0, False
    errors: list[BaseException] = []

    def explore(turns: list[bool], expected: list[int]) -> Any:
        nonlocal count, may_raise
        walk = _Walk(turns)
        graph.decide, graph.hazards = walk if may_branch else None, []
        try:
            if (count := count + 1) > MOST_PATHS:
                graph.decide = _refuse  # at its first `if`, so that the line can be named
            result: Any = [hazards.guarded(value, graph.hazards) for value in run()]
        except (Exception, SystemExit) as error:
            if not (walk.tests and _is_meant(error)):
                raise
            errors.append(error)
            result = None
        may_raise |= result is None or bool(graph.hazards)
        ids = [test.id for test in walk.tests]
        graph.paths.append(list(zip(ids, walk.turns, strict=False)))
        if ids[: len(expected)] != expected:
            raise Untraceable("it takes another path each time that it is called")
        for depth in range(len(ids) - 1, len(turns) - 1, -1):
            other = explore([*walk.turns[:depth], False], ids[: depth + 1])
            result = _Fork(walk.tests[depth], result, other)
        return result

    try:
        tree = explore([], [])
    finally:
        graph.decide, graph.hazards = outer, outer_hazards
    if (merged := _merged(tree)) is None:
        raise errors[0]
    for value in merged if may_raise else ():  # which also ends the code that called this
        hazards.note(Complex.of(value).real)
    return merged


def _refuse(test: Node) -> bool:
    raise Untraceable(f"its branches on the inputs make more than {MOST_PATHS} paths")


def _is_meant(error: BaseException) -> bool:
    """Whether real numbers would meet it too, as against a fault of tracing."""
    place = error.__traceback__
    while place and place.tb_next:
        place = place.tb_next
    if isinstance(error, NoValue | UnboundLocalError | SystemExit | ZeroDivisionError):
        return True
    if not place or place.tb_frame.f_globals["__name__"].startswith(
        ("fastrare.", "numpy", "scipy")
    ):
        return False
    return dis.opname[place.tb_frame.f_code.co_code[place.tb_lasti]] == "RAISE_VARARGS"


def _merged(tree: Any) -> list[Any] | None:
    if not isinstance(tree, _Fork):
        return tree
    first, second = _merged(tree.if_true), _merged(tree.if_false)
    if not (known := first or second):
        return None
    missing = [float("nan")] * len(known)
    if len(first or missing) != len(second or missing):
        raise Untraceable("it does not return the same outputs on every path")
    pairs = zip(first or missing, second or missing, strict=True)
    return [choose(tree.test, a, b) for a, b in pairs]
