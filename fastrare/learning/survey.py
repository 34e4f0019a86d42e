"""Answers that are functions of several integrals over the inputs, and their correction by true calls.

The loss of chips, a probability given observations and the probabilities over a lifetime are such.
A survey works the integrals out on the posterior. A round then calls g at some of its points, drawn
with known odds, which gives the ratio of each true integral to the posterior's: two-phase sampling
with a difference estimator (Särndal, Swensson and Wretman, 1992).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from fastrare.definition.event import Event
from fastrare.learning.estimator import PRIOR_MISSES
from fastrare.learning.learner import Learner
from fastrare.learning.posterior import Posterior
from fastrare.learning.rounds import LEAST_UNCERTAIN

SHARES = 0.6, 0.25, 0.15  # of the calls: by uncertainty, by their part in an answer, and evenly
STEP = 1e-3  # of a factor's logarithm, for differences
TINY, NEGLIGIBLE = 1e-300, 1e-140  # an integral below the second is not corrected


class Integrands(NamedTuple):
    """What the posterior expects at some points, as (points, integrals)."""

    means: np.ndarray
    variances: np.ndarray
    errors: np.ndarray  # mean absolute


@dataclass(frozen=True, eq=False)
class Survey:
    """Whole points whose weighted sums of the integrands are the integrals."""

    posterior: Posterior  # of the whole event, in the whole space
    points: np.ndarray
    weights: np.ndarray
    expected: Integrands  # at those points
    integrands: Callable[[np.ndarray], Integrands]  # at any points
    realised: Callable[[np.ndarray, np.ndarray], np.ndarray]  # from points and g's outputs there
    answers: Callable[[np.ndarray], np.ndarray]  # if each integral were so many times larger
    noise: np.ndarray  # the CoV of each answer, from this sample alone
    rarity: float  # about the probability, under the inputs' own law, of the failures that matter
    is_updated: bool = False  # whether the last integrand is a likelihood

    @cached_property
    def totals(self) -> np.ndarray:
        return self.weights @ self.expected.means + TINY

    @cached_property
    def values(self) -> np.ndarray:
        """The posterior's own answers."""
        return self.answers(np.ones(len(self.totals)))

    @cached_property
    def slopes(self) -> np.ndarray:
        """Of each answer's logarithm by each integral's, as (integrals, answers)."""
        moved = [self.answers(factors) for factors in np.exp(-STEP * np.eye(len(self.totals)))]
        return np.log((self.values + TINY) / (np.array(moved) + TINY)) / STEP

    @cached_property
    def misjudged(self) -> np.ndarray:
        """The relative error that the posterior allows each answer."""
        return self.weights @ self.expected.errors / self.totals @ np.abs(self.slopes)

    @property
    def law(self) -> np.ndarray:
        """The points' weights under the inputs' law, given any observations."""
        if self.is_updated:
            return self.weights * self.expected.means[:, -1] / self.totals[-1]
        return self.weights

    def odds(self, calls: int) -> np.ndarray:
        """How often each point is expected among so many calls."""
        parts = self.weights[:, None] / np.where(self.totals < NEGLIGIBLE, np.inf, self.totals)
        uncertain = np.sqrt((parts**2 * self.expected.variances).sum(axis=1))
        # A posterior that is surer than the points can resolve must not call a few of them often.
        most = np.sort(uncertain)[-min(LEAST_UNCERTAIN * calls, len(uncertain) // 20 + 1)]
        uncertain = np.minimum(uncertain, most)
        ways = uncertain, np.linalg.norm(parts * self.expected.means, axis=1), np.ones(len(parts))
        odds = sum(
            share * way / (way.sum() + TINY) for share, way in zip(SHARES, ways, strict=True)
        )
        return calls * odds / np.sum(odds)


class Reading(Protocol):
    """A question that a survey answers. It may keep its proposals from one survey to the next."""

    def survey(
        self, learner: Learner, event: Event, position: np.ndarray, effort: float
    ) -> Survey | None:
        """None if the posterior has no failure. An `effort` of 1 is for a final answer."""

    def check(self) -> None:
        """Raises if the last survey shows that the question has no answer."""


class Ratios(NamedTuple):
    """Of each true integral to the final posterior's, and the relative variance of each answer."""

    factors: np.ndarray
    variances: np.ndarray
    expected: float  # the mean variance, if the final posterior is right


@dataclass(frozen=True, eq=False)
class Correction:
    """One round: the `rows` of a survey that were called, and the true integrands there."""

    survey: Survey
    odds: np.ndarray
    rows: np.ndarray
    realised: np.ndarray
    margins: np.ndarray

    @property
    def weights(self) -> np.ndarray:
        return (self.survey.weights / self.odds)[self.rows]

    def against(self, final: Survey) -> Ratios:
        own, then = self.survey, self.survey.expected.means
        now = own.expected if final is own else final.integrands(own.points)
        totals = np.maximum(own.weights @ now.means, own.weights @ then / 10)
        totals[totals < NEGLIGIBLE] = np.inf
        changes = own.weights[:, None] * (then - now.means) / totals
        terms = self.weights[:, None] * (self.realised - then[self.rows]) / totals
        of_survey, seen = (((each @ final.slopes) ** 2).sum(axis=0) for each in (changes, terms))
        squares = (own.weights[:, None] / totals) ** 2 * now.variances + changes**2
        expected = (1 / self.odds) @ squares @ final.slopes**2
        # A call's usual weight, where it has a part in an integral, is what a miss would add.
        parts = self.weights[:, None] * then[self.rows] / totals
        usual = [
            np.median(each[each > 0.01 * each.mean()]) if each.any() else 1 for each in parts.T
        ]
        unseen = PRIOR_MISSES * np.square(usual) @ final.slopes**2
        variances = np.maximum(seen, (seen + expected) / 2) + of_survey + unseen
        factors = 1 + changes.sum(axis=0) + terms.sum(axis=0)
        return Ratios(factors, variances, float(np.median(expected + of_survey + unseen)) + TINY)
