"""What a surrogate that knows its own doubt offers, and how it guides the two-phase estimate."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastrare.definition.logic import Gate
from fastrare.results.estimates import StandIn
from fastrare.surrogates.belief import student
from fastrare.surrogates.views import Subspace

LEAST_NOISE = 1e-9


class Prediction(NamedTuple):
    """At each point, of the limit that decides there."""

    margin: np.ndarray
    doubt: np.ndarray  # the deviation of the surrogate, which more calls would lessen
    noise: np.ndarray  # that of g about it, which they would not
    limit: np.ndarray

    def spread(self, caution: float) -> np.ndarray:
        return np.hypot(caution * self.doubt, self.noise)


class Learnt(ABC):
    """Points are in its `space`. Margins are at most 0 where they fail, about in standard deviations."""

    space: Subspace
    gate: Gate | None = None  # None if any one limit is enough

    @property
    @abstractmethod
    def noises(self) -> np.ndarray:
        """By limit."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """Of one point, in kernel values or what takes as long."""

    @abstractmethod
    def margins(self, points: np.ndarray, doubt: bool) -> tuple[np.ndarray, np.ndarray]:
        """As (limits, n), and their deviations if `doubt` asks for them."""

    @abstractmethod
    def gradient(self, points: np.ndarray) -> np.ndarray:
        """Of `margin`."""

    def design_points(self) -> list[np.ndarray]:
        """Those that are known apart from any search of the whole region."""
        return []

    @property
    def failing_calls(self) -> np.ndarray:
        """The points that it learnt from and holds to fail, if it keeps them."""
        return np.empty((0, self.space.dim))

    @property
    def stand_in(self) -> StandIn | None:
        """If it knows the outputs far from their limits too."""
        return None

    def joined(self, margins: np.ndarray) -> np.ndarray:
        return self.gate.join(margins, np.minimum, np.maximum) if self.gate else margins.min(axis=0)

    def margin(self, points: np.ndarray) -> np.ndarray:
        return self.joined(self.margins(points, False)[0])

    def predict(self, points: np.ndarray, caution: float) -> Prediction:
        """The limit decides that is likeliest to, if the doubt is `caution` times as large."""
        margins, doubts = self.margins(points, caution > 0)
        noises = np.maximum(self.noises, LEAST_NOISE)
        scores = margins / np.hypot(caution * doubts, noises[:, None])
        limit = (
            (scores == self.joined(scores)).argmax(axis=0) if self.gate else scores.argmin(axis=0)
        )
        rows = np.arange(len(points))
        return Prediction(margins[limit, rows], doubts[limit, rows], noises[limit], limit)

    def guess(self, points: np.ndarray) -> np.ndarray:
        """The chance of failure if the surrogate is right."""
        return _guess(self.joined(self.scores(self.margins(points, False)[0])))

    def scores(self, margins: np.ndarray) -> np.ndarray:
        return margins / np.maximum(self.noises, LEAST_NOISE)[:, None]


def _guess(scores: np.ndarray) -> np.ndarray:
    return np.where(scores < 6, ndtr(-scores), 0.0)


@dataclass(frozen=True)
class LearntGuide:
    """A `Guide` of the two-phase estimate."""

    learnt: Learnt
    caution: float

    def guess(self, u: np.ndarray) -> np.ndarray:
        return self.learnt.guess(u)

    def judge(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        learnt = self.learnt
        margins, doubts = learnt.margins(u, True)
        spreads = np.hypot(self.caution * doubts, np.maximum(learnt.noises, LEAST_NOISE)[:, None])
        return _guess(learnt.joined(learnt.scores(margins))), student(
            -learnt.joined(margins / spreads)
        )
