"""A CSV table of inputs: a row for each, with a column for each parameter."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

from fastrare.base.errors import InputError, unknown
from fastrare.base.text import read_text
from fastrare.definition.files.cells import (
    MISSING,
    Rows,
    has_decimal_comma,
    header_and_rows,
    is_a_value,
    with_point,
)
from fastrare.definition.files.entries import plain
from fastrare.definition.files.inputs import PARAMETERS, read_input, scipy_parameters
from fastrare.definition.files.notation import Notation

MOST_BYTES = 16 * 2**20
_COLUMNS = [
    "name",
    "distribution",
    "value",
    "maximum_of",
    *dict.fromkeys(p for names in PARAMETERS.values() for p in names),
]
_IN_ITS_UNITS = {"value", "mean", "std", "loc", "scale", "low", "high", "mode"}  # the input's own
_REMARKS = (
    "note",
    "notes",
    "comment",
    "comments",
    "description",
    "remark",
    "remarks",
    "unit",
    "units",
)
_UNIT_LABELS = "unit", "units", "text", "–", "—"


def _is_numeric(key: str) -> bool:
    return key not in ("", "name", "distribution", "smallest", *_REMARKS)


def _is_scipys(key: str) -> bool:
    return any(key in map(plain, keys) for keys in scipy_parameters().values())


def read_table(path: Path, others: Collection[str], notation: Notation) -> dict[str, Any]:
    """`others` are inputs from elsewhere, which its formulas may name."""
    text = read_text(path, "table", MOST_BYTES)
    try:
        header, rows = _rows(text)
        inputs: dict[str, Any] = {}
        if rows and _are_units(header, *rows[0]):
            rows = rows[1:]
        numbers = (
            c for _, row in rows for key, c in zip(header, row, strict=False) if _is_numeric(key)
        )
        commas = any(map(has_decimal_comma, numbers))
        column = header.index("name")
        names = {*others, *(row[column] for _, row in rows if len(row) > column)}
        for line, row in rows:
            try:
                name, entry = _entry(header, row, commas)
                if name in inputs:
                    raise InputError(f"There is already an input {name!r}.")
                inputs[name] = read_input(name, entry, names, path.parent, notation)
            except InputError as error:
                raise InputError(f"Line {line}: {error}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"In {path}: {error}") from None
    if not inputs:
        raise InputError(f"{path} has no rows under its header.")
    return inputs


def _rows(text: str) -> tuple[list[str], Rows]:
    def is_header(cells: list[str]) -> bool:
        keys = [plain(cell.strip()) for cell in cells]
        return "name" in keys and sum(map(bool, keys)) > 1

    written, rows = header_and_rows(text, is_header)
    if not is_header(written):
        raise InputError("No row is a header such as name,distribution,mean,std.")
    header = [plain(cell) for cell in written]
    for cell, key in zip(written, header, strict=True):
        if key and key not in (*_COLUMNS, *_REMARKS) and not _is_scipys(key):
            raise unknown("column", cell, [*_COLUMNS, "note"])
        if key and header.count(key) > 1:
            raise InputError(f"There are two columns {cell!r}.")
    return header, [(line, row) for line, row in rows if not row[0].startswith("#")]


def _entry(header: list[str], row: list[str], commas: bool) -> tuple[str, dict[str, str]]:
    cells = list(zip(header + [""] * len(row), row, strict=False))
    if stray := [cell for key, cell in cells if cell and not key]:
        raise InputError(f"{stray[0]!r} is in no named column. Does a number have a comma in it?")
    entry = {
        key: cell
        for key, cell in cells
        if key not in ("", *_REMARKS) and (key == "name" or cell.lower() not in MISSING)
    }
    if not (name := entry.pop("name", "")):
        raise InputError("The row has no name.")
    if not entry.keys() - {"distribution"}:
        raise InputError(f"The row of {name!r} has no parameters.")
    if "distribution" in header and not entry.keys() & {"distribution", "value"}:
        raise InputError(f"The row of {name!r} names no distribution. Is it a total?")
    return name, {
        key: with_point(key, cell, commas) if _is_numeric(key) else cell
        for key, cell in entry.items()
    }


def _are_units(header: list[str], line: int, row: list[str]) -> bool:
    """Whether this is a row of units. They are remarks, so they must not change a number's meaning."""
    cells = {key: cell.strip("()[] ") for key, cell in zip(header, row, strict=False)}
    units = {key: cell for key, cell in cells.items() if _is_numeric(key)}
    labels = {cells.get(key, "").lower() for key in ("name", "distribution")}
    if labels - {*MISSING, *_UNIT_LABELS} or any(is_a_value(unit) for unit in units.values()):
        return False
    stated = {k: u for k, u in units.items() if k in _IN_ITS_UNITS and u.lower() not in MISSING}
    if len(set(stated.values())) > 1:
        listed = ", ".join(f"{key} in {unit}" for key, unit in stated.items())
        raise InputError(
            f"Line {line} has {listed}. Units are not converted, so give them in one unit."
        )
    return True
