"""Subset simulation on g itself, a level at a time, for as long as the posterior has too little skill.

Its calls teach the posterior too, which may then take over again.
"""

import math

import numpy as np

from fastrare.mcmc.levels import Level
from fastrare.mcmc.on_models import P0
from fastrare.mcmc.selection import select
from fastrare.results.estimates import Estimate, Failures, from_moments
from fastrare.runtime.limit import Limit


class LevelsOnG:
    """One run of subset simulation, which its caller advances level by level."""

    def __init__(self, limit: Limit, random: np.random.Generator) -> None:
        self._level, self._threshold = Level(limit, random, False), math.inf
        self._probability, self._variance = 1.0, 0.0
        self.has_arrived = False

    def levels_to(self, probability: float) -> float:
        levels = math.log(max(probability, 1e-30) / self._probability) / math.log(P0)
        return 1.0 if self.has_arrived else max(levels, 1.5)

    def advance(self, calls: int, is_last: bool) -> None:
        """Grows the level by so many calls, and goes on to the next if that is short of failure."""
        level = self._level
        level.grow(calls)
        threshold = float(np.quantile(level.margins, P0, method="lower"))
        self.has_arrived = bool(np.mean(level.margins <= 0) > P0 / 2)
        if is_last or self.has_arrived or threshold >= self._threshold:
            return
        inside, variance = select(level.margins, threshold, level.chains)
        self._probability *= len(inside) / level.size
        self._variance += variance
        self._threshold = level.descend(inside, threshold)

    def estimate(self) -> Estimate | None:
        level = self._level
        if not (level.margins <= 0).any():
            return None
        inside, variance = select(level.margins, 0.0, level.chains)
        roots = level.roots(inside)
        by_roots = float(np.sum((np.bincount(roots) / len(roots)) ** 2))
        cov = math.sqrt(max(self._variance + variance, by_roots / max(1 - by_roots, 0.2)))
        failures = Failures.equal(level.points(inside), level.margins[inside], roots)
        probability = self._probability * len(inside) / level.size
        return from_moments(probability, cov, max(1 / by_roots, 4), failures=failures)
