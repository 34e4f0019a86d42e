"""A table of runs, as CSV or from HSPICE: a row for each, with a column for each input and output."""

import csv
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from fastrare.base.errors import InputError, unknown
from fastrare.base.text import read_text
from fastrare.definition.files import hspice
from fastrare.definition.files.cells import (
    MISSING,
    Rows,
    has_decimal_comma,
    header_and_rows,
    is_a_value,
    with_point,
)
from fastrare.definition.files.notation import Notation
from fastrare.definition.files.summaries import summary_row
from fastrare.models.spice.deck import TEMPERATURE

MOST_BYTES = 256 * 2**20
_UNIT = re.compile(r"\s+[\[(][^\[(]*[\])]$")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d{3}")
_NO_VALUE = *MISSING, "#value!", "#num!", "#div/0!", "failed"
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # not a spreadsheet's error, such as #REF!
_NUMBER = re.compile(r"[-+]?[.,]?\d(?!/)")


class RunTable:
    """The cells of such a file, by column.

    Columns are read as numbers only when they are asked for, so the others may hold anything.
    """

    def __init__(
        self,
        path: Path,
        input_names: Sequence[str],
        notation: Notation,
        labels: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """A column in `labels` holds one of its labels, and is read as that one's number."""
        text, self._notation = read_text(path, "table of runs", MOST_BYTES), notation
        self._labels = labels or {}
        is_hspice = hspice.is_measure_file(path, text)
        try:
            self.names, rows = (
                hspice.names_and_rows(text) if is_hspice else _rows(text, input_names)
            )
        except csv.Error as error:
            raise InputError(f"{error}.") from None
        if TEMPERATURE in input_names and TEMPERATURE not in self.names:
            self.names = [TEMPERATURE if n == hspice.TEMPERATURE else n for n in self.names]
        known = {name.casefold() for name in input_names}
        inputs = [i for i, name in enumerate(self.names) if name.casefold() in known]
        rows = _without_comments(rows, inputs)
        if (
            rows
            and inputs
            and not is_hspice
            and not any(is_a_value(_cell(rows[0][1], i)) for i in inputs)
        ):
            rows = rows[1:]  # of units
        self.places, self._rows = [f"line {line}" for line, _ in rows], [row for _, row in rows]
        self.has_other_lines = len(text.strip().split("\n")) > len(rows) + 1
        for place, row in zip(self.places, self._rows, strict=True):
            if any(row[len(self.names) :]):
                raise InputError(
                    f"{place} has more cells than the header. Is there a comma in a number?"
                )
        cells = (cell for row in self._rows for cell in row if "," in cell)
        self._commas = any(map(has_decimal_comma, cells))
        if not is_hspice:
            self._refuse_summaries(inputs, [line for line, _ in rows])
        for name in {hspice.TEMPERATURE, hspice.ALTER}.intersection(self.names) - known:
            for row in np.flatnonzero(np.diff(self[name]))[:1]:
                raise InputError(
                    f"On {self.places[row + 1]}, {name} changes, so these runs are not all of one circuit."
                )

    def _refuse_summaries(self, inputs: list[int], lines: list[int]) -> None:
        """Judged by the first input that varies."""
        column = next(
            (i for i in inputs if len({_cell(row, i) for row in self._rows[:9]}) > 1), None
        )
        if column is None:
            return
        cells = [_cell(row, column) for row in self._rows]
        values = np.array([self._number_or_nan(cell) for cell in cells])
        digits = [len(found[1]) if (found := re.search(r"[.,](\d+)$", c)) else 0 for c in cells]
        others = [i for i in range(len(self.names)) if i not in inputs]
        labels = [" ".join(_cell(row, i) for i in others).strip() for row in self._rows]
        gaps = [False, *(np.diff(lines) > 1)]
        if (row := summary_row(values, 0.5 * 0.1 ** np.array(digits), labels, gaps)) is not None:
            raise InputError(
                f"The row on {self.places[row]} ({', '.join(filter(None, self._rows[row]))[:80]}) "
                "looks like a summary of the others, and no observation. Take such rows out."
            )

    def _number_or_nan(self, cell: str) -> float:
        try:
            return self._number("", cell, "")
        except InputError:  # which is named when its column is read
            return math.nan

    def __getitem__(self, name: str) -> np.ndarray:
        """NaN where a cell is empty."""
        return np.array([read(cell) for cell, read in self.cells(name)])

    def cells(self, name: str) -> Iterator[tuple[str, Callable[[str], float]]]:
        """Each with what reads it, or a part of it, as a number."""
        if self.names.count(name) > 1:
            raise InputError(f"There are two columns {name!r}.")
        column = self.names.index(name)
        for place, row in zip(self.places, self._rows, strict=True):
            yield _cell(row, column), partial(self._number, name, place=place)

    def is_blank(self, name: str) -> np.ndarray:
        columns = [i for i, each in enumerate(self.names) if each == name]
        return np.array([not any(_cell(row, i) for i in columns) for row in self._rows], bool)

    def _number(self, name: str, cell: str, place: str) -> float:
        if labels := self._labels.get(name):
            if (label := cell.removeprefix("'").lower()) not in labels:
                raise unknown(f"{name} on {place}:", cell, labels)
            return labels.index(label)
        if cell.lower() in _NO_VALUE:
            return math.nan
        if self._commas and _DECIMAL_COMMA.fullmatch(cell):
            return float(cell.replace(",", "."))
        try:
            text = with_point(name, cell, self._commas)
            number = self._notation.read(text, name, self._notation.units.get(name))
        except InputError as error:
            raise InputError(f"On {place}: {error}") from None
        if number is None:
            raise InputError(f"On {place}, {name} is {cell!r}, which is not a number.")
        return number


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _without_comments(rows: Rows, inputs: list[int]) -> Rows:
    """A row that begins with # and has every input is data if the others are labelled so too."""
    marked = [(line, row) for line, row in rows if _COMMENT.match(row[0])]
    full = [
        (line, row)
        for line, row in marked
        if row[0][1:2].strip() and all(_NUMBER.match(_cell(row, i)) for i in inputs)
    ]
    if full and len(full) < len(rows) - len(marked):
        raise InputError(
            f"On line {full[0][0]}, {full[0][1][0]!r} may be a label or may make the row a comment. "
            "Take the # out, or put a space after it."
        )
    comments = {line for line, _ in marked} - {line for line, _ in full}
    return [(line, row) for line, row in rows if line not in comments]


def _rows(text: str, names: Sequence[str]) -> tuple[list[str], Rows]:
    wanted = {name.casefold() for name in names}

    def without_units(row: list[str]) -> list[str]:
        cells = (cell.strip().removeprefix("'").removeprefix("#").strip() for cell in row)
        return [cell if cell in names else _UNIT.sub("", cell) for cell in cells]

    def inputs_named(row: list[str]) -> int:
        return len(wanted & {cell.casefold() for cell in without_units(row)})

    header, rows = header_and_rows(text, inputs_named)
    if not inputs_named(header):
        raise InputError(f"No row is a header that names the inputs, such as {names[0]!r}.")
    return without_units(header), rows
