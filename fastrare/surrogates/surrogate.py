"""A surrogate of g. It models each output itself, which is easier to learn than the margin."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from fastrare.definition.event import OutputLimit
from fastrare.mcmc.subset import simulate
from fastrare.runtime.margin import Margin
from fastrare.surrogates.warps import fit_warps

FARTHEST = 1e4  # targets are cut to this many scales from the limit


class Surrogate(ABC):
    """A regression of g's outputs, which samplers can use as a `Limit`.

    Works in units of each output's typical distance from its limit, fixed by the `first` outputs.

    Its own `outputs`, `rule` and margins are on a logarithmic scale where it has `warps`.
    """

    remaining, has_rule = 2**62, True  # as a `LimitOfOutputs`
    exact = False  # whether its errors are down to rounding

    def __init__(self, rule: Margin, points: np.ndarray, first: np.ndarray) -> None:
        self.dim, self._width = points.shape[1], first.shape[1]
        self._columns = [limit.column for limit in rule.event.limits]
        self.warps = fit_warps(points, first, self._columns)
        first = self._warped(first)
        if self.warps:
            rule = Margin(
                replace(rule.event, limits=tuple(map(self._warped_limit, rule.event.limits))), first
            )
        self.rule, limits = rule, rule.event.limits
        ends = [[end for end in (k.below, k.above) if end is not None] for k in limits]
        self._ends = np.array([[min(row), max(row)] for row in ends], float).T
        self._middle = self._ends.mean(axis=0)
        distances = np.abs(first[:, None, self._columns] - self._ends).min(axis=1)
        self._scales = np.array([_typical(column) for column in distances.T])
        # A failed run is learnt as a failure.
        self._failing = np.array([0 if k.both else -k.signs[0] for k in limits]) * (
            1 + np.ptp(self._ends, axis=0) / self._scales
        )

    @abstractmethod
    def fit(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> None:
        """To the `_targets` of these outputs, going on from the last fit. `steps` is the effort."""

    @abstractmethod
    def predict(self, u: np.ndarray) -> np.ndarray:
        """The targets, as (n, limits)."""

    @abstractmethod
    def gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Of Σ slopes · targets, as (n, dim)."""

    def _warped(self, outputs: np.ndarray) -> np.ndarray:
        warped = outputs.copy() if self.warps else outputs
        for column, warp in self.warps.items():
            warped[:, column] = warp(outputs[:, column])
        return warped

    def _warped_limit(self, limit: OutputLimit) -> OutputLimit:
        if not (warp := self.warps.get(limit.column)):
            return limit
        below, above = (
            end if end is None else float(warp(end)) for end in (limit.below, limit.above)
        )
        return replace(limit, below=below, above=above)

    def margin_of(self, outputs: np.ndarray) -> np.ndarray:
        """Of g's own outputs, on the scale of `margin`."""
        return self.rule(self._warped(outputs))

    def _targets(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In its own units: the outputs, and the limit nearest to each."""
        with np.errstate(over="ignore"):
            targets = (self._warped(outputs)[:, self._columns] - self._middle) / self._scales
        half = np.ptp(self._ends, axis=0) / 2 / self._scales
        targets = np.clip(
            np.where(np.isnan(targets), self._failing, targets), -FARTHEST - half, FARTHEST + half
        )
        return targets, np.where(targets > 0, half, -half)

    def errors(self, points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Absolute near a limit, and relative far from it."""
        targets, centres = self._targets(outputs)
        return np.arcsinh(self.predict(points) - centres) - np.arcsinh(targets - centres)

    def outputs(self, u: np.ndarray) -> np.ndarray:
        self.remaining -= len(u)
        y = np.zeros((len(u), self._width), order="F")
        y[:, self._columns] = self.predict(u) * self._scales + self._middle
        return y

    def distances(self, u: np.ndarray) -> list[list[np.ndarray]]:
        """For each output, how far it is from each of its limits, in its own units."""
        found = self.predict(u).T * self._scales[:, None] + self._middle[:, None]
        return [
            [side / scale for side in limit.margins(y)]
            for limit, y, scale in zip(self.rule.event.limits, found, self._scales, strict=True)
        ]

    @property
    def unit(self) -> float:
        """The margin that is 1 in its own units."""
        return math.exp(np.log(self._scales / self.rule.scales).mean())

    def margin(self, u: np.ndarray) -> np.ndarray:
        return self.rule(self.outputs(u))

    def probability(self, random: np.random.Generator, calls: int = 400_000) -> float:
        """Of its own failure, by subset simulation with about so many calls of it."""
        self.remaining = min(calls, 2 * 10**7 // self.dim)
        return simulate(self, random).probability

    def margin_and_gradient(
        self, u: np.ndarray, rule: Margin | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A `rule` is one for g's own outputs."""
        y = self.outputs(u)
        stretch = np.ones(y.shape)
        for column, warp in self.warps.items() if rule else ():
            y[:, column], stretch[:, column] = warp.inverse(y[:, column]), warp.slopes(y[:, column])
        rule = rule or self.rule
        slopes = (rule.slopes(y) * stretch)[:, self._columns] * self._scales / self.unit
        return rule(y), self.gradient(u, slopes) * self.unit


def _typical(distances: np.ndarray) -> float:
    usable = distances[(distances > 0) & (distances < 1e300)]
    return float(np.median(usable)) if len(usable) else 1.0
