"""Figures of runs. Each function returns a Matplotlib figure, and opens no window."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator

from fastrare.answers.result import Result
from fastrare.api.compare import Comparison
from fastrare.base.errors import InputError
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.report.figures import literal

__all__ = ["error_against_calls", "proposal", "training"]


def proposal(problem: Problem, result: Result, reach: float = 7.0, grid: int = 300) -> Figure:
    """The flow's density level by level, under the outline of the failure region.

    Args:
        problem: One with two random inputs. They are drawn in standard normal space.
        result: That of `nofis` or `rein`.
        reach: The half width of a panel, in standard deviations.
        grid: It calls g at grid² points.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import fastrare as fr
        >>> leaf = fr.problems.get("leaf")
        >>> result = fr.estimate(leaf, 5000, "rein", rng=0)
        >>> fr.plots.proposal(leaf, result, grid=100).savefig("leaf.png")
    """
    flow = result.flow
    if flow is None or flow.dim != 2 or problem.dim != 2:
        raise InputError("This plot needs a result of nofis or rein on a problem with two inputs.")
    flows = [flow.up_to(m + 1) for m in range(flow.levels)] if flow.kind == "coupling" else [flow]
    ticks = np.linspace(-reach, reach, grid)
    u = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    state = LimitState(problem)
    outputs = state.outputs(u)
    fails = state.event.fails(outputs).reshape(grid, grid)
    figure = Figure(figsize=(3.0 * len(flows) + 0.4, 3.6), layout="constrained")
    panels = figure.subplots(1, len(flows), sharey=True, squeeze=False)[0]
    names = [literal(name) + ", σ" for name in state.inputs.random]
    for level, (panel, each) in enumerate(zip(panels, flows, strict=True), 1):
        # The square root shows the faint parts too.
        shade = np.exp(each.log_prob(u) / 2).reshape(grid, grid)
        panel.imshow(shade, origin="lower", extent=(-reach, reach) * 2, cmap="Blues")
        panel.contour(ticks, ticks, fails, [0.5], colors="crimson", linewidths=0.8)
        panel.set(xlabel=names[0], title=f"level {level}" if len(flows) > 1 else "proposal")
    panels[0].set_ylabel(names[1])
    return figure


def training(result: Result) -> Figure:
    """The loss at each step, with a running mean.

    Args:
        result: That of `nofis` or `rein`.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import fastrare as fr
        >>> trained = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 5000, "rein", rng=0)
        >>> fr.plots.training(trained).savefig("loss.png")
    """
    if "losses" not in result.details:
        raise InputError("This plot needs a result of nofis or rein that trained a flow.")
    figure, start = Figure(figsize=(6, 3.3), layout="constrained"), 0
    panel = figure.subplots()
    for level, losses in enumerate(result.details["losses"], 1):
        values, window = np.array(losses, dtype=float), max(len(losses) // 25, 1)
        steps = start + np.arange(len(values))
        smooth = np.convolve(values, np.ones(window) / window, "valid")
        (line,) = panel.plot(steps[window - 1 :], smooth, label=f"level {level}")
        panel.plot(steps, values, color=line.get_color(), alpha=0.2, linewidth=0.5)
        start += len(values)
    sizes = np.abs(np.concatenate(result.details["losses"]).astype(float))
    panel.set_yscale("symlog" if np.nanmax(sizes) > 20 * max(np.nanmedian(sizes), 1) else "linear")
    panel.set(xlabel="step", ylabel="loss")
    if len(result.details["losses"]) > 1:
        panel.legend()
    return figure


def error_against_calls(comparisons: Iterable[Comparison]) -> Figure:
    """A panel for each problem, and a line for each method.

    Args:
        comparisons: From `compare`, at several budgets.

    Returns:
        A Matplotlib figure.

    Examples:
        >>> import fastrare as fr
        >>> tables = [fr.compare("leaf", "subset", budget=n, runs=3, rng=0) for n in (5000, 50_000)]
        >>> fr.plots.error_against_calls(tables).savefig("error.png")
    """
    lines: dict[str, dict[str, list[Any]]] = {}
    for score in (score for comparison in comparisons for score in comparison):
        if score.nrmse is not None:
            points = lines.setdefault(score.problem, {}).setdefault(score.method, [])
            points.append((score.calls, score.nrmse))
    if not lines:
        raise InputError("This plot needs comparisons on problems that have a reference.")
    figure = Figure(figsize=(3.6 * len(lines) + 2, 3.3), layout="constrained")
    panels = figure.subplots(1, len(lines), sharey=True, squeeze=False)[0]
    for panel, (problem, methods) in zip(panels, lines.items(), strict=True):
        for method, points in methods.items():
            panel.loglog(*zip(*sorted(points), strict=True), "o-", label=literal(method))
        panel.set(title=literal(problem), xlabel="calls")
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.xaxis.set_major_formatter(EngFormatter(sep=""))
        panel.tick_params(which="minor", labelbottom=False)
    panels[0].set_ylabel("nRMSE")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper")
    return figure
