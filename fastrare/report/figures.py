"""The charts of one result."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastrare.base.intervals import log_half_width
from fastrare.report.verdicts import finite_sigma
from fastrare.results.analysis import Analysis, InputAnalysis
from fastrare.results.curves import Profile, Tail
from fastrare.results.units import prefixed
from fastrare.results.updates import Update

BLUE, ORANGE, RED, GREY = "#2b6cb0", "#dd8a1f", "crimson", "#566072"
MOST_BARS = 12
MEAN_STEP, STD_STEP = 0.1, 0.05  # of an input's deviation: the changes that the tornado shows


def literal(text: str) -> str:
    """Keeps Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def scaled_axis(
    panel: Axes, name: str, values: list[float], units: Mapping[str, str], remark: str = ""
) -> float:
    """Labels the horizontal axis with a prefixed unit, and returns what to divide values by."""
    factor, unit = prefixed(max(map(abs, values)), units.get(name))
    panel.set_xlabel(literal(f"{remark}{name} ({unit})" if unit else f"{remark}{name}"))
    return factor


def finish_sigma_axis(panel: Axes, target: float | None) -> None:
    """Adds the target, and the probabilities on the right."""
    if target:
        label = f"target, {finite_sigma(target):.3g} σ"
        panel.axhline(finite_sigma(target), color=GREY, linestyle="--", linewidth=1, label=label)
    panel.set_ylabel("sigma level")
    panel.grid(alpha=0.3)
    low, high = panel.get_ylim()
    ticks = [tick for tick in panel.get_yticks() if low <= tick <= high]
    right = panel.secondary_yaxis("right")
    right.set_yticks(ticks, [f"{math.erfc(tick / math.sqrt(2)) / 2:.2g}" for tick in ticks])
    right.set_ylabel("probability")
    panel.legend(frameon=False, fontsize="small")


def _error_factors(covs: np.ndarray) -> np.ndarray:
    return np.exp([log_half_width(min(cov, 3.0)) for cov in covs])


def tails_of(analysis: Analysis) -> list[tuple[Profile | Tail, Profile | None, Tail | None]]:
    """For each limit: whichever of the two names it, the rough profile, and the sampled tail."""
    profiles = {(each.output, each.side): each for each in analysis.of_inputs.profiles}
    tails = {(each.output, each.side): each for each in analysis.of_failures.tails}
    return [
        (either, profiles.get(key), tails.get(key)) for key, either in (tails | profiles).items()
    ]


def normal_quantiles(
    profile: Profile | None, tail: Tail | None, units: Mapping[str, str], target: float | None
) -> Figure:
    figure = Figure(figsize=(7, 3.3), layout="constrained")
    panel, either = figure.subplots(), profile or tail
    assert either
    shown = [either.limit, *(profile.values if profile else []), *(tail.limits if tail else [])]
    factor = scaled_axis(panel, either.output, shown, units)
    if profile:
        values = np.array(profile.values) / factor
        panel.plot(values, profile.sigmas, color=BLUE, linewidth=1, label=f"from {profile.basis}")
        _normal_line(panel, values, np.array(profile.sigmas))
    if tail:
        middle, factors = np.array(tail.probabilities), _error_factors(np.array(tail.covs))
        sigmas, low, high = (
            [finite_sigma(p) for p in each] for each in (middle, middle * factors, middle / factors)
        )
        limits = np.array(tail.limits) / factor
        panel.plot(
            limits, sigmas, ".", color=BLUE, markersize=4, label="sampled, with 95% intervals"
        )
        panel.vlines(limits, low, high, color=BLUE, linewidth=0.8)
    panel.axvline(either.limit / factor, color=RED, linewidth=1, label=f"fails {either.side} this")
    finish_sigma_axis(panel, target)
    return figure


def _normal_line(panel: Axes, values: np.ndarray, sigmas: np.ndarray) -> None:
    """What a normal distribution that is fitted to the bulk would predict."""
    bulk = abs(sigmas) <= 1.5
    if bulk.sum() < 3 or not np.ptp(values[bulk]):
        return
    line = np.polynomial.Polynomial.fit(sigmas[bulk], values[bulk], 1)
    ends = np.array([sigmas.min(), sigmas.max()])
    panel.plot(line(ends), ends, ":", color=GREY, linewidth=1, label="if it were normal")


def ranked_effects(analysis: InputAnalysis) -> list[tuple[str, np.ndarray]]:
    """By input, the strongest first: ∂ ln p for a step of each moment, beside its standard error."""
    moments, steps = analysis.moments, np.array([[MEAN_STEP], [STD_STEP]])
    rows = [
        (name, np.array([by["mean"], by["std"]]) * steps * moments[name][1])
        for name, by in analysis.sensitivities.items()
    ]
    return sorted(rows, key=lambda row: -abs(row[1][:, 0]).max())


