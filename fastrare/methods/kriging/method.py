"""Active-learning kriging, whose interval rests on the process."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.methods.base import Method
from fastrare.methods.kriging.learning import NORMAL_REACH, Learner
from fastrare.methods.kriging.survey import survey
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.results.estimates import Estimate, Failures, upper_bound
from fastrare.runtime.run import Run
from fastrare.surrogates.mass import integrate

MOST_CALLS = 500  # that a process learns from: its cost grows with their cube
FINEST_COV = 3e-4  # of the integral
LEAST_TESTED, STEADY = 30, 2  # calls, and rounds that must meet a target, before it stops
DRIFT_FROM = 0.75  # of the calls: how the estimate moved since then is part of its interval
SAMPLING_NOISE = 0.5  # on the log scale: what a round's estimate may be off by, by chance alone
UNSETTLED = math.log(1.7)  # an interval that reaches further is warned of
ON_A_MODEL = (
    "The interval rests on a model: Gaussian processes, fitted to {calls:,} runs of g. It cannot "
    "allow for a way to fail that none of them came near."
)


@dataclass(frozen=True)
class Kriging(Method):
    """Fits a Gaussian process to each output, and calls g where that leaves failure in doubt.

    The estimate is the processes' own failure probability, so its interval rests on them. It makes
    up to 500 calls, after those that find the few directions that matter among many inputs.
    """

    name = "kriging"
    least_budget = 10
    learns = True

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        evaluator.start_history()
        features = survey(run, min(evaluator.remaining, 2 * (MOST_CALLS + evaluator.dim))).features
        if features is None:
            return without_gradient(run)
        learner, calls = Learner(run, features), min(evaluator.remaining, MOST_CALLS)
        end = evaluator.calls + calls
        learner.start(calls)
        learn(learner, end, NORMAL_REACH * (run.target_cov or 0))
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


def on_the_model(learner: Learner) -> Estimate:
    run, doubt = learner.run, learner.doubt
    evaluator, population = run.evaluator, doubt.population
    points, outputs = evaluator.history()
    note = ON_A_MODEL.format(calls=len(points))
    cov = max(FINEST_COV, min(doubt.reach, 0.2) / 20)
    mass = (
        integrate(learner.model, population, cov, 0.0, run.random) if population.reached else None
    )
    if mass is None or not mass.probability:
        bound = (
            population.weights.sum() * 10 if not evaluator.rule.event.fails(outputs).any() else 1.0
        )
        why = "The surrogate has no failure region"
        return upper_bound(float(bound), why).noted(note, rests_on="model")
    probability = min(mass.probability, 1.0)
    recent = [p for calls, p, _ in learner.trail if calls >= DRIFT_FROM * evaluator.calls]
    drift = np.log(np.maximum(recent, 1e-3 * probability) / probability)
    noise = NORMAL_REACH * mass.cov
    down = math.hypot(max(-math.log(max(doubt.low, 1e-6)), -drift.min() - SAMPLING_NOISE), noise)
    up = math.hypot(min(max(math.log(doubt.high), drift.max() - SAMPLING_NOISE), 300), noise)
    down, up = max(down, up / 2), max(up, down / 2)
    found = Estimate(
        probability,
        (probability * math.exp(-down), min(probability * math.exp(up), 1.0)),
        (down + up) / 2 / NORMAL_REACH,
        failures=_failing_calls(learner),
        has_tails=False,
    ).noted(note, rests_on="model")
    if max(down, up) > UNSETTLED:
        return found.warned(
            "unsettled",
            "The surrogate is still unsure of the limit, so this number may be wrong by a large "
            "factor. Raise the budget.",
        )
    return found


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
