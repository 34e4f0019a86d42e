"""A CSV table of runs: a row for each, with a column for each input and output."""

import csv
import io
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastrare.definition.files.cells import DELIMITERS, MISSING, has_decimal_comma, with_point
from fastrare.errors import InputError
from fastrare.text import read_text, spice_number

MOST_BYTES = 256 * 2**20
MOST_TITLE_ROWS = 50
_UNIT = re.compile(r"\s+[\[(][^\[(]*[\])]$")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d{3}")
_NO_VALUE = *MISSING, "#value!", "#num!", "#div/0!", "failed"
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")  # not a spreadsheet's error, such as #REF!


class RunTable:
    """Columns are read as numbers only when they are asked for, so the others may hold anything."""

    def __init__(self, path: Path, input_names: Sequence[str]) -> None:
        text = read_text(path, "table of runs", MOST_BYTES)
        try:
            self.names, rows = _rows(text, input_names)
        except csv.Error as error:
            raise InputError(f"{error}.") from None
        known = {name.casefold() for name in input_names}
        inputs = [i for i, name in enumerate(self.names) if name.casefold() in known]
        if rows and not any(re.match(r"[-+]?[.,]?\d(?!/)", _cell(rows[0][1], i)) for i in inputs):
            rows = rows[1:]  # of units
        self.places, self._rows = [f"line {line}" for line, _ in rows], [row for _, row in rows]
        for place, row in zip(self.places, self._rows, strict=True):
            if any(row[len(self.names) :]):
                raise InputError(
                    f"{place} has more cells than the header. Is there a comma in a number?"
                )
        cells = (cell for row in self._rows for cell in row if "," in cell)
        self._commas = any(map(has_decimal_comma, cells))

    def __getitem__(self, name: str) -> np.ndarray:
        """NaN where a cell is empty."""
        if self.names.count(name) > 1:
            raise InputError(f"There are two columns {name!r}.")
        column = self.names.index(name)
        pairs = zip(self.places, self._rows, strict=True)
        return np.array([self._number(name, _cell(row, column), place) for place, row in pairs])

    def is_blank(self, name: str) -> np.ndarray:
        column = self.names.index(name)
        return np.array([not _cell(row, column) for row in self._rows], bool)

    def _number(self, name: str, cell: str, place: str) -> float:
        if cell.lower() in _NO_VALUE:
            return math.nan
        if cell.lower().lstrip("+-") in ("inf", "infinity"):
            return float(cell)
        if self._commas and _DECIMAL_COMMA.fullmatch(cell):
            return float(cell.replace(",", "."))
        try:
            number = spice_number(with_point(name, cell, self._commas))
        except InputError as error:
            raise InputError(f"On {place}: {error}") from None
        if number is None:
            raise InputError(f"On {place}, {name} is {cell!r}, which is not a number.")
        return number


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _rows(text: str, names: Sequence[str]) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header is the first row that names most inputs; whatever stands above it is a title."""
    wanted, best = {name.casefold() for name in names}, (0, 0, DELIMITERS[0])

    def reader(delimiter: str) -> Any:
        return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)

    def header(row: list[str]) -> list[str]:
        cells = (cell.strip().removeprefix("'").removeprefix("#").strip() for cell in row)
        return [cell if cell in names else _UNIT.sub("", cell) for cell in cells]

    for delimiter in DELIMITERS:
        for index, row in zip(range(MOST_TITLE_ROWS), reader(delimiter), strict=False):
            count = len(wanted & {cell.casefold() for cell in header(row)})
            best = max(best, (count, -index, delimiter), key=lambda each: each[:2])
    if not best[0]:
        raise InputError(f"No row is a header that names the inputs, such as {names[0]!r}.")
    lines = reader(best[2])
    rows = [(lines.line_num, [cell.strip() for cell in row]) for row in lines]
    (_, first), *rest = rows[-best[1] :]
    return header(first), [
        (line, row)
        for line, row in rest
        if any(row) and row != first and not _COMMENT.match(row[0])
    ]
