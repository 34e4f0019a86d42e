"""Ends a run whose replay has left its journal's path, with no stored call bought again."""

from dataclasses import replace

import numpy as np

from fastrare.importance.sampling import from_sums
from fastrare.importance.weights import WeightSums
from fastrare.learning.loop import Loop
from fastrare.learning.schedule import run_out
from fastrare.learning.weighted_loop import new_loop
from fastrare.methods.auto import Kriging
from fastrare.methods.base import Method
from fastrare.methods.dnf import DNF, MOST_CALLS
from fastrare.results.estimates import Estimate, Failures
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal.batches import WeightedBatch, last_stage
from fastrare.runtime.journal.database import RESTART, Journal, Stored
from fastrare.runtime.journal.replay import Diverged, Following, Replay
from fastrare.runtime.run import Run

FRESH_SHARE = 0.25  # of the budget: the most beyond it, where the stored calls settle nothing
FRESH_TESTS = 3  # the fewest new calls that DNF's surrogate is judged by


def finish_from_journal(method: Method, run: Run, journal: Journal, budget: int) -> Estimate:
    """The journal notes where this began, so that the finish itself can be replayed."""
    stored = [calls for calls in journal.calls() if calls.run == journal.run]
    if (count := journal.fact(journal.run_key(RESTART))) is not None:
        try:
            return _finished(method, run, journal, budget, stored, count)
        except Diverged:
            pass
    journal.store(journal.run_key(RESTART), len(stored))
    return _finished(method, run, journal, budget, stored, len(stored))


def _finished(
    method: Method, run: Run, journal: Journal, budget: int, stored: list[Stored], count: int
) -> Estimate:
    evaluator, run = run.evaluator, replace(run, random=np.random.default_rng([run.seed, count]))
    u, y = _points_and_outputs(evaluator, stored[:count])
    evaluator.dispatcher.replay = Replay(journal, Following.EVERY_STEP, stored[count:])
    evaluator.dispatcher.reused, left = len(u), max(budget - len(u), 0)
    note = (
        "The stored calls were made on another kind of processor or by another release, so the run "
        f"could not be replayed. It was finished from all {len(u):,} of them"
    )
    if isinstance(method, DNF):
        total = max(min(budget, MOST_CALLS), len(u) + FRESH_TESTS)
        evaluator.start_from(u, y, total - len(u))
        return method._refined(run, u, y, total).noted(f"{note}, by DNF.")
    evaluator.start_from(u, y, left)
    found = _by_stored_weights(evaluator, last_stage(journal), u, y)
    is_precise = found and run.target_cov and (found.cov or 0) <= run.target_cov
    if found and (is_precise or evaluator.remaining < FRESH_SHARE * budget):
        return found.noted(f"{note}, with their stored weights.")
    u, y = evaluator.own_history()
    loop = loop_on(run, u, y, isinstance(method, Kriging))
    found = run_out(loop)
    if found.warnings and left < FRESH_SHARE * budget:
        evaluator.start_from(*evaluator.own_history(), int(FRESH_SHARE * budget) - left)
        found = run_out(loop)
    return found.noted(f"{note}, by the learning loop of `auto`.")


def loop_on(run: Run, u: np.ndarray, y: np.ndarray, is_kriging_only: bool = False) -> Loop:
    """A learning loop that has been told these calls."""
    evaluator = run.evaluator
    loop = new_loop(run, is_kriging_only)
    for points, outputs in filter(None, [evaluator.known, (u, y)]):
        loop.learner.tell(points, loop.position, outputs)
    return loop


def _points_and_outputs(evaluator: Evaluator, own: list[Stored]) -> tuple[np.ndarray, np.ndarray]:
    """A call that failed counts only where that is tolerated."""
    state = evaluator.state
    nothing = np.full((1, len(state.output_labels)), np.nan)
    u = np.vstack([stored.normals for stored in own])
    y = np.vstack([stored.outputs.values if stored.outputs else nothing for stored in own])
    usable = ~state.event.undefined(y) | evaluator.tolerant
    return u[usable], y[usable]


def _by_stored_weights(
    evaluator: Evaluator, batches: list[WeightedBatch], u: np.ndarray, y: np.ndarray
) -> Estimate | None:
    """Buys the calls that the final importance sample lacks. None if it has no failure."""
    if not batches:
        return None
    points, weights = (np.concatenate([batch[i] for batch in batches]) for i in (0, 1))
    rows = {point.tobytes(): row for row, point in enumerate(u)}
    places = np.array([rows.get(point.tobytes(), -1) for point in points])
    outputs, is_missing = y[places], places < 0
    if is_missing.sum() > evaluator.remaining:
        return None
    if is_missing.any():
        outputs[is_missing] = evaluator.outputs(points[is_missing])
    margins = evaluator.margin_of(outputs)
    if not (failed := (margins <= 0) & (weights > 0)).any():
        return None
    found = from_sums(WeightSums().add(np.log(weights[failed]), len(weights)))
    shares = weights[failed] / weights[failed].sum()
    return replace(found, failures=Failures(points[failed], shares, margins[failed]))
