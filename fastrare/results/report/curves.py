"""The sigma level against a design value."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastrare.results.answers import CurvePoint, Solution, Sweep
from fastrare.results.report.figures import RED, finish_sigma_axis, literal, scaled_axis
from fastrare.results.report.verdicts import sigma_of
from fastrare.results.units import with_unit

MOST_LABELS = 10
HIGHEST_SIGMA = 12.0  # that is drawn
Condition = tuple[tuple[str, float], ...]


def curves_of(answer: object) -> Figure:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    panel = figure.subplots()
    if isinstance(answer, Sweep):
        name, curves = _swept(answer)
        _draw(panel, answer, name, curves, "o-")
    else:
        assert isinstance(answer, Solution)
        conditions = (tuple(each.items()) for each in answer.conditions)
        curves = dict(zip(conditions, answer.curves, strict=True))
        factor = _draw(panel, answer, answer.unknown, curves, "-")
        label = literal(f"solution, {answer._shown(answer.value)}")
        panel.axvline(answer.value / factor, color=RED, linewidth=1, label=label)
        if answer.interval and np.isfinite(answer.interval).all():
            panel.axvspan(*(end / factor for end in answer.interval), color=RED, alpha=0.15)
    finish_sigma_axis(panel, answer.target)
    return figure


def _swept(sweep: Sweep) -> tuple[str, dict[Condition, list[CurvePoint]]]:
    """The name with the most values, and a curve along it for each setting of the others."""
    name = max(sweep.points[0], key=lambda key: len({point[key] for point in sweep.points}))
    curves: dict[Condition, list[CurvePoint]] = {}
    for point, result in zip(sweep.points, sweep.results, strict=True):
        others = tuple(item for item in point.items() if item[0] != name)
        low, high = result.interval or (result.probability, result.probability)
        curves.setdefault(others, []).append(CurvePoint(point[name], result.probability, low, high))
    return name, curves


def _draw(
    panel: Axes,
    answer: Sweep | Solution,
    name: str,
    curves: dict[Condition, list[CurvePoint]],
    style: str,
) -> float:
    shown = [point[0] for curve in curves.values() for point in curve]
    remark = "limit of " if isinstance(answer, Solution) and answer.side else ""
    factor = scaled_axis(panel, name, shown or [1.0], answer.units, remark)
    for index, (condition, curve) in enumerate(curves.items()):
        if not curve:
            continue
        values, *probabilities = np.array(sorted(curve)).T
        middle, high, low = (
            np.minimum([sigma_of(p) for p in each], HIGHEST_SIGMA) for each in probabilities
        )
        middle[probabilities[0] < 1e-32] = np.nan  # no failure was seen: only the band is known
        words = ", ".join(f"{k} = {with_unit(v, answer.units.get(k))}" for k, v in condition)
        label = literal(words or "estimate, with its 95% band") if index < MOST_LABELS else None
        (line,) = panel.plot(values / factor, middle, style, markersize=3, label=label)
        panel.fill_between(
            values / factor, low, high, color=line.get_color(), alpha=0.2, linewidth=0
        )
    return factor
