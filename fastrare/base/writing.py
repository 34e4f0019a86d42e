"""Writes tables and pages, and never over a file that someone else wrote or changed."""

import csv
import io
from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from fastrare.base.errors import InputError

Where = str | PathLike[str]
# How every report begins.
_PAGE_START = b"""<!doctype html>
<html lang="en"><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none';"""


def as_cell(text: str) -> str:
    """For CSV: a spreadsheet shows this as text, and never takes it for a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def write_text(path: Where, text: str) -> None:
    try:
        Path(path).write_bytes(text.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error


def _refuse_others(path: Where, what: str, is_ours: Callable[[bytes], bool]) -> None:
    try:
        present = Path(path).read_bytes() if Path(path).is_file() else b""
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from error
    if present.strip() and not is_ours(present):
        raise InputError(
            f"{path} exists, and is not {what} as fastrare wrote it. It was left untouched: "
            "remove it, or give another path."
        )


def check_page(path: Where) -> None:
    """Refuses a path at which `write_page` would."""
    _refuse_others(path, "a report", lambda present: present.startswith(_PAGE_START))


def write_page(path: Where, html: str) -> None:
    check_page(path)
    write_text(path, html)


def _as_csv(rows: Iterable[Sequence[Any]]) -> str:
    csv.writer(text := io.StringIO()).writerows(rows)
    return text.getvalue()


def write_table(path: Where, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Rows of floats, but for their last cell. An earlier table of the same kind is replaced."""

    def is_ours(present: bytes) -> bool:
        """An editor or a spreadsheet does not keep every digit and line end."""
        try:
            first, *rest = csv.reader(io.StringIO(text := present.decode(), newline=""))
            again = _as_csv([first, *([*map(float, row[:-1]), row[-1]] for row in rest)])
        except (ValueError, IndexError, csv.Error):
            return False
        return first[-1:] == [header[-1]] and again == text

    _refuse_others(path, "such a table", is_ours)
    write_text(path, _as_csv([list(map(as_cell, header))]) + _as_csv(rows))
