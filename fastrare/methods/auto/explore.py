"""Finds the failure region, and fits a surrogate and a proposal to what is known of it."""

from dataclasses import replace

import numpy as np

from fastrare.importance.exploration import LEAST_WIDTH, draw_widened
from fastrare.importance.sampling import Blend, Proposal
from fastrare.mcmc.descent import Descent, descend
from fastrare.methods.auto import schedule
from fastrare.methods.auto.state import KEEPS_PROPOSAL, POOR, UNSURE, Learning, depth_of
from fastrare.runtime.run import Run
from fastrare.surrogates.belief import Belief
from fastrare.surrogates.network_surrogate import NetworkSurrogate
from fastrare.surrogates.proposals import propose, refine, refitted
from fastrare.surrogates.surrogate import Surrogate

EVEN_SHARE, LAST_EVEN_SHARE = 0.6, 0.2  # of a poor surrogate's mixture, spread over all its modes


def by_subset(run: Run, size: int) -> Descent:
    with run.evaluator.limited(schedule.SUBSET_SHARE * size):
        return descend(run.evaluator, run.random, lambda *_: schedule.level_size(size))


def call_widened(
    run: Run, calls: float, probability: float, least: float = LEAST_WIDTH
) -> tuple[np.ndarray, np.ndarray]:
    count = max(min(int(calls), run.evaluator.remaining // 2), 1)
    points = draw_widened(count, run.evaluator.dim, run.random, least, depth_of(probability))
    return points, run.evaluator.outputs(points)


def start(run: Run, size: int, probability: float) -> Learning:
    """The evaluator must keep its history.

    A logarithmic scale must prove itself, since it turns a thin region into a narrow trench.
    """
    evaluator = run.evaluator
    call_widened(run, schedule.WIDENED_SHARE * size, probability)
    points, outputs = evaluator.history()
    steps = schedule.training_steps(schedule.FULL_EFFORT, size, evaluator.dim)
    failed = evaluator.margin_of(outputs) <= 0

    def wrong_once_fitted(surrogate: Surrogate) -> int:
        surrogate.fit(points, outputs, steps, run.random)
        return int(np.sum((surrogate.margin(points) <= 0) != failed))

    best: Surrogate = NetworkSurrogate(evaluator.rule, points, outputs).in_own_units()
    wrong = wrong_once_fitted(best)
    if (
        not best.exact
        and (other := best.compressed(outputs))
        and 2 * wrong_once_fitted(other) < wrong
    ):
        best = other
    return Learning(size, probability, Belief.at_first(best), len(points))


def fit(run: Run, state: Learning, effort: float = 1.0) -> Learning:
    """The surrogate goes on from its last fit, in place."""
    surrogate, (points, outputs) = state.belief.surrogate, run.evaluator.history()
    was_exact = surrogate.exact
    surrogate.fit(
        points, outputs, schedule.training_steps(effort, state.size, surrogate.dim), run.random
    )
    belief = state.belief if was_exact == surrogate.exact else Belief.at_first(surrogate)
    return replace(state, belief=belief, learnt_calls=len(points))


def next_proposal(
    run: Run, state: Learning, last: bool = False
) -> tuple[Learning, Proposal | None]:
    """None if the surrogate has no failure region. It costs no call."""
    points, outputs = run.evaluator.history()
    failing = points[run.evaluator.margin_of(outputs) <= 0].astype(float)
    belief, kept = state.sceptical, state.mixture if state.misclassified < KEEPS_PROPOSAL else None
    mixture = (
        propose(belief, failing, depth_of(state.probability), run.random, kept) or state.mixture
    )
    if mixture is None:
        return state, None
    mixture = refine(mixture, belief, run.random, last)
    if state.misclassified > POOR:
        # Shares that follow a poor surrogate would starve the modes that it has yet to learn.
        mixture = mixture.defensive(LAST_EVEN_SHARE if last else EVEN_SHARE)
    state = replace(state, mixture=mixture)
    seen = [pilot.failures for pilot in state.pilots if pilot.failures]
    if seen and state.misclassified > UNSURE:
        return state, Blend([mixture, refitted(mixture, belief.surrogate, seen)], [0.5, 0.5])
    return state, mixture