def tornado(rows: list[tuple[str, np.ndarray]]) -> Figure:
    rows = rows[:MOST_BARS]
    figure = Figure(figsize=(7, 1.3 + 0.3 * len(rows)), layout="constrained")
    panels, places = figure.subplots(1, 2, sharex=True, sharey=True), np.arange(len(rows))
    titles = f"Move its mean by {MEAN_STEP} σ", f"Change its σ by {STD_STEP:.0%}"
    for moment, (panel, title) in enumerate(zip(panels, titles, strict=True)):
        changes, errors = np.array([row[moment] for _, row in rows]).T
        for sign, colour, label in ((1, ORANGE, "up"), (-1, BLUE, "down")):
            ends = [100 * np.expm1(sign * changes + k * 1.96 * errors) for k in (0, -1, 1)]
            panel.barh(places, ends[0], 0.7, color=colour, label=label)
            panel.hlines(places, ends[1], ends[2], color="black", linewidth=0.7)
        panel.axvline(0, color="black", linewidth=0.6)
        panel.set_title(title, fontsize="medium")
        panel.xaxis.set_major_formatter("{x:g}%")
        panel.locator_params(axis="x", nbins=4)
        panel.grid(axis="x", alpha=0.3)
    panels[0].set_yticks(places, [literal(_shortened(name)) for name, _ in rows])
    panels[0].invert_yaxis()
    panels[1].legend(frameon=False, fontsize="small", loc="lower right")
    figure.supxlabel("change of the failure probability", fontsize="medium")
    return figure


def _shortened(name: str, most: int = 32) -> str:
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def convergence(rows: list[tuple[int, float, float]], probability: float) -> Figure:
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    panel, (calls, values, covs) = figure.subplots(), np.array(rows, float).T
    factors = _error_factors(np.nan_to_num(covs, nan=3.0))
    panel.errorbar(
        calls,
        values,
        [values - values / factors, values * factors - values],
        fmt="o",
        color=BLUE,
        markersize=3,
    )
    panel.axhline(probability, color=RED, linewidth=0.8)
    panel.set(
        xlabel="calls",
        ylabel="estimate, 95% interval",
        yscale="log",
        xscale="log" if calls[-1] > 30 * calls[0] else "linear",
    )
    panel.grid(alpha=0.3)
    return figure


def before_and_after(updates: Mapping[str, Update]) -> Figure:
    """The inputs that the observations changed most, in their own deviations before."""

    def change(name: str) -> float:
        before, after = updates[name]
        return (abs(after.mean - before.mean) + abs(after.std - before.std)) / (before.std or 1)

    names = sorted(updates, key=change, reverse=True)[: 2 * MOST_BARS]
    figure = Figure(figsize=(7, 1.2 + 0.35 * len(names)), layout="constrained")
    panel = figure.subplots()
    for place, name in enumerate(names):
        first = updates[name].before
        for spread, label, shift, colour in zip(
            updates[name], Update._fields, (-0.15, 0.15), (GREY, BLUE), strict=True
        ):
            low, mean, high = (
                (x - first.mean) / (first.std or 1) for x in (spread.low, spread.mean, spread.high)
            )
            panel.plot(
                [low, mean, high],
                [place + shift] * 3,
                "-o",
                markevery=[1],
                markersize=4,
                color=colour,
                label=None if place else label,
            )
    panel.set_yticks(range(len(names)), [literal(_shortened(name)) for name in names])
    panel.set(
        xlabel="mean and 95% range, in deviations from the mean before",
        ylim=(len(names) - 0.5, -0.5),
    )
    panel.legend(fontsize=8)
    panel.grid(alpha=0.3)
    return figure


def fitted_tails(
    scores: np.ndarray, curves: Mapping[str, np.ndarray], low: np.ndarray, high: np.ndarray
) -> Figure:
    """Each family's quantiles at these normal scores. A censored value is drawn hollow, at its bound."""
    from scipy.special import ndtri

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    panel, values = figure.subplots(), np.where(np.isfinite(low), low, high)
    for name, curve in curves.items():
        panel.plot(curve, scores, linewidth=1, label=name)
    order = np.argsort(values)
    ranks, is_exact = ndtri((np.arange(len(order)) + 0.5) / len(order)), (low == high)[order]
    for rows, face in (is_exact, "black"), (~is_exact, "none"):
        panel.plot(
            values[order][rows],
            ranks[rows],
            "o",
            color="black",
            markerfacecolor=face,
            markersize=3,
            rasterized=True,
        )
    span = np.ptp(values)
    panel.set(
        xlim=(values.min() - 2 * span, values.max() + 2 * span), xlabel="value", ylabel="sigma"
    )
    panel.legend(fontsize=8)
    panel.grid(alpha=0.3)
    return figure
