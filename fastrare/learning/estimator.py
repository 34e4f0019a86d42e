"""The estimate: the posterior's probability as a control variate, corrected by rounds of true calls.

Each round gives an unbiased estimate. It is weighted by the variance that it has if the final
posterior is right, so a round that did not know of a region counts for little, whatever it drew.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fastrare.base.clustering import effective_size
from fastrare.learning.integral import integrate
from fastrare.learning.ladder import ladder
from fastrare.learning.pool import Pool
from fastrare.learning.posterior import Posterior
from fastrare.learning.predicted_failures import PredictedFailures
from fastrare.learning.rounds import Round
from fastrare.results.estimates import Estimate, Failures, from_moments

FINEST_COV = 3e-4  # of the integral
LEAST_MODEL_COV = 1e-3
JUDGED_POINTS = 1500  # of the final pool, at which the rounds' variances are worked out
CHAINS_COV = 0.15  # of the probability of a pool from chains
PRIOR_MISSES = 0.5  # that are allowed for, beside those that a round saw
TOP_ALLOWANCE = 0.3  # of the interval's half width, which its top gains
AGREEMENT = 0.2  # with the calls, for the posterior to say where the failures lie
FREEDOMS = 4.0, 30.0  # the fewest and the most
LEAST_FAILURES = 20  # effective, for their own weights to serve
# So many calls near the limit bear an estimate out if their failures weigh this share of it.
TESTING_CALLS, LEAST_BORNE_OUT = 100, 0.01
BASES = {
    "calls": "The interval rests on true calls of g, which a surrogate guided.",
    "model": "The interval rests on a model of g, whose error is judged by its forecasts of fresh "
    "calls. It cannot allow for a way to fail that no call came near.",
}


class Expectation(NamedTuple):
    """What the posterior expects of the failure probability, and of its own errors."""

    mean: float  # of the probability; 0 if it allows no failure
    misjudged: float  # the probability of wrong verdicts, over that of the failing ones
    cov_of_a_call: float  # of the correction, from one call that is placed at its best

    @classmethod
    def of(cls, posterior: Posterior, pool: Pool) -> "Expectation":
        chances = ndtr(-posterior.calibrated(pool.raw_scores))
        if not pool.has_failures or not (mean := float(pool.weights @ chances)) > 1e-300:
            return cls(0.0, math.inf, math.inf)
        wrong = pool.weights @ np.minimum(chances, 1 - chances)
        failing = pool.weights @ (chances > 0.5)
        deviation = pool.weights @ np.sqrt(chances * (1 - chances))
        return cls(mean, float(wrong / max(failing, mean / 100)), float(deviation / mean))


class Tally(NamedTuple):
    """An estimate, in units of the posterior's mean."""

    value: float
    variance: float
    freedom: float = FREEDOMS[1]
    trust: float = 0.0  # the share of it that comes from true calls


def concluded(
    posterior: Posterior,
    pool: Pool,
    rounds: Sequence[Round],
    failing: Failures,
    random: np.random.Generator,
    cov: float,
    effort: float,
) -> Estimate | None:
    """None if it finds no failure that the calls bear out. `failing` are all the calls that failed."""
    mean, misjudged, _ = Expectation.of(posterior, pool)
    if not mean:
        return None
    model_cov = math.hypot(misjudged, LEAST_MODEL_COV)
    if posterior.knows_only_verdicts:  # which show a model's error only as failures accumulate
        model_cov = math.hypot(model_cov, 2 / math.sqrt(max(len(failing.points), 1)))
    rounds = [each for each in rounds if each.plan.pool.has_failures and each.plan.near]
    expected = _expected_variances(posterior, pool, rounds, mean, random)
    precision = (1 / expected).sum()
    shares, rough_cov = 1 / expected / precision, (model_cov**-2 + precision) ** -0.5
    integral = integrate(posterior, pool, max(max(rough_cov, cov) / 5, FINEST_COV), random, effort)
    predicted = integral.value / mean
    tally, reliance = Tally(predicted or 1.0, (model_cov * (predicted or 1.0)) ** 2), 1.0
    if rounds:
        reliance = 1 / (1 + model_cov**2)
        by_calls = _by_calls(posterior, rounds, shares, expected, mean, predicted, reliance, random)
        tally = combined(tally, by_calls) if predicted and model_cov < 1 else by_calls
    weighted, mass = _weighted_failures(rounds, shares)
    if tally.value <= 0:  # the predictions were so far off that the calls alone do better
        tally = Tally(mass / mean or 1.0, max(tally.variance, 1.0), FREEDOMS[0], 1.0)
    if not _is_borne_out(tally.value * mean, rounds):
        return None
    error = math.hypot(math.sqrt(tally.variance), reliance * min(integral.cov, 1) * predicted)
    basis = "calls" if tally.trust > 0.5 else "model"
    found = from_moments(tally.value * mean, error / tally.value, tally.freedom, failures=weighted)
    found = found.noted(BASES[basis], rests_on=basis, misjudged=misjudged)

    has_values = not (posterior.pooling or posterior.knows_only_verdicts)
    has_tails = bool(weighted and effective_size(weighted.weights) >= LEAST_FAILURES)
    agrees = model_cov < 1 and abs(predicted - tally.value) < AGREEMENT * tally.value
    found = replace(found, has_tails=has_tails, surrogate=posterior if has_values else None)
    if agrees and integral.proposal:
        found = replace(found, sampler=PredictedFailures(integral.proposal, posterior, misjudged))
    if agrees and has_tails:
        found = replace(found, ladder=ladder(posterior, misjudged, random) if has_values else ())
    elif agrees or not weighted:
        found = replace(found, failures=_by_nearness(posterior, pool, failing))
    return with_raised_top(found)


