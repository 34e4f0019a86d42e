"""Importance sampling that calls g only where a guide may be wrong.

A large pool is drawn, and the guide gives each point a guess h of whether it fails. Each point is
then picked for a call with a known probability π. The mean of w h + w (failed − h) / π, the second
term for picked points only, is unbiased whatever the guide says.
"""

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from fastrare.errors import Caveat
from fastrare.importance.guessed_failures import GuessedFailures
from fastrare.importance.weights import WeightSums, diagnose
from fastrare.results.estimates import KEPT_VALUES, Estimate, Failures, from_moments, upper_bound
from fastrare.runtime.batches import WeightedBatch
from fastrare.runtime.evaluator import Evaluator

POOL_VALUES = 2 * 10**7
MOST_POOL = 500_000
PIECE_VALUES = 2**21
LEAST_PIECE = 64  # calls, where they are dear enough to keep workers for
WIDE = 1.3  # times the most that failing points spread by chance along a direction
# How the calls are shared out: by the guide's doubt, by weight, and evenly.
SHARES = 0.7, 0.15, 0.15
LEARNING_SHARES = 0.4, 0.15, 0.45


class Guide(Protocol):
    def guess(self, u: np.ndarray) -> np.ndarray: ...
    def judge(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The guess at each point, and a chance of failure that is never quite sure."""


class Source(Protocol):
    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and their log weights."""


class Space(Protocol):
    """A subspace that a pool is drawn and judged in."""

    @property
    def dim(self) -> int: ...
    def outside(self, z: np.ndarray) -> np.ndarray: ...
    def lifted(self, z: np.ndarray, random: np.random.Generator) -> np.ndarray: ...


class Picks(NamedTuple):
    """The calls of one piece of the pool."""

    points: np.ndarray
    outputs: np.ndarray
    margins: np.ndarray
    weights: np.ndarray  # w / π


@dataclass
class TwoPhase:
    """If not `trusting`, every guess is 0, and the guide only steers the calls: to failures, or if
    `learning`, to where it would learn most."""

    evaluator: Evaluator
    proposal: Source
    guide: Guide
    trusting: bool = True
    pool_per_call: int = 100
    learning: bool = False
    sums: "TwoPhaseSums" = field(default_factory=lambda: TwoPhaseSums(0))
    final: bool = False  # whether a journal is to store its batches
    warnings: tuple[Caveat, ...] = ()  # that are known beforehand
    space: Space | None = None
    least_calls: int = 300  # before it may stop at a target

    def run(self, random: np.random.Generator, target_cov: float | None = None) -> Estimate:
        """Spends the rest of the budget."""
        evaluator, sums = self.evaluator, self.sums
        for pool, calls in self._pieces(bool(target_cov)):
            batch = self._planned(pool, calls, random)
            if self.final:
                evaluator.announce(batch)
            outputs = evaluator.outputs(batch.points)
            sums.add(batch, outputs, evaluator.margin_of(outputs))
            enough = (
                sums.calls >= self.least_calls and sums.direct.effective >= self.least_calls / 10
            )
            if target_cov and enough and (sums.estimate().cov or 0) <= target_cov:
                break
        found = sums.estimate()
        if self.final and self.trusting and found.failures:
            called = sums.called()
            shares = called.weights * sums.calls / len(called.weights) / sums.pool
            corrected = called.points, shares, called.margins <= 0
            found = replace(
                found, sampler=GuessedFailures(self.proposal, self.guide, self.space, *corrected)
            )
        return replace(found, warnings=found.warnings + self.warnings)

    def _pieces(self, stepwise: bool) -> Iterator[tuple[int, int]]:
        total, dim = self.evaluator.remaining, (self.space or self.evaluator).dim
        planned = min(total, 5000) if stepwise and (total <= 10**5 or self.space) else total
        ratio = max(min(self.pool_per_call, min(MOST_POOL, POOL_VALUES // dim) / planned), 1)
        most = max(int(max(PIECE_VALUES // dim, 2048) / ratio), LEAST_PIECE if self.space else 1)
        while left := self.evaluator.remaining:
            calls = -(-left // -(-left // most))  # in equal pieces
            calls = min(calls, max(self.sums.calls // 4, self.least_calls)) if stepwise else calls
            yield int(calls * ratio), calls

    def _planned(self, pool: int, calls: int, random: np.random.Generator) -> WeightedBatch:
        u, log_weights = self.proposal.draw(pool, random)
        w = np.exp(np.minimum(log_weights, 100))
        is_guided = pool > calls or self.sums.guessed
        guesses, chances = self.guide.judge(u) if is_guided else (np.zeros(pool), np.ones(pool))
        doubts = chances * (1 - chances)
        if not self.trusting:
            doubts = doubts + 0.05 * chances if self.learning else chances
        odds = _inclusion(w, np.sqrt(doubts), guesses, calls, self.learning)
        picked = _systematic(odds, calls, random)
        trusted = guesses if self.trusting else np.zeros(pool)
        terms, unseen = w * trusted, 0.0
        # Where no call has shown the guide wrong, that is weak evidence: allow for a part of one miss.
        if total := float(terms.sum()):
            unseen = 0.15 * float(terms @ (w * (1 / odds - 1)) / total) ** 2
        terms[picked] = 0
        others = WeightSums().add(np.log(terms[terms > 0]), pool - len(picked))
        points, moment = u[picked], terms @ u
        if self.space:
            points, moment = self.space.lifted(points, random), self.space.outside(moment)
        return WeightedBatch(
            points, w[picked], odds[picked], trusted[picked], tuple(vars(others).values()), moment,
            unseen, self.sums.stage, tuple(map(astuple, self.warnings)),
        )  # fmt: skip


class TwoPhaseSums:
    """The estimate from batches whose calls are made. They may have different proposals and guides.

    With one guide, the integral of its guesses and the CoV of that may be `guessed` more finely than
    the pool gives them. The calls then only correct it.
    """

    def __init__(self, stage: int, guessed: tuple[float, float] | None = None) -> None:
        self.stage, self.calls, self.guessed = stage, 0, guessed
        self._correction_powers = np.zeros(3)  # the first, second and fourth
        self.direct = WeightSums()  # of the terms, had every guess been 0
        self._powers = np.zeros(4)  # of the terms
        self._sizes = WeightSums()  # of the terms' absolute values
        self._corrections = 0.0  # their variance
        self._unseen = 0.0  # what is allowed for it, while none is seen
        self._moment = np.zeros(1)  # the sum of the points, each times its term
        self._picks: list[Picks] = []

    def add(self, batch: WeightedBatch, outputs: np.ndarray, margins: np.ndarray) -> None:
        failed, weights = margins <= 0, batch.weights / batch.odds
        corrections = weights * (failed - batch.guesses)
        self._corrections += float(corrections**2 @ (1 - batch.odds))
        self._correction_powers += [(corrections**power).sum() for power in (1, 2, 4)]
        self._unseen = max(self._unseen, batch.unseen)
        terms = batch.weights * batch.guesses + corrections
        self._moment = self._moment + batch.moment + terms @ batch.points
        terms, others = terms[terms != 0], WeightSums(*batch.others)
        squares = terms * terms
        self._powers += terms.sum(), squares.sum(), squares @ terms, squares @ squares
        self._powers += np.exp(others.log_largest * np.arange(1, 5)) * others.powers
        self._sizes = self._sizes.add(np.log(np.abs(terms)), len(weights)).merged(
            others.log_largest, others.powers, others.hits, np.array(others.top), others.samples
        )
        with np.errstate(divide="ignore"):
            self.direct = self.direct.add(np.log(weights[failed]), len(weights) + others.samples)
        if self.calls * batch.points.shape[1] < KEPT_VALUES:
            self._picks.append(Picks(batch.points, outputs, margins, weights))
        self.calls += len(weights)

    @property
    def pool(self) -> int:
        return self._sizes.samples

    def called(self) -> Picks:
        return Picks(*map(np.concatenate, zip(*self._picks, strict=True)))

    def estimate(self) -> Estimate:
        if not self.direct.mean:
            return upper_bound(1.0, "No sample of the proposal failed")
        sums = WeightSums(self._sizes.samples, 0.0, tuple(self._powers), hits=self._sizes.hits)
        unseen = self._unseen * math.exp(-self._corrections / max(4 * self._unseen, 1e-300))
        if corrected := self._corrected(sums.samples, unseen):
            found = corrected
        elif sums.mean > 0:
            cov = math.sqrt(sums.cov**2 + unseen / self._powers[0] ** 2)
            found = diagnose(from_moments(sums.mean, cov, sums.freedom), self._sizes, 1 / cov**2)
        else:
            direct = self.direct
            found = from_moments(direct.mean, direct.cov, direct.freedom).warned(
                "poor-surrogate", "The surrogate was so far off that its guesses were left out."
            )
        called = self.called()
        failed = called.margins <= 0
        weights = called.weights[failed]
        if weights.sum() > 0:
            failures = Failures(
                called.points[failed], weights / weights.sum(), called.margins[failed]
            )
            if sums.mean > 0 and self._sizes.hits > self.direct.hits:  # there are guesses
                failures = _with_mean(failures, self._moment / self._powers[0])
            found = replace(found, failures=failures)
        return found.noted(pool=sums.samples)

    def _corrected(self, pool: int, unseen: float) -> Estimate | None:
        if self.guessed is None:
            return None
        (guessed, guessed_cov), (total, squares, fourths) = self.guessed, self._correction_powers
        probability = guessed + total / pool
        if probability <= 0:
            return None
        variance = (squares + unseen) / pool**2 + (probability * guessed_cov) ** 2
        # Few corrections carry the variance, so it is itself uncertain.
        freedom = 2 * (variance * pool**2 / math.sqrt(fourths)) ** 2 if fourths else math.inf
        cov = math.sqrt(variance) / probability
        return from_moments(probability, cov, float(np.clip(freedom, 6, 1e6)))


def _with_mean(failures: Failures, mean: np.ndarray) -> Failures:
    """Tilts the weights toward the whole pool's mean, which knows the modes' shares far better.

    It acts only along directions in which the points spread widely, as they do between modes.
    """
    points, weights = failures.points, failures.weights
    centred = points - weights @ points
    _, deviations, axes = np.linalg.svd(centred * np.sqrt(weights)[:, None], full_matrices=False)
    noise = 1 + math.sqrt(points.shape[1] * float(weights @ weights))
    wide = deviations > WIDE * noise
    tilt = (axes[wide] @ (mean - weights @ points) / deviations[wide] ** 2) @ axes[wide]
    weights = weights * np.exp(np.clip(centred @ tilt, -1, 1))
    return failures._replace(weights=weights / weights.sum())


def _inclusion(
    w: np.ndarray, doubts: np.ndarray, guesses: np.ndarray, calls: int, learning: bool
) -> np.ndarray:
    """Probabilities that add up to `calls`, none of them 0."""
    if calls >= len(w):
        return np.ones(len(w))
    # A point that the guide holds to be safe can have a vast weight, and must not take every call.
    likely = w * guesses
    usual = likely @ w / likely.sum() if likely.any() else np.median(w)
    capped = np.maximum(np.minimum(w, 10 * usual), likely) + 1e-300
    by_doubt = np.where(guesses > 0, w, capped) * doubts + 1e-300
    parts = (
        by_doubt,
        np.minimum(capped, np.maximum(likely, usual)),
        doubts + 0.02 if learning else np.ones(len(w)),
    )
    shares = LEARNING_SHARES if learning else SHARES
    odds = calls * np.dot(shares, [part / part.sum() for part in parts])
    while odds.max() > 1:
        full = odds >= 1
        odds = np.where(full, 1.0, odds * ((calls - full.sum()) / odds[~full].sum()))
    return odds


def _systematic(odds: np.ndarray, calls: int, random: np.random.Generator) -> np.ndarray:
    """`calls` indices, each among them with the probability `odds`."""
    marks = random.random() + np.arange(calls)
    return np.searchsorted(np.cumsum(odds)[:-1], marks, side="right")
