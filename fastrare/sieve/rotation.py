"""A graph sees its inputs through linear forms. An orthonormal basis of those has often few axes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.graph.nodes import Row, operands
from fastrare.sieve.sums import REACH, ULP, Sum, Sums

DEPENDENT = 1e-11  # a form whose remainder is under this share of it gets no axis of its own

Form = dict[int, float]  # factors by the input's number


@dataclass(frozen=True)
class Basis:
    """Orthonormal directions among the inputs."""

    columns: np.ndarray  # the inputs that it involves, in order
    matrix: np.ndarray  # (axes, columns)

    def __len__(self) -> int:
        return len(self.matrix)

    @classmethod
    def empty(cls) -> "Basis":
        return cls(np.empty(0, int), np.empty((0, 0)))

    def on(self, columns: np.ndarray) -> np.ndarray:
        """The matrix on more columns."""
        wider = np.zeros((len(self), len(columns)))
        wider[:, np.searchsorted(columns, self.columns)] = self.matrix
        return wider

    def extended(self, forms: Sequence[Form], most: int) -> "Basis | None":
        """So that it spans these too. None if that takes over `most` axes."""
        columns = np.array(sorted({*self.columns.tolist(), *(n for f in forms for n in f)}), int)
        matrix = self.on(columns)
        for form in forms:
            rest = dense(form, columns)
            rest /= np.abs(rest).max()
            size = np.linalg.norm(rest)
            for _ in range(2):  # the second pass takes out the first one's rounding
                rest = rest - (matrix @ rest) @ matrix
            if np.linalg.norm(rest) > DEPENDENT * size:
                if len(matrix) == most:
                    return None
                matrix = np.vstack([matrix, rest / np.linalg.norm(rest)])
        return Basis(columns, matrix)

    @cached_property
    def skew(self) -> float:
        """A bound on its distance from a basis that is exactly orthonormal."""
        return skew_of(self.matrix)


def skew_of(matrix: Any) -> float:
    """`matrix` is dense or sparse."""
    sizes = abs(matrix)
    if (
        ((sizes == 1).sum(axis=1) == 1).all()
        and ((sizes != 0).sum(axis=0) <= 1).all()
        and ((sizes != 0).sum() == matrix.shape[0])
    ):
        return 0.0
    gram = matrix @ matrix.T
    off = abs(gram).sum() - abs(gram.diagonal()).sum() + np.abs(gram.diagonal() - 1).sum()
    longest = (sizes != 0).sum(axis=1).max()
    return float(2 * (off + (longest + matrix.shape[0]) * ULP * (sizes @ sizes.T).sum()))


def dense(form: Form, columns: np.ndarray) -> np.ndarray:
    vector = np.zeros(len(columns))
    vector[np.searchsorted(columns, list(form))] = list(form.values())
    return vector


class Unrolled:
    """The rows that some sums rest on, with every run of additions merged into one."""

    def __init__(self, sums: Sums, outputs: Sequence[Sum]) -> None:
        rows = sums.graph.rows
        self._outputs = outputs
        self._rows: dict[int, Row | Sum] = {}
        waiting = [atom for output in outputs for atom in output.atoms]
        while waiting:
            if (id := waiting.pop()) in self._rows:
                continue
            if rows[id][0] == "input" or sums.is_additive(id):
                self._rows[id] = merged = sums.of(id)
                waiting += merged.atoms
            else:
                self._rows[id] = rows[id]
                waiting += operands(rows[id])
        sums.spend(len(self._rows))
        self._rows = dict(sorted(self._rows.items()))

    def __len__(self) -> int:
        return len(self._rows) + len(self._outputs)

    @cached_property
    def forms(self) -> list[Form]:
        """Those with the fewest inputs first, as boxes fit them best."""
        merged = [row for row in (*self._rows.values(), *self._outputs) if isinstance(row, Sum)]
        return sorted((row.inputs for row in merged if row.inputs), key=len)

    def rotated(self, basis: Basis, skew: float | None = None, span: int = 0) -> "Rotated":
        """If `basis` is part of a larger one, `skew` is that one's, and `span` its number of columns."""
        rows: list[Row] = [("input", axis) for axis in range(len(basis))]
        places: dict[int, int] = {}
        longest = REACH * np.sqrt(max(span, len(basis.columns)))  # of a point within the reach
        skew = basis.skew if skew is None else skew

        def merged(value: Sum) -> Row:
            terms: list[Any] = []
            radius = value.radius
            if value.inputs:
                form = dense(value.inputs, basis.columns)
                along = basis.matrix @ form
                rest = np.abs(form - along @ basis.matrix).sum()
                if rest or skew:
                    rounding = (len(basis) + 2) * ULP * (np.abs(along) @ np.abs(basis.matrix)).sum()
                    radius += 1.01 * (
                        REACH * (rest + rounding) + skew * np.abs(along).sum() * longest
                    )
                terms = [
                    x for axis, own in enumerate(along.tolist()) if own for x in (own, 0.0, axis)
                ]
            for atom, own in value.atoms.items():
                terms += own, value.radii.get(atom, 0.0), places[atom]
            return "dot", value.constant, float(radius), *terms

        for id, row in self._rows.items():
            places[id] = len(rows)
            if isinstance(row, Sum):
                rows.append(merged(row))
            else:
                rows.append(
                    row[:2] if row[0] == "const" else (row[0], *(places[a] for a in row[1:]))
                )
        rows += map(merged, self._outputs)
        return Rotated(
            tuple(rows), tuple(range(len(rows) - len(self._outputs), len(rows))), len(basis)
        )


@dataclass(frozen=True)
class Rotated:
    """Rows on the axes of a basis. Equal ones can share a paving."""

    rows: tuple[Row, ...]
    outputs: tuple[int, ...]
    axes: int

    def greatest(self, of: Iterable[int] | None = None) -> "Rotated":
        """With one output in place of all."""
        rows, (last, *others) = list(self.rows), of or self.outputs
        for other in others:
            rows.append(("max", last, other))
            last = len(rows) - 1
        return Rotated(tuple(rows), (last,), self.axes)

    @cached_property
    def enclosure(self) -> _engine.Enclosure:
        return _engine.Enclosure(list(self.rows), self.outputs, self.axes)

    @cached_property
    def cost(self) -> int:
        """Of one evaluation, in steps."""
        return sum(max(len(row) // 3, 1) if row[0] == "dot" else 3 for row in self.rows)

    @cached_property
    def _program(self) -> _engine.Program:
        rows: list[Row] = []
        for row in self.rows:
            if row[0] != "dot":
                rows.append(row)
            elif len(row) == 3:
                rows.append(("const", float(row[1])))
            else:
                terms = zip(row[3::3], row[5::3], strict=True)
                rows.append(("dot", float(row[1]), *(x for term in terms for x in term)))
        return _engine.Program(rows, self.outputs)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return cpu.backend().evaluate(self._program, points)
