"""Explores by subset simulation, and learns a network where simpler surrogates fall short."""

import math
from dataclasses import replace

import numpy as np

from fastrare.design_points.search import cut_sets
from fastrare.importance.two_phase import TwoPhaseSums
from fastrare.mcmc.descent import Descent
from fastrare.mcmc.subset import pooled, simulate
from fastrare.methods.auto import explore, schedule, validate
from fastrare.methods.auto.finish import Final, finish
from fastrare.methods.auto.state import GOOD, NOT_RARE
from fastrare.methods.line_sampling import LineSampling
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.results.estimates import Estimate
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.margin import LARGEST, spread
from fastrare.runtime.run import Run

THIN = 0.01  # of the distance from the limit of the explored points that are nearest to it
LEAST_JUDGED = 10  # points, for telling that
ENOUGH_HITS = 10_000  # for 1%
CHEAP_COUNT = 2000  # calls: plain Monte Carlo that meets a target with these is not worth beating
LEAST_PROBABILITY = 1e-25  # to aim widened samples at
DISTINCT = 0.8  # of the margins; with fewer, g is flat in places
FLAT_NOTE = (
    "g is flat in places or takes few values, so the surrogate learnt the limit from "
    "scattered calls on either side of it."
)


def by_network(run: Run) -> Estimate:
    """The evaluator must keep its history."""
    evaluator, size = run.evaluator, schedule.working_size(run)
    most = evaluator.calls + schedule.LEARNING_SHARE * min(2 * size, evaluator.remaining)
    explored = explore.by_subset(run, size)
    if explored.failures and (why := _reason_to_count(explored, run)):
        evaluator.stop_history()
        return MonteCarlo()._run(run).noted(f"This is plain Monte Carlo, as {why}.")
    if is_thin(evaluator):
        evaluator.stop_history()
        why = "two limits leave a region too thin for a surrogate"
        return LineSampling()._run(run).noted(f"This is line sampling, as {why}.")
    return learn_and_finish(run, size, most, pooled([explored], [1]), explored.probability)


def learn_and_finish(
    run: Run,
    size: int,
    most: float,
    opinion: Estimate,
    probability: float,
    sums: TwoPhaseSums | None = None,
) -> Estimate:
    """Learns until the calls number `most`, from a rough `probability`. The estimate adds to `sums`."""
    evaluator = run.evaluator
    state = explore.start(run, size, max(probability, LEAST_PROBABILITY))
    while True:
        state, proposal = explore.next_proposal(run, state)
        if proposal:
            state = validate.pilot(run, state, proposal, schedule.PILOT_SHARE)
        lost = len(state.pilots) > 2 and not any(each.probability for each in state.pilots[-2:])
        if proposal is None or lost:
            return by_subset(run)
        state = validate.audit(run, state)
        good = validate.settled(state) and (
            state.misclassified < GOOD or run.target_cov is not None
        )
        spent = evaluator.calls + schedule.ROUND_SHARE * size > most
        if good or spent or len(state.pilots) == schedule.MOST_ROUNDS:
            break
        state = explore.fit(run, state)
    state = validate.confirm(run, explore.fit(run, state, schedule.FULL_EFFORT))
    state, proposal = explore.next_proposal(run, state, last=True)
    if proposal is None:
        return by_subset(run)
    notes = (FLAT_NOTE,) if is_flat(evaluator) else ()
    final = Final(state, proposal, opinion, sums or TwoPhaseSums(evaluator.calls), notes)
    return replace(finish(run, final), state=final)


def _reason_to_count(explored: Descent, run: Run) -> str | None:
    if explored.probability >= NOT_RARE:
        return "failure is not rare"
    cautious = explored.probability * math.exp(-math.sqrt(explored.variance))
    if run.target_cov:
        enough = cautious * min(run.evaluator.remaining, CHEAP_COUNT) * run.target_cov**2 >= 1
    else:
        enough = cautious * run.evaluator.remaining >= ENOUGH_HITS
    return "the budget is large enough for that" if enough else None


def is_thin(evaluator: Evaluator) -> bool:
    """Whether two limits that must both be passed nearly coincide, as in an outcrossing rate."""
    event = evaluator.rule.event
    cut = max(cut_sets(event), key=len)
    if len(cut) < 2 or (event.gate.is_series and len(event.limits) > 1):
        return False
    sides = np.array(evaluator.rule.distances(evaluator.history()[1].T))[list(cut)]
    sides = sides[:, (np.abs(sides) < LARGEST).all(axis=0)]
    if sides.shape[1] < LEAST_JUDGED:
        return False
    sides /= np.array([[spread(side)] for side in sides])
    # Judged near each limit, where a skewed output is as good as straight.
    for i, side in enumerate(sides):
        near = np.argsort(np.abs(side))[: len(side) // 4]
        sums = np.abs(side[near] + sides[i + 1 :, near])
        if (np.median(sums, axis=1) < THIN * np.median(np.abs(side[near]))).any():
            return True
    return False


def is_flat(evaluator: Evaluator) -> bool:
    margins = evaluator.margin_of(evaluator.own_history()[1])
    return len(np.unique(margins)) < DISTINCT * len(margins)


def by_subset(run: Run) -> Estimate:
    run.evaluator.stop_history()
    found = simulate(run.evaluator, run.random, run.target_cov, keep=run.keep)
    return found.noted("This is subset simulation, as no surrogate led to a failure region.")
