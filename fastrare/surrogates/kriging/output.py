"""One output's process. The likelihood chooses its features, its kernel and the output's scale."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastrare.definition.event import Limit
from fastrare.runtime.margin import LARGEST, spread
from fastrare.surrogates.kriging.process import Kernel, Process, first_settings, gaussian, matern
from fastrare.surrogates.views import DesignView, View
from fastrare.surrogates.warps import Warp, warps_around

FIRST_STEPS, STEPS = 25, 10  # of the optimiser
WARP_COST = 4.0  # in log likelihood: what a logarithmic scale must gain
TURN_COST = 2.0  # for each feature: what axes that were fitted to the same values must gain
NOISY_VARIANCES = -3.0, -6.0, -4.0  # to start from
KEPT_RIVALS = 3
DESIGN_STEPS, FARTHEST = 10, 12.0
PLAIN_KNEE = 1e6  # in spans of the values: a warp with this knee is a straight line


@dataclass(frozen=True, eq=False)
class Fit:
    view: View
    warp: Warp
    centre: float  # of the warped values
    scale: float
    process: Process
    misfit: float  # of the values themselves, so that all fits can be compared
    cost: float = 0.0  # the part of it that is charged for the view

    def target(self, y: np.ndarray | float) -> np.ndarray:
        return (self.warp(y) - self.centre) / self.scale


class Values:
    """An output's values at some points, made finite. A call with no value is learnt as a failure."""

    def __init__(self, limit: Limit, points: np.ndarray, y: np.ndarray, most: int) -> None:
        self.limit = limit
        self.ends = np.array([end for end in (limit.below, limit.above) if end is not None])
        known = np.r_[y[np.abs(y) < LARGEST], self.ends]
        step = spread(known)
        failing = self.ends.mean() if limit.both else self.ends[0] - limit.signs[0] * step
        low, high = known.min() - step, known.max() + step
        y = np.where(np.isnan(y), failing, np.clip(y, low, high))
        if len(y) > most:  # those nearest to a limit, and a spread of the rest
            order = np.argsort(np.abs(y[:, None] - self.ends).min(axis=1), kind="stable")
            near = 3 * most // 5
            rows = np.r_[
                order[:near], order[np.linspace(near, len(y) - 1, most - near).astype(int)]
            ]
            points, y = points[rows], y[rows]
        self.points, self.y = points, y
        self.plain = Warp(float(np.median(y)), PLAIN_KNEE * max(np.ptp(known), 1e-290))

    def on(self, warp: Warp) -> tuple[np.ndarray, float, float, float]:
        """The targets, their centre and scale, and what the change adds to a misfit."""
        warped = warp(self.y)
        centre = float(warped.mean())
        scale = float(warped.std()) or float(np.abs(warp(self.ends) - centre).max()) or 1.0
        stretch = np.log(np.hypot(warp.knee, self.y - warp.pivot)).sum() + len(warped) * math.log(
            scale
        )
        return (warped - centre) / scale, centre, scale, stretch + WARP_COST * self.is_warped(warp)

    def is_warped(self, warp: Warp) -> bool:
        return warp.knee < 1e-3 * self.plain.knee

    def fit(
        self,
        view: View,
        warp: Warp,
        kernel: Kernel,
        start: np.ndarray | None = None,
        cost: float = 0,
    ) -> Fit:
        x, (targets, centre, scale, stretch) = view(self.points), self.on(warp)
        settings, steps = (
            (first_settings(x.shape[1]), FIRST_STEPS) if start is None else (start, STEPS)
        )
        process = Process.fitted(x, targets, kernel, settings, steps)
        return Fit(view, warp, centre, scale, process, process.misfit + stretch + cost, cost)

    def refit(self, fit: Fit, warp: Warp | None = None, kernel: Kernel | None = None) -> Fit:
        warp = warp or (fit.warp if self.is_warped(fit.warp) else self.plain)
        return self.fit(
            fit.view, warp, kernel or fit.process.kernel, fit.process.settings, fit.cost
        )

    def best_warp(self, process: Process, *more: Warp) -> Warp:
        """For these settings, which is quick to tell."""
        warps = [*warps_around(self.y, self.ends), *more] or [self.plain]
        targets, _, _, stretches = zip(*map(self.on, warps), strict=True)
        return warps[int(np.argmin(process.misfits(np.array(targets).T) + stretches))]


