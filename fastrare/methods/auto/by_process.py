"""Learns Gaussian processes, and tries them on widely scattered calls."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.importance.exploration import LEAST_WIDTH, draw_widened
from fastrare.methods.auto.guided import Guided, missed_region
from fastrare.methods.auto.missed import are_harmless
from fastrare.methods.auto.state import MOST_MISSED, depth_of
from fastrare.methods.auto.validate import AUDIT_WIDTH, LEAST_FAILURES
from fastrare.methods.kriging.learning import Learner
from fastrare.methods.kriging.survey import FEW_INPUTS
from fastrare.surrogates.learnt import LearntGuide
from fastrare.surrogates.mass import Resampled, by_chains, integrate
from fastrare.surrogates.probes import Prober

GROWTH, LEAST_BATCH = 0.4, 12  # of the calls that are learnt from, in one batch
# The share of failures in doubt at which learning ends: at most, and for each call left to correct it.
SURE, SURE_A_CALL = 1e-3, 1e-6
HOPELESS, HOPELESS_FROM = 0.25, 90  # a share in doubt, and the calls after which it ends learning
AUDIT_SHARE, AUDIT_CALLS = 0.12, (32, 1000)
AIMED_AN_INPUT = 6  # of an audit's calls: along the axes, and where no call has been
AUDITS, LESSON = 3, 16  # at most; the missed points of one that are learnt from
LEAST_SLACK, SLACK = 0.1, 2.0  # how far off a process must be to miss: in σ, and in its own spread
UNMOVED = 0.03  # on the log scale: missed points that move the estimate less do not matter
ROUGH_INTEGRAL = 10  # times its CoV: the share misclassified that would cost as much precision
FINEST_COV = 3e-4  # of the integral


@dataclass(frozen=True)
class Audit:
    missed: np.ndarray  # failing points that the process held to be safe, the nearest first
    margins: np.ndarray  # g's own there
    passed: bool


def learn_until_sure(learner: Learner, calls: int, has_rival: bool) -> None:
    """In growing batches of up to `calls` in all. It gives up sooner if it has a rival."""
    evaluator, target = learner.run.evaluator, learner.run.target_cov
    end, sure = (
        evaluator.calls + calls,
        max(min(SURE, SURE_A_CALL * evaluator.remaining), target or 0),
    )
    learner.refit()
    while evaluator.calls < end:
        learner.call(min(max(int(GROWTH * learner.points), LEAST_BATCH), end - evaluator.calls))
        learner.refit(choose=evaluator.calls >= end)
        unsure = learner.doubt.unsure
        is_hopeless = (
            unsure > HOPELESS and learner.points >= HOPELESS_FROM and not is_noisy(learner)
        )
        if unsure < sure or (has_rival and is_hopeless):
            return


def is_noisy(learner: Learner) -> bool:
    """Among many inputs, what seems noise may be their work, which a network could learn."""
    return learner.run.evaluator.dim <= FEW_INPUTS and learner.doubt.is_noise


def audited(learner: Learner, size: int, prober: Prober) -> bool:
    """Whether no region that matters is unknown to the process, which learns from what it misses.

    Among many inputs it cannot, and what it misses must prove harmless.
    """
    evaluator, unmoved = learner.run.evaluator, False

    def foretold(u: np.ndarray) -> np.ndarray:
        space = learner.model.space
        return learner.model.margin(space.typical(space.inside(u)))

    for turn in range(AUDITS):
        count = int(np.clip(AUDIT_SHARE * size / (1 + turn), *AUDIT_CALLS))
        audit = _audit(learner, min(count, evaluator.remaining // 3))
        if audit.passed and not len(audit.missed):
            return True
        if evaluator.dim > FEW_INPUTS:
            found = audit.missed, audit.margins, foretold, learner.doubt.probability
            return are_harmless(learner.run, *found, prober)
        before = learner.model
        learner.refit(choose=True)
        for _ in range(2):
            learner.call(min(LEAST_BATCH, evaluator.remaining // 6))
            learner.refit()
        unmoved = abs(learner.drift(before)) < UNMOVED
        if audit.passed and unmoved:
            return True
    return unmoved


def _audit(learner: Learner, count: int) -> Audit:
    run, model = learner.run, learner.model
    depth = depth_of(learner.doubt.probability or 1e-9)
    least = max(AUDIT_WIDTH * depth, LEAST_WIDTH)
    u, first = (
        draw_widened(count, run.evaluator.dim, run.random, least, depth),
        run.evaluator.recorded,
    )
    if run.evaluator.dim <= FEW_INPUTS:  # a few dozen random points would leave wide gaps
        aimed = min(count // 2, AIMED_AN_INPUT * run.evaluator.dim)
        u[:aimed] = learner.scattered(aimed)
    margins = run.evaluator.margin(u)
    predicted = model.predict(model.space.inside(u), 1.0)
    # What the process takes as noise may be the work of inputs that it leaves out, and grows with them.
    noise = predicted.noise * np.maximum((u**2).mean(axis=1), 1)
    slack = np.maximum(SLACK * np.hypot(np.minimum(predicted.doubt, 0.5), 2 * noise), LEAST_SLACK)
    rows = np.flatnonzero((margins <= 0) & (predicted.margin > slack))
    rows = rows[np.argsort((u[rows] ** 2).sum(axis=1))]
    learner.skip(first + np.delete(np.arange(count), rows[:LESSON]))
    share = len(rows) / max((margins <= 0).sum(), LEAST_FAILURES)
    return Audit(u[rows], margins[rows], bool(share <= MOST_MISSED))


def guided_by(learner: Learner, is_audited: bool, finest: float = FINEST_COV) -> Guided | None:
    """None if the process has no failure region. `finest` is the least CoV of its integral."""
    run, doubt, model = learner.run, learner.doubt, learner.model
    if not doubt.probability:
        return None
    cov = max(finest, doubt.unsure / math.sqrt(run.evaluator.remaining), (run.target_cov or 0) / 5)
    mass = integrate(model, doubt.population, cov, doubt.error, run.random)
    if mass and isinstance(mass.source, Resampled):  # those chains keep to the process's own region
        mass = by_chains(model, 2 * learner.caution, run.random)
    if not (mass and mass.probability):
        return None
    why = "The surrogate did not foresee failures among widely scattered points"
    return Guided(
        LearntGuide(model, learner.caution),
        mass.source,
        (mass.probability, mass.cov),
        max(doubt.unsure, ROUGH_INTEGRAL * mass.cov),
        f"a Gaussian process for each output, fitted to {learner.points:,} runs",
        () if is_audited else (missed_region(why),),
        learner.convergence,
        is_noisy=is_noisy(learner),
    )
