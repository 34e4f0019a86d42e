"""A large sample of the failures from a guide's guesses, which the calls that were made correct."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrare.results.estimates import SignedSample

MOST_POINTS, MOST_VALUES = 2**16, 2**22


@dataclass(frozen=True, eq=False)
class GuessedFailures:
    """`source`, `guide` and `space` are as in `TwoPhase`. Each call has its share of the integral."""

    source: Any
    guide: Any
    space: Any
    points: np.ndarray
    shares: np.ndarray
    failed: np.ndarray

    @classmethod
    def uncorrected(cls, source: Any, guide: Any, space: Any) -> "GuessedFailures":
        return cls(source, guide, space, np.empty((0, space.whole)), np.empty(0), np.empty(0))

    def sample(
        self, probability: float, cov: float, random: np.random.Generator
    ) -> SignedSample | None:
        space, called = self.space, self.points
        count = min(MOST_POINTS, 2 ** int(math.log2(max(MOST_VALUES / called.shape[1], 256))))
        points, log_weights = getattr(self.source, "draw_evenly", self.source.draw)(count, random)
        weights = np.exp(np.minimum(log_weights, 100)) * self.guide.guess(points)
        corrections = np.empty(0)
        if len(called):
            guesses = self.guide.guess(space.inside(called) if space else called)
            corrections = self.shares * (self.failed - guesses) / probability
        if not weights.any() or corrections.sum() >= 1:
            return None
        guessed, wrong = weights > 0, corrections != 0
        points = space.lifted(points[guessed], random) if space else points[guessed]
        weights = weights[guessed] * (1 - corrections.sum()) / weights.sum()
        return SignedSample(
            np.vstack([points, called[wrong]]), np.r_[weights, corrections[wrong]], doubt=cov
        )
