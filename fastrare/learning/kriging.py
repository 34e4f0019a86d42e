"""Kriging: a model for smooth outputs. The likelihood chooses its features, kernel and scale."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastrare.learning.features import View
from fastrare.learning.observations import Observations, ends_of
from fastrare.learning.process import Kernel, Process, first_settings, gaussian, matern
from fastrare.surrogates.warps import Warp

LEAST_MEASURED = 4  # values
FIRST_STEPS, STEPS = 25, 10  # of the optimiser
WARP_COST = 4.0  # in log likelihood: what a logarithmic scale must gain
TURN_COST = 2.0  # for each feature: what axes that were fitted to the same values must gain
NOISY_VARIANCES = -3.0, -6.0, -4.0  # to start from


@dataclass(frozen=True, eq=False)
class KrigingModel:
    """A Gaussian process on some features of the inputs, for the output on some scale."""

    view: View
    scale: Warp
    turn: np.ndarray | None  # of the features, onto the process's own axes
    process: Process
    misfit: float  # the negative log likelihood of the values themselves

    @classmethod
    def chosen(
        cls, seen: Observations, views: Sequence[View], before: "KrigingModel | None", most: int
    ) -> "KrigingModel":
        """Tries each view afresh, and then more noise, another kernel, scale and axes on the best.
        It learns from at `most` so many calls."""
        data = _Data(seen, most)
        fits = [data.refit(before)] if before and before.view in views else []
        for view in views:
            if exact := next((fit for fit in fits if fit.process.is_trend), None):
                return exact
            plain = data.fit(view, data.plain, None, matern)
            # With the first settings a process is nearly a plane, which shows a logarithm best.
            x, targets = plain.process.x, data.plain(data.y)
            flat = Process(x, targets, data.noise_factors, matern, first_settings(x.shape[1]))
            fits += [plain, data.fit(view, data.best_warp(flat), None, matern)]

        def best() -> KrigingModel:
            return min(fits, key=lambda fit: fit.misfit)

        if (fit := best()).process.is_trend:
            return fit
        # From little noise the optimiser never gets to much: it shortens the lengths instead.
        noisy = first_settings(fit.process.x.shape[1], NOISY_VARIANCES)
        fits.append(data.fit(fit.view, fit.scale, fit.turn, matern, noisy))
        fit = best()
        fits.append(data.refit(fit, kernel=gaussian if fit.process.kernel is matern else matern))
        fit = best()
        fits.append(data.refit(fit, data.best_warp(fit.process)))
        fits.append(_turned(data, best()))
        return best()

    def updated(self, seen: Observations, most: int) -> "KrigingModel":
        """With the same choices, but for a logarithmic scale's pivot."""
        data = _Data(seen, most)
        fit = data.refit(self)
        if data.is_warped(fit.scale):
            warp = data.best_warp(fit.process, fit.scale)
            return fit if warp.pivot == fit.scale.pivot else data.refit(fit, warp)
        return fit

    @property
    def noise(self) -> float:
        return self.process.noise

    @property
    def cost(self) -> float:
        return 3.0 * self.process.cost

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        return self.process.predict(x if self.turn is None else x @ self.turn, with_std)


class _Data:
    """The measured calls that are nearest to a limit, and a spread of the rest."""

    def __init__(self, seen: Observations, most: int) -> None:
        rows, self.ends = seen.measured, ends_of(seen.limit)
        if len(rows) > most:
            distances = np.abs(seen.values[rows, None] - self.ends).min(axis=1)
            order, near = rows[np.argsort(distances, kind="stable")], most // 2
            rest = np.linspace(near, len(rows) - 1, most - near).astype(int)
            rows = np.r_[order[:near], order[rest]]
        self.u, self.design, self.y = seen.u[rows], seen.design[rows], seen.values[rows]
        self.noise_factors = seen.remoteness[rows] ** 2
        self.plain = Warp.linear(np.r_[self.y, self.ends]).standardised(self.y)

    def is_warped(self, warp: Warp) -> bool:
        return warp.knee < 1e-3 * self.plain.knee

    def _stretch(self, warp: Warp) -> float:
        """What a change of scale adds to the misfit."""
        slopes = np.log(np.hypot(warp.knee, self.y - warp.pivot)) + math.log(warp.unit)
        return float(slopes.sum()) + WARP_COST * self.is_warped(warp)

    def fit(
        self,
        view: View,
        warp: Warp,
        turn: np.ndarray | None,
        kernel: Kernel,
        start: np.ndarray | None = None,
    ) -> KrigingModel:
        x, warp = np.hstack([view(self.u), self.design]), warp.standardised(self.y)
        x, cost = (x, 0.0) if turn is None else (x @ turn, TURN_COST * len(turn))
        settings = first_settings(x.shape[1]) if start is None else start
        steps = FIRST_STEPS if start is None else STEPS
        process = Process.fitted(x, warp(self.y), self.noise_factors, kernel, settings, steps)
        return KrigingModel(view, warp, turn, process, process.misfit + self._stretch(warp) + cost)

    def refit(
        self, fit: KrigingModel, warp: Warp | None = None, kernel: Kernel | None = None
    ) -> KrigingModel:
        warp = warp or (fit.scale if self.is_warped(fit.scale) else self.plain)
        return self.fit(
            fit.view, warp, fit.turn, kernel or fit.process.kernel, fit.process.settings
        )

    def best_warp(self, process: Process, *more: Warp) -> Warp:
        """For this process's settings, which is quick to tell."""
        warps = [each.standardised(self.y) for each in (*log_scales(self.y, self.ends), *more)]
        warps = warps or [self.plain]
        misfits = process.misfits(np.array([warp(self.y) for warp in warps]).T)
        return warps[int(np.argmin(misfits + [self._stretch(warp) for warp in warps]))]


def log_scales(values: np.ndarray, ends: np.ndarray) -> Iterator[Warp]:
    """Scales that keep the limits `ends` within reach: about zero, beyond either extreme, and about
    a limit."""
    distinct = np.unique(np.r_[values, ends])
    if len(distinct) < 5:
        return
    span = distinct[-1] - distinct[0]
    if distinct[0] > 0 or distinct[-1] < 0:
        yield Warp(0.0, max(1e-6 * np.abs(distinct).min(), 1e-60 * span))
    for end, inner, outward in (distinct[0], distinct[2], -1), (distinct[-1], distinct[-3], 1):
        least = max(0.3 * abs(inner - end), 4 * abs(np.spacing(end)), 1e-60 * span)
        for gap in np.geomspace(min(least, span / 10), 10 * span, 20):
            yield Warp(end + outward * gap, gap / 10)
    distances = np.abs(distinct - ends[0])
    for knee in np.geomspace(np.quantile(distances[distances > 0], 0.3), span, 8):
        yield Warp(float(ends[0]), knee)


def _turned(data: _Data, fit: KrigingModel) -> KrigingModel:
    """On the principal axes of the fit's own gradients, which need not lie along the inputs."""
    gradients = fit.process.gradient(fit.process.x)
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
    shares, axes = np.linalg.eigh(gradients.T @ gradients)
    lengths = 1 - 0.3 * np.log(np.maximum(shares / max(shares[-1], 1e-300), 1e-6))
    start = np.r_[lengths, fit.process.settings[-3:]]
    turn = axes if fit.turn is None else fit.turn @ axes
    return data.refit(data.fit(fit.view, fit.scale, turn, fit.process.kernel, start))
