"""Places one batch of calls by the posterior, at random and with a known density.

Most go where the verdict is uncertain, and the others are scattered far out. So each batch both teaches
the models and gives an unbiased correction of them: a difference estimator with the balance
heuristic's weights.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr

from fastrare.importance.sampling import density_ratio, systematic
from fastrare.importance.scattered import Scattered
from fastrare.learning.pool import Pool
from fastrare.learning.posterior import Posterior

SHARES = 0.75, 0.15, 0.1  # of the calls in the pool: by uncertainty, among the failures, and evenly
LEAST_UNCERTAIN = 5  # points of the pool for each call; a surer posterior is widened to have them
KNOWN_FAILURE = -2.0  # a score: a scattered point there would teach nothing


@dataclass(frozen=True, eq=False)
class Plan:
    """Where `near` calls go in the pool, and `far` ones are scattered."""

    posterior: Posterior
    pool: Pool
    near: int
    scattered: Scattered
    far: float  # the draws that the scattered calls stand for, with those that were passed over

    @cached_property
    def scores(self) -> np.ndarray:
        return self.posterior.calibrated(self.pool.raw_scores)

    @cached_property
    def _band(self) -> float:
        """A margin within which enough of the pool lies."""
        sizes = np.sort(np.abs(self.pool.margins))
        return float(sizes[min(LEAST_UNCERTAIN * self.near, len(sizes) // 20)]) + 1e-12

    def _acquisition(self, scores: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """The deviation of the verdict, to which the best density of calls is proportional, and the
        chance of failure. A posterior that is surer than the pool can resolve is widened."""
        widening = np.hypot(1, scores * self._band / (np.abs(margins) + self._band / 100))
        widened = np.minimum(np.abs(scores) / widening, 30)
        deviation = np.exp((log_ndtr(widened) + log_ndtr(-widened)) / 2) / widening
        return np.array([deviation, ndtr(-scores)]) + 1e-200

    @cached_property
    def _factors(self) -> np.ndarray:
        totals = self._acquisition(self.scores, self.pool.margins) @ self.pool.weights
        return np.array(SHARES[:2]) / (totals + 1e-100)

    def forecast(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores and the margins at whole points."""
        raw_scores, margins = self.posterior.forecast(self.posterior.space.inside(u))
        return self.posterior.calibrated(raw_scores), margins

    def density(self, u: np.ndarray, scores: np.ndarray, margins: np.ndarray) -> np.ndarray:
        """The expected calls in a unit of probability, at whole points with this `forecast`."""
        evenly = np.exp(-self.pool.log_weight(self.posterior.space.inside(u)).clip(-600))
        near = self._factors @ self._acquisition(scores, margins) + SHARES[2] * evenly
        is_scattered = self.scattered.is_far(u) & (scores > KNOWN_FAILURE)
        far = density_ratio(self.scattered, u) * is_scattered
        return self.near * near * self.pool.has_failures + self.far * far + 1e-300

    def picks(self, random: np.random.Generator) -> np.ndarray:
        """Rows of the pool, by systematic sampling in the order of their scores."""
        size = len(self.scores)
        if not self.pool.has_failures:
            return np.resize(random.permutation(size), self.near)
        acquisition = self._factors @ self._acquisition(self.scores, self.pool.margins)
        odds = self.pool.weights * acquisition + SHARES[2] / size
        order = np.argsort(self.scores)
        return order[systematic(odds[order], self.near, random)]


def scatter(
    posterior: Posterior,
    scattered: Scattered,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Far points that the posterior does not hold to fail, and how many draws they stand for."""
    draws = min(32 * count, max(2**21 // scattered.dim, 2 * count))
    u = scattered.points(draws, random)
    is_open = scattered.is_far(u) & (posterior.score(posterior.space.inside(u)) > KNOWN_FAILURE)
    chosen = u[is_open][:count]
    return chosen, len(chosen) / max(is_open.mean(), 1e-9) if draws else 0.0


@dataclass(frozen=True, eq=False)
class Round:
    """A plan's calls: first those in the pool, in the order of their scores."""

    plan: Plan
    known: int  # the calls that its posterior had learnt from
    points: np.ndarray
    scores: np.ndarray
    weights: np.ndarray
    margins: np.ndarray  # g's own

    @cached_property
    def typical_weight(self) -> float:
        return float(np.median(self.weights[: self.plan.near]))

    @cached_property
    def corrections(self) -> np.ndarray:
        return self.weights * ((self.margins <= 0) - ndtr(-self.scores))

    @cached_property
    def deviations(self) -> np.ndarray:
        """Terms whose squares add up to the variance. The order of the near calls stratifies them."""
        near, far = np.split(self.corrections, [self.plan.near])
        return np.r_[np.diff(near, prepend=0, append=0) / math.sqrt(2), far]
