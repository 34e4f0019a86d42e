"""Tries the surrogate on calls that it has not seen."""

import math
from dataclasses import replace

import numpy as np

from fastrare.importance.exploration import LEAST_WIDTH
from fastrare.importance.sampling import Proposal
from fastrare.importance.two_phase import Picks, TwoPhase
from fastrare.methods.auto import schedule
from fastrare.methods.auto.explore import call_widened
from fastrare.methods.auto.missed import are_harmless
from fastrare.methods.auto.state import MOST_MISSED, POOR, Learning, depth_of
from fastrare.runtime.run import Run
from fastrare.surrogates.surrogate import Surrogate

Calls = tuple[np.ndarray, np.ndarray]

PILOT_POOL = 6  # points drawn for each call
AGREEMENT, PRECISE = 2.5, 0.15  # of two pilots, in their deviations; and the last one's CoV
AUDIT_WIDTH = 0.45  # the least deviation of an audit's inputs, as a share of the region's depth
SLACK, LEAST_SLACK = 2, 0.05  # how far off a surrogate must be to miss: in errors, and in its units
LEAST_FAILURES = 19  # that an audit is taken to have seen
CLEARED = 0.015  # the most that the last audit may miss, to overrule the one before it
OWN_HANDICAP = 1.5  # in a contest: the calls that judge it were placed by it


def pilot(run: Run, state: Learning, proposal: Proposal, share: float) -> Learning:
    """A small estimate. Its calls show the surrogate's error, and train it where that counts."""
    stage = TwoPhase(run.evaluator, proposal, state.sceptical, False, PILOT_POOL, learning=True)
    with run.evaluator.limited(max(share * state.size, schedule.LEAST_PILOT)):
        found = stage.run(run.random)
    if found.probability:
        point = run.evaluator.calls, found.probability, found.cov or 0.0
        state = replace(
            state, probability=found.probability, convergence=(*state.convergence, point)
        )
    return _calibrated(replace(state, pilots=(*state.pilots, found)), stage.sums.called())


def _calibrated(state: Learning, fresh: Picks) -> Learning:
    belief, failed = state.belief.calibrated(fresh), fresh.margins <= 0
    if mass := fresh.weights @ failed:
        wrong = fresh.weights @ (failed - belief.guess(fresh.points)) ** 2
        state = replace(state, misclassified=float(wrong / mass))
    return replace(state, belief=belief, fresh=fresh)


def audit(run: Run, state: Learning) -> Learning:
    """Does the surrogate know of every failure among widened samples? If it is poor, rivals try."""
    first = len(state.pilots) == 1
    thorough = first or not state.audited or state.size < schedule.LIGHT_AUDITS_FROM
    calls = _far_calls(run, state, schedule.AUDIT_SHARE if thorough else schedule.LIGHT_AUDIT_SHARE)
    state = _judged(run, state, calls)
    poor = not state.audited or (state.misclassified > POOR and not first)
    if poor and state.fresh and not state.contested:
        return _judged(run, _contest(run, state, state.fresh, calls), calls)
    return state


def confirm(run: Run, state: Learning) -> Learning:
    """After any failed audit, the last surrogate faces a larger one."""
    if not state.any_audit_failed:
        return state
    share = schedule.within(schedule.LAST_AUDIT_CALLS / state.size, schedule.LAST_AUDIT_SHARES)
    calls = _far_calls(run, state, share)
    after = _judged(run, state, calls)
    if after.missed <= CLEARED:
        return after
    after, margins = (
        replace(after, missed=max(after.missed, state.missed)),
        run.evaluator.margin_of(calls[1]),
    )
    rows, foretold = (margins <= 0) & _seem_safe(state, calls[0]), state.belief.surrogate.margin
    if after.audited or not are_harmless(
        run, calls[0][rows], margins[rows], foretold, state.probability
    ):
        return after
    return replace(after, missed=0.0, errs_far_out=True)


def settled(state: Learning) -> bool:
    """Whether the last two pilots agree, the last is precise, and the audit passed."""
    if len(state.pilots) < 2 or not all(each.probability for each in state.pilots[-2:]):
        return False
    (a, cov_a), (b, cov_b) = ((each.probability, each.cov or 0.0) for each in state.pilots[-2:])
    agree = abs(math.log(a / b)) <= AGREEMENT * math.hypot(cov_a, cov_b)
    return agree and cov_b < PRECISE and state.audited


def _far_calls(run: Run, state: Learning, share: float) -> Calls:
    least = max(AUDIT_WIDTH * depth_of(state.probability), LEAST_WIDTH)
    return call_widened(run, share * state.size, state.probability, least)


def _seem_safe(state: Learning, points: np.ndarray) -> np.ndarray:
    surrogate = state.belief.surrogate
    return surrogate.margin(points) > max(SLACK * state.belief.error, LEAST_SLACK) * surrogate.unit


def _judged(run: Run, state: Learning, calls: Calls) -> Learning:
    failed = run.evaluator.margin_of(calls[1]) <= 0
    misses = failed & _seem_safe(state, calls[0])
    missed = float(misses.sum() / max(failed.sum(), LEAST_FAILURES))
    return replace(
        state, missed=missed, any_audit_failed=state.any_audit_failed or missed > MOST_MISSED
    )


def _contest(run: Run, state: Learning, fresh: Picks, widened: Calls) -> Learning:
    """The surrogate with the least errors on calls that none was fitted to goes on."""
    own, unseen = state.belief.surrogate, [widened, (fresh.points, fresh.outputs)]

    def error(each: Surrogate) -> float:
        errors = math.prod(np.abs(each.errors(*calls)).mean() for calls in unseen)
        return errors * (OWN_HANDICAP if each is own else 1)

    points, outputs = (part[: state.learnt_calls] for part in run.evaluator.history())
    steps = schedule.training_steps(schedule.RIVALS_EFFORT, state.size, own.dim)
    best = min([own, *own.rivals(points, outputs, steps, run.random)], key=error)
    state = replace(state, contested=True, belief=replace(state.belief, surrogate=best))
    return state if best is own else _calibrated(state, fresh)
