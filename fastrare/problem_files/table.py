"""A CSV table of inputs: a row for each, with a column for each parameter."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from fastrare.errors import InputError, unknown
from fastrare.problem_files.entries import PARAMETERS, plain, read_input
from fastrare.text import read_text

MOST_BYTES = 16 * 2**20
_COLUMNS = [
    "name",
    "distribution",
    "value",
    *dict.fromkeys(p for names in PARAMETERS.values() for p in names),
]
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
_MISSING = "", "-", "na", "n/a", "#n/a", "null", "none", "nan"


def read_table(path: Path) -> dict[str, Any]:
    text = read_text(path, "table", MOST_BYTES)
    try:
        header, rows, delimiter = _rows(text)
        inputs: dict[str, Any] = {}
        commas = delimiter != "," and any(
            re.fullmatch(r"[-+]?\d*,\d+\S*", c) for _, row in rows for c in row
        )
        for line, row in rows:
            try:
                name, entry = _entry(header, row, commas)
                if name in inputs:
                    raise InputError(f"There is already an input {name!r}.")
                inputs[name] = read_input(name, entry)
            except InputError as error:
                raise InputError(f"Line {line}: {error}") from None
    except (InputError, csv.Error) as error:
        raise InputError(f"In {path}: {error}") from None
    if not inputs:
        raise InputError(f"{path} has no rows under its header.")
    return inputs


def _rows(text: str) -> tuple[list[str], list[tuple[int, list[str]]], str]:
    """The header is the first row with a cell `name`; whatever stands above it is a title."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
        for _, row in rows:
            header = [plain(cell) for cell in row]
            if "name" in header and sum(map(bool, header)) > 1:
                for cell, key in zip(row, header, strict=True):
                    if key and key not in (*_COLUMNS, *_REMARKS):
                        raise unknown("column", cell, [*_COLUMNS, "note"])
                    if key and header.count(key) > 1:
                        raise InputError(f"There are two columns {cell!r}.")
                kept = [
                    (line, r)
                    for line, r in rows
                    if any(r) and r != row and not r[0].startswith("#")
                ]
                return header, kept, delimiter
    raise InputError("No row is a header such as name,distribution,mean,std.")


def _entry(header: list[str], row: list[str], commas: bool) -> tuple[str, dict[str, str]]:
    cells = list(zip(header + [""] * len(row), row, strict=False))
    if stray := [cell for key, cell in cells if cell and not key]:
        raise InputError(f"{stray[0]!r} is in no named column. Does a number have a comma in it?")
    entry = {
        key: cell
        for key, cell in cells
        if key in _COLUMNS and (key == "name" or cell.lower() not in _MISSING)
    }
    if not (name := entry.pop("name", "")):
        raise InputError("The row has no name.")
    if not entry.keys() - {"distribution"}:
        raise InputError(f"The row of {name!r} has no parameters.")
    if "distribution" in header and not entry.keys() & {"distribution", "value"}:
        raise InputError(f"The row of {name!r} names no distribution. Is it a total?")
    for key, cell in entry.items():
        # 1,500 is 1.5 or 1500, and so is 1.500 where commas are decimal.
        if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}[,{'.' * commas}]\d{{3}}", cell):
            raise InputError(
                f"The {key} {cell!r} is ambiguous. Write it with no thousands mark, or as in 1.5e0."
            )
        entry[key] = cell.replace(",", ".") if commas else cell
    return name, entry
