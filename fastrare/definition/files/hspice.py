"""The measure files of HSPICE: .mt0, .ms0, .ma0 and the samples in .mc0.

Under a few lines of title stand the names, and then a value for each, run after run. Both wrap
over as many lines as they need. With MEASFORM=3 commas part them.
"""

import re
from pathlib import Path

from fastrare.base.errors import InputError
from fastrare.base.text import spice_number
from fastrare.definition.files.cells import Rows

TEMPERATURE, ALTER = "temper", "alter#"
_TITLE = re.compile(r"\s*(?:[$*#]|\.[a-z])", re.I)
_OWN_SUFFIXES = {"x": "meg", "a": "e-18"}  # which other SPICEs lack, or read otherwise


def is_measure_file(path: Path, text: str) -> bool:
    """One that a spreadsheet has saved again as CSV is an ordinary table."""
    if path.suffix.lower() in (".csv", ".tsv"):
        return False
    return bool(re.fullmatch(r"\.m[tsac]\d+", path.suffix, re.I) or re.match(r"\s*\$DATA\d", text))


def names_and_rows(text: str) -> tuple[list[str], Rows]:
    """Each row with the line on which it begins."""
    cells = [
        (number, cell)
        for number, line in enumerate(text.split("\n"), 1)
        if not _TITLE.match(line)
        for cell in line.replace(",", " ").split()
    ]
    count = next((i for i, (_, cell) in enumerate(cells) if _value(cell)), len(cells))
    names, rows = [cell for _, cell in cells[:count]], []
    if not names:
        raise InputError("No line under the title names the measures.")
    for first in range(count, len(cells), count):
        line, row = cells[first][0], cells[first : first + count]
        if first > count and cells[first - 1][0] == line:
            raise InputError(f"The run before line {line} lacks a value, or has one too many.")
        if len(row) < count:
            raise InputError(
                f"The run on line {line} has {len(row)} of its {count} values. Was the file cut short?"
            )
        rows.append((line, [_value(cell) or cell for _, cell in row]))
    return names, rows


def _value(cell: str) -> str | None:
    """As other tables would have it. None for a name."""
    if cell.lower() == "failed":
        return cell
    text = cell[:-1] + _OWN_SUFFIXES.get(cell[-1].lower(), cell[-1])
    return None if (number := spice_number(text)) is None else repr(number)
