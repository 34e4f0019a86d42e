"""Active-learning kriging, whose interval rests on the process."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.importance.guessed_failures import GuessedFailures
from fastrare.methods.base import Method
from fastrare.methods.kriging.learning import NORMAL_REACH, SAMPLES, Learner
from fastrare.methods.kriging.survey import from_calls, survey
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.results.estimates import Estimate, Failures, upper_bound
from fastrare.runtime.run import Run
from fastrare.surrogates.mass import Mass, integrate

MOST_CALLS = 500  # that a process learns from: its cost grows with their cube
FINEST_COV = 3e-4  # of the integral
LEAST_TESTED, STEADY = 30, 2  # calls, and rounds that must meet a target, before it stops
LONGEST_REACH = 300.0  # of an interval, on the log scale
LEAST_REACH = 1 / SAMPLES  # the doubt of a part that holds less than one sample goes unseen
NOISY = 0.5  # in standard deviations of the margin
RECOVERED = 0.1  # the reach within which a surrogate has learnt what once surprised it
BOUND_SLACK = 10
FEW_VALUES = 3  # as of a g that only says pass or fail
UNSETTLED = math.log(2.2)  # an interval that reaches further is warned of
ON_A_MODEL = (
    "The interval rests on a model: Gaussian processes, fitted to {calls:,} runs of g. It cannot "
    "allow for a way to fail that none of them came near."
)


@dataclass(frozen=True)
class Kriging(Method):
    """Fits a Gaussian process to each output, and calls g where that leaves failure in doubt.

    The estimate is the processes' own failure probability, so its interval rests on them. It makes
    up to 500 calls, after those that find the few directions that matter among many inputs.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 30, fr.Kriging(), rng=0)
        >>> round(result.sigma, 1)
        4.1

    References:
        Echard, Gayton and Lemaire (2011), AK-MCS: an active learning reliability method combining
        Kriging and Monte Carlo simulation.
    """

    name = "kriging"
    least_budget = 10
    learns = True

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        evaluator.start_history()
        surveyed = survey(run, min(evaluator.remaining, 2 * (MOST_CALLS + evaluator.dim)))
        if (features := surveyed.features) is None:
            return without_gradient(run)
        learner, calls = Learner(run, features), min(evaluator.remaining, MOST_CALLS)
        end = evaluator.calls + calls
        learner.start(calls)
        learn(learner, end, NORMAL_REACH * (run.target_cov or 0))
        if surveyed.kinked and not surveyed.settled:
            return on_the_model(learner, ("g has more ways to fail than the calls could follow",))
        return on_the_model(learner)


def from_history(run: Run) -> Estimate:
    """Goes on from the calls that the evaluator holds, however they were chosen."""
    evaluator = run.evaluator
    learner = Learner(run, from_calls(run))
    learn(learner, evaluator.calls + min(evaluator.remaining, MOST_CALLS))
    return on_the_model(learner)


def without_gradient(run: Run) -> Estimate:
    run.evaluator.stop_history()
    why = "g is flat or rough, and has too many inputs for a process to learn without gradients"
    return MonteCarlo()._run(run).noted(f"This is plain Monte Carlo, as {why}.")


def learn(learner: Learner, end: int, reach: float = 0.0, batch: int | None = None) -> None:
    """Until the calls number `end`, or the interval has stayed within `reach` for some rounds."""
    evaluator, steady = learner.run.evaluator, 0
    learner.refit()
    batch = batch or learner.batch_size(min(end - evaluator.calls, 96 if reach else end))
    while evaluator.calls < end:
        steady = steady + 1 if learner.doubt.reach < 0.8 * reach else 0
        if steady >= STEADY and evaluator.calls >= LEAST_TESTED:
            return
        count = min(max(batch, evaluator.recorded // 8 if reach else 0), end - evaluator.calls)
        learner.call(count)
        learner.refit(choose=evaluator.calls >= end)


def on_the_model(learner: Learner, doubts: tuple[str, ...] = ()) -> Estimate:
    """`doubts` are reasons to distrust the processes that they cannot know of themselves."""
    evaluator, doubt = learner.run.evaluator, learner.doubt
    note = ON_A_MODEL.format(calls=learner.points)
    mass = _mass(learner)
    if not (mass and mass.probability):
        has_failed = evaluator.rule.event.fails(evaluator.history()[1]).any()
        is_sure = learner.model.noises.max() < NOISY
        bound = (
            1.0
            if has_failed or doubts or not is_sure
            else BOUND_SLACK * doubt.population.weights.sum()
        )
        found = upper_bound(float(bound), "The surrogate has no failure region")
        return found.noted(note, rests_on="model")
    probability, cov, model = min(mass.probability, 1.0), mass.cov, learner.model
    down, up = -math.log(max(doubt.low, 1e-300)), math.log(doubt.high)
    drift = max(abs(learner.drift(before)) for before in learner.recent_models())
    down, up = (
        math.hypot(min(max(own, other / 2, drift, LEAST_REACH), LONGEST_REACH), NORMAL_REACH * cov)
        for own, other in ((down, up), (up, down))
    )
    found = Estimate(
        probability,
        (probability * math.exp(-down), min(probability * math.exp(up), 1.0)),
        (down + up) / 2 / NORMAL_REACH,
        failures=_failing_calls(learner),
        has_tails=False,
        sampler=GuessedFailures.uncorrected(mass.source, model, model.space),
        stand_in=model,
        convergence=learner.convergence[:-1],
    ).noted(note, rests_on="model")
    if max(down, up) > UNSETTLED:
        doubts = ("The surrogate is still unsure of the limit", *doubts)
    if learner.was_blind and max(down, up) > RECOVERED:
        doubts = (*doubts, "A call failed where the surrogate was sure that it would not")
    if doubt.population.predicted.noise.max() > NOISY:
        doubts = (*doubts, "The surrogate takes much of g as normal noise, which it need not be")
    if len(np.unique(evaluator.margin_of(learner.seen_outputs()))) <= FEW_VALUES:
        doubts = (*doubts, "g takes only a few values, and a process needs it to vary smoothly")
    if doubts:
        advice = "so this number may be wrong by a large factor. Raise the budget."
        return found.warned("unsettled", f"{doubts[0]}, {advice}")
    return found


def _mass(learner: Learner) -> Mass | None:
    doubt = learner.doubt
    if not doubt.population.reached:
        return None
    cov = max(FINEST_COV, min(doubt.reach, 0.2) / 20)
    return integrate(learner.model, doubt.population, cov, 0.0, learner.run.random)


def _failing_calls(learner: Learner) -> Failures | None:
    """Each has the weight of the model's failures that are nearest to it."""
    evaluator, population, model = learner.run.evaluator, learner.doubt.population, learner.model
    points, outputs = evaluator.own_history()
    margins = evaluator.margin_of(outputs)
    points, margins = points[margins <= 0], margins[margins <= 0]
    if not len(points):
        return None
    z = model.space.inside(points)
    nearest = (population.points @ z.T - (z**2).sum(axis=1) / 2).argmax(axis=1)
    weights = np.bincount(nearest, population.weights * model.guess(population.points), len(z))
    kept = weights > 0
    return (
        Failures(points[kept], weights[kept] / weights.sum(), margins[kept]) if kept.any() else None
    )
