"""The charts of design questions: sigma levels against a design value, or side by side."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from fastrare.report.figures import BLUE, GREY, RED, finish_sigma_axis, literal, scaled_axis
from fastrare.report.verdicts import finite_sigma
from fastrare.results.curves import CurvePoint, Level
from fastrare.results.units import with_unit

MOST_LABELS, MOST_ROWS, RAREST = 10, 60, 1e-18
HIGHEST_SIGMA = 12.0  # that is drawn
Condition = tuple[tuple[str, float | str], ...]  # the values of the other constants, by name


class Root(NamedTuple):
    """A solution, to be marked on the chart."""

    value: float
    interval: tuple[float, float] | None
    label: str
    is_limit: bool


def sweep_figure(
    name: str,
    curves: dict[Condition, list[CurvePoint]],
    units: Mapping[str, str],
    target: float | None,
    root: Root | None = None,
) -> Figure:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    panel, shown = figure.subplots(), [point.value for curve in curves.values() for point in curve]
    remark = "limit of " if root and root.is_limit else ""
    factor = scaled_axis(panel, name, shown or [1.0], units, remark)
    for index, (condition, curve) in enumerate(curves.items()):
        if not curve:
            continue
        values, *probabilities = np.array(sorted(curve)).T
        middle, high, low = (
            np.minimum([finite_sigma(p) for p in each], HIGHEST_SIGMA) for each in probabilities
        )
        middle[probabilities[0] < 1e-32] = np.nan  # no failure was seen: only the band is known
        words = ", ".join(f"{k} = {with_unit(v, units.get(k))}" for k, v in condition)
        label = literal(words or "estimate, with its 95% band") if index < MOST_LABELS else None
        (line,) = panel.plot(
            values / factor, middle, "-" if root else "o-", markersize=3, label=label
        )
        panel.fill_between(
            values / factor, low, high, color=line.get_color(), alpha=0.2, linewidth=0
        )
    if root:
        label = literal(f"solution, {root.label}")
        panel.axvline(root.value / factor, color=RED, linewidth=1, label=label)
        if root.interval and np.isfinite(root.interval).all():
            panel.axvspan(*(end / factor for end in root.interval), color=RED, alpha=0.15)
    finish_sigma_axis(panel, target)
    return figure


def levels_figure(
    levels: Mapping[str, Level], targets: Sequence[float | None], what: str | None = None
) -> Figure:
    """A row for each of the worst few, in sigma or else as the probability of `what`."""
    rows = sorted(
        zip(levels.items(), targets, strict=True), key=lambda row: -row[0][1].probability
    )[:MOST_ROWS]
    figure = Figure(figsize=(7, 1 + 0.22 * len(rows)), layout="constrained")
    panel = figure.subplots()

    def placed(probability: float) -> float:
        return max(probability, RAREST) if what else min(finite_sigma(probability), HIGHEST_SIGMA)

    for place, ((_, level), target) in enumerate(rows):
        middle, *ends = map(placed, level)
        panel.plot(ends, [place] * 2, color=BLUE if place else RED)
        panel.plot(
            middle, place, "o" * bool(level.probability), color=BLUE if place else RED, markersize=4
        )
        if target:
            panel.plot(
                [placed(target)] * 2, [place - 0.5, place + 0.5], "--", color=GREY, linewidth=1
            )
    panel.set_yticks(range(len(rows)), [literal(name) for (name, _), _ in rows], fontsize=8)
    panel.set(
        xlabel=what or "sigma level",
        xscale="log" if what else "linear",
        ylim=(len(rows) - 0.5, -0.5),
    )
    panel.grid(alpha=0.3)
    return figure
