"""The cells of a CSV file, as spreadsheets in any language write them."""

import csv
import io
import re
from collections.abc import Callable
from contextlib import suppress

from fastrare.base.errors import InputError

DELIMITERS = "\t;,|"  # in a header that has several, the first of these parts the cells
MOST_TITLE_ROWS = 1000
_ENCLOSED = r'"[^"]*"|\([^()]*\)'  # as in v(a,b), where a comma parts nothing
_CELL = re.compile(f"(?:{_ENCLOSED}|[^{DELIMITERS}])+")
MISSING = "", "-", "na", "n/a", "#n/a", "null", "none", "nan"
# Thousands are marked with one of ". ,'" and the decimals with another.
_GROUPED = re.compile(
    r"([-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\2\d{3})*)(?:(?!\2)([.,])(\d+))?(?![\d.,])(.*)"
)

Rows = list[tuple[int, list[str]]]  # with the line of each


def header_and_rows(text: str, known_cells: Callable[[list[str]], int]) -> tuple[list[str], Rows]:
    """The header is the first line with the most `known_cells`; whatever stands above it is a title.

    It is empty if no line has any. Blank rows and repeats of the header are left out.
    """
    lines, sniffer = text.split("\n", MOST_TITLE_ROWS), csv.Sniffer()
    sniffer.preferred = list(DELIMITERS)
    cells = ([c.strip(' "') for c in _CELL.findall(line)] for line in lines[:MOST_TITLE_ROWS])
    counts = list(map(known_cells, cells))
    if not any(counts):
        return [], []
    first, delimiter = counts.index(max(counts)), ","
    with suppress(csv.Error):  # a single column has none
        delimiter = sniffer.sniff(re.sub(_ENCLOSED, "", lines[first])[:1000], DELIMITERS).delimiter
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    (_, header), *rest = ((line, row) for line, row in rows if line > first)
    return header, [(line, row) for line, row in rest if any(row) and row != header]


def is_a_value(cell: str) -> bool:
    """As against a unit, such as N/mm2, 1/s or [10^3 N]. It may be censored or rough, as <10 is."""
    return not cell.startswith(("[", "(")) and bool(
        re.search(r"(?:^|[\s<>≤≥~≈=±])[-+]?(?:[.,]?\d(?!/)|(?i:inf(?:inity)?)$)", cell)
    )


def has_decimal_comma(cell: str) -> bool:
    if grouped := _GROUPED.fullmatch(cell):
        return grouped[3] == "," or grouped[1].count(".") > 1
    return bool(re.fullmatch(r"[-+]?\d*,\d+\D*\d*", cell))


def with_point(key: str, cell: str, commas: bool) -> str:
    """With a decimal point and no thousands marks. `commas` says that the table has decimal commas."""
    if not (grouped := _GROUPED.fullmatch(cell)):
        return cell.replace(",", ".")
    whole, mark, _, decimals, suffix = grouped.groups()
    if decimals or whole.count(mark) > 1 or mark not in ".,":
        return f"{whole.replace(mark, '')}.{decimals or 0}{suffix}"
    # 1,500 is 1.5 or 1500, and so is 1.500 where commas are decimal. With an exponent it is 1.5.
    if (mark == "," or commas) and not re.match(r"[eE][-+]?\d", suffix):
        raise InputError(
            f"The {key} {cell!r} is ambiguous. Write it with no thousands mark, or as in 1.5e0."
        )
    return cell.replace(",", ".")
