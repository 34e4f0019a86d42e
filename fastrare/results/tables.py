"""Small tables, for a terminal and for a notebook."""

import io
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

_FORMATS = {
    "probability": ".4e",
    "low": ".4e",
    "high": ".4e",
    "sigma": ".3f",
    "calls": ",",
    "weight": ".3f",
    "hazard": ".3e",
    "target": ".3f",
}
_HTML = (
    "<table>{% if head %}<tr>{% for cell in head %}<th>{{ cell }}</th>{% endfor %}</tr>{% endif %}"
    "{% for row in rows %}<tr>{% for cell in row %}{% set tag = 'th' if loop.first and not head else 'td' %}"
    '<{{ tag }} style="text-align:left">{{ cell }}</{{ tag }}>{% endfor %}</tr>{% endfor %}</table>'
)


class Table(list[dict[str, Any]]):
    """Rows as dicts with the same keys."""

    def _cells(self) -> list[list[str]]:
        def cell(key: str, value: Any) -> str:
            if value is None or isinstance(value, str):
                return "-" if value is None else value
            return format(value, _FORMATS.get(key, ".6g"))

        return [[cell(*item) for item in row.items()] for row in self]

    def __repr__(self) -> str:
        return columns(list(self[0]), self._cells()) if self else "[]"

    def _repr_html_(self) -> str:
        return _html(list(self[0]) if self else [], self._cells())


def columns(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    from rich.console import Console
    from rich.table import Table as Layout
    from rich.text import Text

    table = Layout(box=None, pad_edge=False)
    for name in head:
        table.add_column(Text(name))
    for row in rows:
        table.add_row(*map(Text, row))
    Console(
        file=(text := io.StringIO()), width=10**4, color_system=None, force_jupyter=False
    ).print(table)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def labelled(rows: Iterable[tuple[str, str]]) -> str:
    return "\n".join(
        textwrap.fill(text, 100, initial_indent=f"{label:<14}", subsequent_indent=" " * 14)
        for label, text in rows
    )


def labelled_html(rows: Iterable[tuple[str, str]]) -> str:
    return _html([], rows)


def _html(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    import jinja2

    return jinja2.Template(_HTML, autoescape=True).render(head=head, rows=rows)