def _is_borne_out(probability: float, rounds: Sequence[Round]) -> bool:
    """The final posterior was fitted after the last round, so its failures may lie where no round
    met any. The variances cannot show that, as they come from the errors that rounds did meet."""
    if sum(each.plan.near for each in rounds) < TESTING_CALLS:
        return True
    met = max(float(each.weights @ (each.margins <= 0)) for each in rounds)
    return met > LEAST_BORNE_OUT * probability


def with_raised_top(found: Estimate) -> Estimate:
    """A region that neither the posterior nor the calls have met can only add to the probability."""
    low, high = found.interval or (0.0, 1.0)
    return replace(
        found, interval=(low, min(high * (high / found.probability) ** TOP_ALLOWANCE, 1.0))
    )


def combined(by_model: Tally, by_calls: Tally) -> Tally:
    """Each by its precision. The model's is no better than its distance from the calls' value shows."""
    variance = max(by_model.variance, (by_calls.value - by_model.value) ** 2 / 2)
    trust = 1 / (1 + by_calls.variance / variance)
    value = trust * by_calls.value + (1 - trust) * by_model.value
    freedom = by_calls.freedom if trust > 0.5 else by_model.freedom
    return Tally(value, trust * by_calls.variance, freedom, trust)


def _by_calls(
    posterior: Posterior,
    rounds: Sequence[Round],
    shares: np.ndarray,
    expected: np.ndarray,
    mean: float,
    predicted: float,
    reliance: float,
    random: np.random.Generator,
) -> Tally:
    """The final posterior's predictions, whose integral is `predicted`, are a control variate for each
    round's pool. The variance is that which the calls show, unless the posterior expects more."""
    value, of_pools, deviations, unseen = reliance * predicted, 0.0, [], 0.0
    for share, each in zip(shares, rounds, strict=True):
        plan, points = each.plan, each.plan.pool.points
        points = posterior.space.inside(plan.posterior.space.lifted(points, random))
        differences = ndtr(-plan.scores) - reliance * posterior.failure_chance(points)
        terms = share * plan.pool.weights * differences / mean
        value += terms.sum() + share * each.corrections.sum() / mean
        of_pools += terms @ terms + (0 if plan.pool.proposal else CHAINS_COV * terms.sum()) ** 2
        deviations.append(share * each.deviations / mean)
        unseen += PRIOR_MISSES * share * (share * each.typical_weight / mean) ** 2
    squares = np.minimum(np.abs(np.concatenate(deviations)), 1e30) ** 2
    seen, by_posterior = squares.sum(), shares**2 @ expected * np.clip(value, 0.1, 10)
    variance = float(max(seen, (seen + by_posterior) / 2) + unseen + of_pools)
    freedom = float(np.clip(2 * variance**2 / (squares @ squares + 1e-100), *FREEDOMS))
    return Tally(float(value), variance, freedom, 1.0)


def _expected_variances(
    posterior: Posterior,
    pool: Pool,
    rounds: Sequence[Round],
    mean: float,
    random: np.random.Generator,
) -> np.ndarray:
    chances = ndtr(-posterior.calibrated(pool.raw_scores))
    odds = pool.weights * np.sqrt(chances)
    rows = random.choice(len(odds), JUDGED_POINTS, p=odds / odds.sum())
    weights = pool.weights[rows] / odds[rows] * odds.sum() / len(rows) / mean
    chances = chances[rows]
    u, found = posterior.space.lifted(pool.points[rows], random), []
    for each in rounds:
        scores, margins = each.plan.forecast(u)
        squares = chances * (1 - chances) + (chances - ndtr(-scores)) ** 2
        # What no call was likely to meet is a bias, and counts as no more than its size.
        density = np.maximum(each.plan.density(u, scores, margins) * mean, 1)
        found.append(
            weights @ (squares / density)
            + PRIOR_MISSES * min(each.typical_weight / mean, 1e30) ** 2
        )
    return np.array(found) + 1e-20


def _weighted_failures(
    rounds: Sequence[Round], shares: np.ndarray
) -> tuple[Failures | None, float]:
    """The rounds' failing calls, and the probability that they give with no model."""
    parts = [
        (each.points[failed], share * each.weights[failed], each.margins[failed])
        for share, each in zip(shares, rounds, strict=True)
        if (failed := each.margins <= 0).any()
    ]
    if not parts:
        return None, 0.0
    points, weights, margins = map(np.concatenate, zip(*parts, strict=True))
    return Failures(points, weights / weights.sum(), margins), float(weights.sum())


def _by_nearness(posterior: Posterior, pool: Pool, failing: Failures) -> Failures | None:
    """Each failing call has the weight of the posterior's failures that are nearest to it."""
    if not len(failing.points):
        return None
    z = posterior.space.inside(failing.points)
    nearest = (pool.points @ z.T - (z**2).sum(axis=1) / 2).argmax(axis=1)
    weights = np.bincount(
        nearest, pool.weights * ndtr(-posterior.calibrated(pool.raw_scores)), len(z)
    )
    kept = weights > 0
    return Failures(failing.points[kept], weights[kept] / weights.sum(), failing.margins[kept])
