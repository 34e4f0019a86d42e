"""A result or an answer as one HTML file that needs nothing else and runs no script."""

import base64
import io
import math
from typing import Any

import jinja2

from fastrare.report import figures, verdicts
from fastrare.results.curves import Tail
from fastrare.results.units import percent, with_unit


def page(template: str, subject: Any, title: str) -> str:
    """Of a `Result`, or of any other answer. The templates escape all text."""
    pages = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )

    def quantity(value: float | str, name: str, digits: int = 5) -> str:
        return with_unit(value, subject.units.get(name), digits)

    def setting(values: dict[str, float | str]) -> str:
        return ", ".join(f"{name} = {quantity(value, name)}" for name, value in values.items())

    def verdict(result: Any, target: float) -> verdicts.Verdict:
        is_proved = bool(result.details.get("proved"))
        return verdicts.verdict(result.interval, is_proved, bool(result.warnings), target)

    pages.filters |= {
        "as": format,
        "percent": percent,
        "svg": _svg,
        "repr": repr,
        "decades": _decades,
        "of": quantity,
        "setting": setting,
    }
    pages.globals |= {"figures": figures, "verdict": verdict, "sigma_of": verdicts.finite_sigma}
    return pages.get_template(template).render(subject=subject, title=title)


def _svg(figure: Any) -> str:
    figure.savefig(buffer := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _decades(tail: Tail) -> list[tuple[float, float]]:
    """The powers of ten that it spans, each with the most cells that have a 99% yield."""
    low, high = tail.probabilities[-1], tail.probabilities[0]
    powers = (
        10.0**k for k in range(math.floor(math.log10(high)), math.ceil(math.log10(low)) - 1, -1)
    )
    return [(p, math.log(0.99) / math.log1p(-p)) for p in powers if low <= p <= high and p < 1]
