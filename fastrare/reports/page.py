"""A result as one HTML file that needs nothing else and runs no script."""

import base64
import io
import math
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from typing import Any

from fastrare.findings import Mode, Tail
from fastrare.reports import figures
from fastrare.result import Result

CELLS = 1, 10**3, 10**6, 10**9
MOST_MODES, MOST_INPUTS = 12, 10


class _Markup(str):
    """Text that is already HTML. Any other is escaped."""


def _tag(name: str, *content: Any, kind: str = "") -> _Markup:
    inner = "".join(part if isinstance(part, _Markup) else escape(str(part)) for part in content)
    return _Markup(f"<{name}{f' class={kind}' if kind else ''}>{inner}</{name}>\n")


def _table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> _Markup:
    body = (_tag("tr", *(_tag("td", cell) for cell in row)) for row in rows)
    return _tag("table", _tag("tr", *(_tag("th", cell) for cell in head)), *body)


def _image(figure: Any, what: str) -> _Markup:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    data = base64.b64encode(buffer.getvalue()).decode()
    return _Markup(f'<img alt="{escape(what)}" src="data:image/svg+xml;base64,{data}">')


def _percent(value: float) -> str:
    """With enough digits to show how far it is from 100%."""
    digits = 1 if value >= 1 else min(max(math.ceil(-math.log10(1 - value)), 1), 14)
    return "under 0.1%" if value < 1e-3 else f"{value:.{digits}%}"


def page(result: Result, title: str) -> str:
    parts = [_tag("h1", title), *_summary(result), *_yields(result)]
    if result.modes:
        parts.append(_tag("h2", "Failure modes"))
        parts += [
            part
            for rank, mode in enumerate(result.modes[:MOST_MODES], 1)
            for part in _mode(rank, mode)
        ]
        if rest := result.modes[MOST_MODES:]:
            parts.append(
                _tag(
                    "p",
                    f"{len(rest)} smaller modes share the other {sum(m.share for m in rest):.0%}.",
                )
            )
    parts += [part for tail in result.tails[:MOST_MODES] for part in _tail(tail)]
    if len(result.convergence) > 1:
        parts += [
            _tag("h2", "Convergence"),
            _image(figures.convergence(result), "The estimate against the calls"),
        ]
    for call in result.details.get("failed_calls", ()):
        where = ", ".join(f"{name} = {value!r}" for name, value in call["inputs"].items())
        parts.append(
            _tag(
                "details",
                _tag("summary", "A call that failed"),
                _tag("pre", where, "\n\n", call["log"]),
            )
        )
    run = f"{result.method} on {result.backend}: {result.calls:,} calls, "
    run += f"{result.seconds:.3g} s, seed {result.seed}."
    parts += [
        _tag("h2", "The run"),
        *(_tag("p", text, kind="quiet") for text in (run, *result.notes)),
    ]
    style = files("fastrare.reports").joinpath("page.css").read_text()
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        f'<meta name="viewport" content="width=device-width">{_tag("title", title)}'
        f"<style>{style}</style>\n{_tag('body', *parts)}</html>\n"
    )


def _summary(result: Result) -> list[_Markup]:
    parts = [_tag("p", "Failure probability ", result._headline(), kind="headline")]
    if result.interval and result.kind == "estimate":
        low, high = result.interval
        parts.append(
            _tag(
                "p",
                f"95% interval {low:.4e} to {high:.4e}; coefficient of variation {result.cov:.2%}.",
            )
        )
    return parts + [
        _tag("p", _tag("strong", "Warning."), str(each), kind="warning") for each in result.warnings
    ]


def _yields(result: Result) -> list[_Markup]:
    rows = []
    for cells in CELLS:
        interval = result.yield_interval(cells)
        best = (
            _percent(result.yield_of(cells))
            if result.kind != "bound" and result.probability
            else "-"
        )
        rows.append(
            [
                f"{cells:,}",
                best,
                " to ".join(dict.fromkeys(map(_percent, interval))) if interval else "-",
            ]
        )
    return [_tag("h2", "Yield"), _table(["independent cells", "none fails", "95% interval"], rows)]


def _mode(rank: int, mode: Mode) -> list[_Markup]:
    rows = [
        [
            name,
            _Markup(f'<span class=bar style="width:{10 * float(share):.2f}em"></span>{share:.0%}'),
            f"{mode.shifts[name]:+.1f} σ",
            f"{mode.corner[name]:.5g}",
        ]
        for name, share in list(mode.importance.items())[:MOST_INPUTS]
        if share >= 0.005
    ]
    outputs = ", ".join(
        f"{name} = {value:.5g}" for name, value in list(mode.corner_outputs.items())[:MOST_INPUTS]
    )
    corner = "\n".join(f"{name} = {value!r}" for name, value in mode.corner.items())
    return [
        _tag(
            "h3",
            f"Mode {rank}: {mode.share:.1%} of failures",
            ", from {:.0%} to {:.0%}".format(*mode.share_interval) if mode.share_interval else "",
            f" ({', '.join(mode.failing)})" * bool(mode.failing),
        ),
        _table(["input", "importance", "mean shift", "at the corner"], rows),
        _tag("details", _tag("summary", f"The whole corner, where {outputs}"), _tag("pre", corner)),
    ]


def _tail(tail: Tail) -> list[_Markup]:
    low, high = tail.probabilities[-1], tail.probabilities[0]
    decades = [
        10.0**k for k in range(math.floor(math.log10(high)), math.ceil(math.log10(low)) - 1, -1)
    ]
    rows = [
        [
            f"{tail.limit_at(p):.5g}",
            "{:.5g} to {:.5g}".format(*tail.limit_interval_at(p)),
            f"{p:.0e}",
            f"{math.log(0.99) / math.log1p(-p):,.0f}" if p < 0.01 else "-",
        ]
        for p in decades
        if low <= p <= high and p < 1
    ]
    head = [f"fails {tail.side}", "95% interval", "probability", "most cells at 99% yield"]
    return [
        _tag("h2", f"The {'lower' if tail.side == 'below' else 'upper'} tail of {tail.output}"),
        _image(figures.tail(tail), f"The probability against the limit of {tail.output}"),
        *[_table(head, rows)] * bool(rows),
    ]
