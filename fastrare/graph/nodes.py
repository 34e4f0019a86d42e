"""Expression graphs over scalars. An expression is a `Node`, or a plain float where constant."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from fastrare.graph.ops import OPS

MAX_NODES = 200_000
BRANCHES = "it branches on the value of an input (np.where can be traced)"

# ("const", value), ("input", number), or an operation of ops.py or table.py and its operands' ids.
Row = tuple[Any, ...]


class Untraceable(BaseException):
    """g does something that a graph cannot express.

    Not an `Exception`, so that a `try` inside g cannot turn it into a wrong graph.
    """


class Oversize(Untraceable):
    def __init__(self) -> None:
        super().__init__(f"its graph passes the limit of {MAX_NODES:,} operations")


class Graph:
    """Rows in an order in which they can be computed. Equal expressions share one row."""

    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.limit = MAX_NODES
        self._ids: dict[Row, int] = {}
        # For a row that comes out of a sort: the sorted rows, and its place among them.
        self.ranks: dict[int, tuple[tuple[int, ...], int]] = {}
        # For a row that is written so as not to overflow: an earlier one with the plain formula.
        self.plain: dict[int, int] = {}
        # While paths.py follows a path through g: which way an `if` on this truth value goes.
        self.decide: Callable[[Node], bool] | None = None
        # On that path: values that are NaN where Python raises an error.
        self.hazards: list[Node] = []
        # Every path that was followed, as its tests' rows and which way each went.
        self.paths: list[list[tuple[int, bool]]] = []
        # The types of truth value that g may ask for their identity, as in `flag is True`.
        self.real_truths: tuple[type, ...] = ()
        self.ranges: dict[int, tuple[float, float]] = {}  # those that `bounds.range_of` has found

    def copy(self) -> "Graph":
        other = Graph()
        other.rows, other._ids, other.ranks = list(self.rows), dict(self._ids), dict(self.ranks)
        other.limit, other.plain = self.limit, dict(self.plain)
        return other

    def add(self, row: Row) -> int:
        rows = self.rows
        found = self._ids.setdefault(row, len(rows))
        if found == len(rows):
            if found >= self.limit:
                raise Oversize
            rows.append(row)
        return found

    def input(self, number: int) -> "Node":
        return Node(self, self.add(("input", number)))

    def id(self, value: "Expr") -> int:
        if isinstance(value, Node):
            return value.id
        # 0.0 and -0.0 are equal as keys, so zeros also carry their sign.
        number = float(value)
        return self.add(("const", number) if number else ("const", number, _sign(number)))

    def expr(self, id: int) -> "Expr":
        row = self.rows[id]
        return row[1] if row[0] == "const" else Node(self, id)


def _sign(zero: float) -> float:
    return float(np.copysign(1.0, zero))


def operands(row: Row) -> Row:
    return () if row[0] in ("const", "input") else row[1:]


def count_uses(graph: Graph, outputs: Iterable[int]) -> list[int]:
    """How many rows read each row on the way to `outputs`; 0 for those not needed."""
    uses = [0] * len(graph.rows)
    for id in outputs:
        uses[id] += 1
    for id in range(len(uses) - 1, -1, -1):
        if uses[id]:
            for operand in set(operands(graph.rows[id])):
                uses[operand] += 1
    return uses


class Node:
    """One row of a graph. Its operators rewrite nothing that would change the rounding."""

    __slots__ = ("graph", "id")

    def __init__(self, graph: Graph, id: int) -> None:
        self.graph = graph
        self.id = id

    def _with(self, op: str, other: "Expr") -> "Node":
        graph = self.graph
        id = other.id if type(other) is Node else graph.id(other)  # tracing spends its time here
        return Node(graph, graph.add((op, self.id, id)))

    def __add__(self, other: "Expr") -> "Node":
        return self._with("add", other) if type(other) is Node or other != 0 else self

    def __sub__(self, other: "Expr") -> "Node":
        return self._with("sub", other) if type(other) is Node or other != 0 else self

    def __mul__(self, other: "Expr") -> "Expr":
        if type(other) is Node:
            return self._with("mul", other)
        if other == 0 and self.graph.rows[self.id][0] == "input":  # anything else may be NaN
            return 0.0
        return self if other == 1 else self._with("mul", other)

    def __truediv__(self, other: "Expr") -> "Node":
        return self if other == 1 else self._with("div", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> "Expr":
        return apply("sub", other, self)

    def __rtruediv__(self, other: float) -> "Expr":
        return apply("div", other, self)

    def __neg__(self) -> "Expr":
        return apply("neg", self)

    def __bool__(self) -> bool:
        raise Untraceable(BRANCHES)


Expr = Node | float


def apply(op: Any, *args: Expr) -> Expr:
    """The operation as a node, or its value where every operand is constant."""
    for arg in args:
        if isinstance(arg, Node):
            graph = arg.graph
            return Node(graph, graph.add((op, *map(graph.id, args))))
    with np.errstate(all="ignore"):
        return float(OPS[op].function(*args))


def select(test: Expr, if_positive: Expr, otherwise: Expr) -> Expr:
    """Choose by `test` > 0. It is a comparison's 0 or 1, or the branches meet where it is 0."""
    if isinstance(test, Node):
        return apply("select", test, if_positive, otherwise)
    return if_positive if test > 0 else otherwise
