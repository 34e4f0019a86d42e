"""The report's two charts."""

import numpy as np
from matplotlib.figure import Figure

from fastrare.intervals import log_reach
from fastrare.results.findings import Tail

BLUE = "#2b6cb0"


def literal(text: str) -> str:
    """Keeps Matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def _reach(covs: np.ndarray) -> np.ndarray:
    return np.exp([log_reach(min(cov, 3.0)) for cov in covs])


def tail(tail: Tail) -> Figure:
    figure = Figure(figsize=(7, 3), layout="constrained")
    panel, values, reach = (
        figure.subplots(),
        np.array(tail.probabilities),
        _reach(np.array(tail.covs)),
    )
    panel.semilogy(tail.limits, values, ".:", color=BLUE)
    panel.vlines(tail.limits, values / reach, values * reach, color=BLUE, label="95% intervals")
    panel.axvline(tail.limit, color="crimson", linewidth=0.8, label="the limit")
    panel.set(xlabel=literal(tail.output), ylabel=f"probability {tail.side}")
    panel.grid(alpha=0.3)
    panel.legend(frameon=False)
    return figure


def convergence(rows: list[tuple[int, float, float]], probability: float) -> Figure:
    figure = Figure(figsize=(7, 2.6), layout="constrained")
    panel, (calls, values, covs) = figure.subplots(), np.array(rows, float).T
    reach = _reach(np.nan_to_num(covs, nan=3.0))
    panel.errorbar(
        calls,
        values,
        [values - values / reach, values * reach - values],
        fmt="o",
        color=BLUE,
        markersize=3,
    )
    panel.axhline(probability, color="crimson", linewidth=0.8)
    panel.set(
        xlabel="calls",
        ylabel="estimate, 95% interval",
        yscale="log",
        xscale="log" if calls[-1] > 30 * calls[0] else "linear",
    )
    panel.grid(alpha=0.3)
    return figure
