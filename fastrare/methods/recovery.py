"""Ends a run whose replay has left its journal's path, with no stored call bought again."""

from dataclasses import replace

import numpy as np

from fastrare.errors import Caveat
from fastrare.importance.two_phase import TwoPhaseSums
from fastrare.methods.auto.by_network import learn_and_finish
from fastrare.methods.auto.method import Auto
from fastrare.methods.auto.schedule import LEAST_BUDGET, SUITS_A_NETWORK, working_size
from fastrare.methods.base import Method
from fastrare.methods.dnf import DNF, MOST_CALLS
from fastrare.methods.kriging.method import Kriging, from_history
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.batches import WeightedBatch, last_stage
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal import Journal
from fastrare.runtime.run import Run
from fastrare.runtime.same_model import most_repeats
from fastrare.surrogates.integration import probability_of
from fastrare.surrogates.network_surrogate import NetworkSurrogate

FRESH_SHARE = 0.25  # of the budget: the most that a fresh finish takes, where the budget is spent
LEARNING_SHARE = 0.4  # of a fresh finish
LEAST_FINISH = 60  # calls
FRESH_TESTS = 3  # the fewest new calls that a surrogate is judged by


def finish_from_journal(method: Method, run: Run, journal: Journal, budget: int) -> Estimate:
    """Completes the stored batches of the final estimate, if any, and learns from every call."""
    evaluator = run.evaluator
    u, y = _stored_calls(evaluator)
    batches, left = last_stage(journal), max(budget - len(u), 0)
    note = (
        "The stored calls were made on another kind of processor or by another release, so the run "
        f"could not be replayed. It was finished from all {len(u):,} of them"
    )
    if isinstance(method, DNF):
        total = max(min(budget, MOST_CALLS), len(u) + FRESH_TESTS)
        evaluator.start_from(u, y, total - len(u))
        return method._refined(run, u, y, total).noted(f"{note}, by DNF.")
    if isinstance(method, Kriging) or (budget < SUITS_A_NETWORK and not batches):
        evaluator.start_from(u, y, max(left, FRESH_TESTS))
        return from_history(run).noted(f"{note}, by kriging.")
    # New calls that outnumber the stored ones lose little by leaving out the stored estimate.
    may_be_precise = batches and run.target_cov
    if left >= max(len(u), LEAST_BUDGET) and not may_be_precise:
        evaluator.start_from(u, y, left)
        found = Auto()._run(run)
    elif batches:
        sums = _completed(evaluator, batches, u, y, left)
        found = sums.estimate()
        found = replace(
            found, warnings=(*found.warnings, *(Caveat(*w) for w in batches[-1].warnings))
        )
        precise = run.target_cov and (found.cov or 0) <= run.target_cov
        if precise or evaluator.remaining < max(LEAST_FINISH, 0.05 * sums.calls):
            return found.noted(f"{note}, with their stored weights.")
        found = _learnt(run, found.probability, None if found.warnings else sums)
    else:
        checks = most_repeats(len(u))
        evaluator.start_from(u, y, max(left, int(FRESH_SHARE * budget) - checks))
        surrogate = NetworkSurrogate(evaluator.rule, u, y)
        surrogate.fit(u, y, 1000, run.random)
        found = _learnt(run, probability_of(surrogate, run.random, 30_000), None)
    return found.noted(
        f"{note}, by the surrogate of `auto` and {evaluator.calls - len(u):,} new calls."
    )


def _stored_calls(evaluator: Evaluator) -> tuple[np.ndarray, np.ndarray]:
    """The run's own, which ends the replay. A call that failed counts only where that is tolerated."""
    dispatcher, state = evaluator.dispatcher, evaluator.state
    own, dispatcher.replay = dispatcher.replay.own if dispatcher.replay else [], None
    nothing = np.full((1, len(state.output_labels)), np.nan)
    u = np.vstack([stored.normals for stored in own])
    y = np.vstack([stored.outputs.values if stored.outputs else nothing for stored in own])
    usable = ~state.event.undefined(y) | evaluator.tolerant
    dispatcher.reused = int(usable.sum())
    return u[usable], y[usable]


def _completed(
    evaluator: Evaluator, batches: list[WeightedBatch], u: np.ndarray, y: np.ndarray, left: int
) -> TwoPhaseSums:
    sums = TwoPhaseSums(batches[-1].stage)
    rows = {point.tobytes(): row for row, point in enumerate(u)}
    places = [np.array([rows.get(p.tobytes(), -1) for p in batch.points]) for batch in batches]
    evaluator.start_from(u, y, max(left, sum(int((found < 0).sum()) for found in places)))
    for batch, found in zip(batches, places, strict=True):
        outputs = y[found]
        if (found < 0).any():
            outputs[found < 0] = evaluator.outputs(batch.points[found < 0])
        sums.add(batch, outputs, evaluator.margin_of(outputs))
    return sums


def _learnt(run: Run, probability: float, sums: TwoPhaseSums | None) -> Estimate:
    size = working_size(run)
    most = run.evaluator.calls + LEARNING_SHARE * size
    return learn_and_finish(run, size, most, upper_bound(1.0), probability or 1e-6, sums)