@dataclass(frozen=True, eq=False)
class OutputModel:
    """Margins are at most 0 where the output fails, and in `unit`s."""

    limit: Limit
    values: Values
    fits: tuple[Fit, ...]  # the best first, and then those that may yet overtake it

    @classmethod
    def chosen(
        cls, limit: Limit, values: Values, views: Sequence[View], before: Sequence[Fit] = ()
    ) -> "OutputModel":
        """Tries each view afresh, and then another scale, kernel and axes on the best."""
        fits = [values.refit(fit) for fit in before]
        for view in views:
            if exact := next((fit for fit in fits if fit.process.is_trend), None):
                return cls(limit, values, (exact,))
            plain = values.fit(view, values.plain, matern)
            # With the first settings a process is nearly a plane, which shows a logarithm best.
            x, targets = plain.process.x, values.on(values.plain)[0]
            warp = values.best_warp(Process(x, targets, matern, first_settings(x.shape[1])))
            fits += [plain, values.fit(view, warp, matern)]
        best = min(fits, key=lambda fit: fit.misfit)
        if best.process.is_trend:
            return cls(limit, values, (best,))
        # From little noise the optimiser never gets to much: it shortens the lengths instead.
        noisy = first_settings(best.process.x.shape[1], NOISY_VARIANCES)
        for warp in dict.fromkeys([best.warp, values.plain]):
            fits.append(values.fit(best.view, warp, matern, noisy, best.cost))
        best = min(fits, key=lambda fit: fit.misfit)
        other_kernel = gaussian if best.process.kernel is matern else matern
        fits.append(values.refit(best, kernel=other_kernel))
        best = min(fits, key=lambda fit: fit.misfit)
        fits.append(values.refit(best, values.best_warp(best.process)))
        if best.process.x.shape[1] > 1:
            fits.append(_turned(values, best))
        return cls(limit, values, tuple(sorted(fits, key=lambda fit: fit.misfit)[:KEPT_RIVALS]))

    def updated(self, values: Values) -> "OutputModel":
        best = values.refit(self.fits[0])
        if (
            values.is_warped(best.warp)
            and (warp := values.best_warp(best.process, best.warp)) != best.warp
        ):
            best = values.refit(best, warp)
        return replace(self, limit=values.limit, values=values, fits=(best, *self.fits[1:]))

    def at(self, position: np.ndarray, limit: Limit) -> "OutputModel":
        """Of a process over design coordinates too: with those fixed, and perhaps another limit."""
        values, fit = copy.copy(self.values), self.fits[0]
        assert isinstance(fit.view, DesignView)
        values.points = values.points[:, : values.points.shape[1] - len(position)]
        values.ends = np.array([end for end in (limit.below, limit.above) if end is not None])
        return OutputModel(
            limit, values, (replace(fit, view=replace(fit.view, position=position)),)
        )

    def foretold(self, points: np.ndarray) -> np.ndarray:
        """In the output's own units."""
        fit = self.fits[0]
        targets = fit.process.predict(fit.view(points), False)[0]
        return fit.warp.inverse(fit.centre + fit.scale * targets)[0]

    @cached_property
    def _limit(self) -> Limit:
        """On the scale of the process."""
        below, above = (
            end if end is None else float(self.fits[0].target(end))
            for end in (self.limit.below, self.limit.above)
        )
        return replace(self.limit, below=below, above=above)

    @cached_property
    def unit(self) -> float:
        """The process's slope near the limit, so that a margin is about in standard deviations."""
        fit, values = self.fits[0], self.values
        distances = np.abs(self._sides(fit.target(values.y))[0])
        near = values.points[np.argsort(distances)[: len(distances) // 4 + 3]]
        slopes = np.linalg.norm(
            fit.view.pull_back(near, fit.process.gradient(fit.view(near))), axis=1
        )
        return max(math.hypot(float(np.median(slopes)), fit.process.noise), 1e-6)

    @property
    def noise(self) -> float:
        return self.fits[0].process.noise / self.unit

    def _sides(self, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance to the side that decides, and its slope."""
        sides = np.array(self._limit.margins(targets))
        deciding = sides.argmax(axis=0) if self.limit.both else sides.argmin(axis=0)
        return np.take_along_axis(sides, deciding[None], 0)[0], np.array(self.limit.signs)[deciding]

    def margin_of(self, y: np.ndarray) -> np.ndarray:
        return self._sides(self.fits[0].target(y))[0] / self.unit

    def predict(self, points: np.ndarray, doubt: bool) -> tuple[np.ndarray, np.ndarray]:
        fit = self.fits[0]
        mean, deviation = fit.process.predict(fit.view(points), doubt)
        return self._sides(mean)[0] / self.unit, deviation / self.unit

    def _signs(self, x: np.ndarray) -> np.ndarray:
        return self._sides(self.fits[0].process.predict(x, False)[0])[1] / self.unit

    def gradient(self, points: np.ndarray) -> np.ndarray:
        fit = self.fits[0]
        x = fit.view(points)
        return fit.view.pull_back(points, fit.process.gradient(x) * self._signs(x)[:, None])

    def design_points(self) -> list[np.ndarray]:
        """For each end of the limit, where Hasofer and Lind's iteration settles on the process."""
        fit, found = self.fits[0], []
        for end in self.values.ends:
            point, target = np.zeros((1, self.values.points.shape[1])), fit.target(end)
            for _ in range(DESIGN_STEPS):
                x = fit.view(point)
                slopes = fit.view.pull_back(point, fit.process.gradient(x))[0]
                rise = target - fit.process.predict(x, False)[0][0] + slopes @ point[0]
                step = (
                    np.clip(rise * slopes / (slopes @ slopes + 1e-30), -FARTHEST, FARTHEST) - point
                )
                point = point + 0.7 * step
            if np.linalg.norm(step) < 0.3 and np.linalg.norm(point) < FARTHEST:
                found.append(point[0])
        return found

    def covariance(self, points: np.ndarray) -> np.ndarray:
        x = self.fits[0].view(points)
        signs = self._signs(x)
        return self.fits[0].process.covariance(x) * signs * signs[:, None]


def _turned(values: Values, fit: Fit) -> Fit:
    """On the principal axes of the fit's own gradients, which need not lie along the inputs."""
    gradients = fit.process.gradient(fit.process.x)
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300
    shares, axes = np.linalg.eigh(gradients.T @ gradients)
    view = replace(fit.view, axes=axes if fit.view.axes is None else fit.view.axes @ axes)
    lengths = 1 - 0.3 * np.log(np.maximum(shares / max(shares[-1], 1e-300), 1e-6))
    start = np.r_[lengths, fit.process.settings[-3:]]
    return values.refit(
        values.fit(view, fit.warp, fit.process.kernel, start, TURN_COST * len(axes))
    )
