"""The default method: a surrogate does whatever is free, and calls of g correct it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastrare.evaluation.evaluator import Evaluator
from fastrare.evaluation.margin import LARGEST, spread
from fastrare.methods.base import Method, Run
from fastrare.methods.line_sampling import LineSampling
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.sampling.descent import Descent, descend
from fastrare.sampling.design_points import cut_sets
from fastrare.sampling.estimates import Estimate
from fastrare.sampling.subset import pooled, simulate
from fastrare.sampling.two_phase import TwoPhaseSums
from fastrare.sampling.witness import cross_check
from fastrare.surrogates.learning import Learner

LEAST_BUDGET = 300
MOST_SIZE = 40_000  # a small network learns no more from a larger budget
MOST_ROUNDS = 5
THIN = 0.01  # of the distance from the limit of the explored points that are nearest to it
ENOUGH_HITS = 10_000  # for 1%


@dataclass(frozen=True)
class Auto(Method):
    """Explores, learns a surrogate and a proposal, and ends with an unbiased two-phase estimate.

    Where failure is common it is plain Monte Carlo, and under 300 calls it is DNF.
    """

    name = "auto"
    least_budget = 1

    def _run(self, run: Run) -> Estimate:
        evaluator, random = run.evaluator, run.random
        if evaluator.remaining < LEAST_BUDGET:
            return _on_few_calls(run)
        size = working_size(run)
        most = 0.66 * min(2 * size, evaluator.remaining)  # for all but the final estimate
        evaluator.start_history()
        explored = _explore(evaluator, size, random)
        if explored.failures and (why := _reason_to_count(explored, run)):
            evaluator.stop_history()
            return MonteCarlo()._run(run).noted(f"This is plain Monte Carlo, as {why}.")

        if _is_thin(evaluator):
            evaluator.stop_history()
            why = "two limits leave a region too thin for a surrogate"
            return LineSampling()._run(run).noted(f"This is line sampling, as {why}.")
        return learn_and_finish(run, size, most, pooled([explored], [1]), explored.probability)


def learn_and_finish(
    run: Run,
    size: int,
    most: float,
    witness: Estimate,
    probability: float,
    sums: TwoPhaseSums | None = None,
) -> Estimate:
    """Learns until the calls number `most`, from a rough `probability`. The estimate adds to `sums`."""
    evaluator = run.evaluator
    learner = Learner(evaluator, size, max(probability, 1e-25), run.random)
    while True:
        proposal = learner.proposal()
        if proposal:
            learner.pilot(proposal, 0.07)
        lost = len(learner.pilots) >= 3 and not any(p.probability for p in learner.pilots[-2:])
        if proposal is None or lost:
            return _by_subset(run, "no surrogate led to a failure region")
        learner.audit()
        good = learner.settled and (learner.misjudged < 0.05 or run.target_cov is not None)
        if good or len(learner.pilots) == MOST_ROUNDS or evaluator.calls + 0.09 * size > most:
            break
        learner.fit()
    learner.fit(1.5)
    learner.confirm()
    return _finish(run, learner, witness, sums)


def working_size(run: Run) -> int:
    """The budget that the steps before the final one are scaled to."""
    dim = run.evaluator.dim
    size = min(run.evaluator.remaining, MOST_SIZE + 50 * dim)
    if run.target_cov:
        size = min(size, max(int(40 / run.target_cov), 1500) + 30 * dim)
    return size


def _explore(evaluator: Evaluator, size: int, random: np.random.Generator) -> Descent:
    level = max(0.025 * size, min(100, 0.05 * size), 20)
    with evaluator.limited(0.25 * size):
        return descend(evaluator, random, lambda *_: level)


def _reason_to_count(explored: Descent, run: Run) -> str | None:
    if explored.probability >= 0.1:
        return "failure is not rare"
    cautious = explored.probability * math.exp(-math.sqrt(explored.variance))
    if run.target_cov:
        enough = cautious * min(run.evaluator.remaining, 2000) * run.target_cov**2 >= 1
    else:
        enough = cautious * run.evaluator.remaining >= ENOUGH_HITS
    return "the budget is large enough for that" if enough else None


def _is_thin(evaluator: Evaluator) -> bool:
    """Whether two limits that must both be passed nearly coincide, as in an outcrossing rate."""
    event = evaluator.rule.event
    cut = cut_sets(event)[0]
    if len(cut) < 2 or not (event.parallel or len(event.limits) == 1):
        return False
    sides = np.array(evaluator.rule.distances(evaluator.history()[1].T))[list(cut)]
    sides = sides[:, (np.abs(sides) < LARGEST).all(axis=0)]
    if sides.shape[1] < 10:
        return False
    sides /= np.array([[spread(side)] for side in sides])
    # Judged near each limit, where a skewed output is as good as straight.
    for i, side in enumerate(sides):
        near = np.argsort(np.abs(side))[: len(side) // 4]
        sums = np.abs(side[near] + sides[i + 1 :, near])
        if (np.median(sums, axis=1) < THIN * np.median(np.abs(side[near]))).any():
            return True
    return False


def _on_few_calls(run: Run) -> Estimate:
    from fastrare.methods.dnf import DNF

    if run.evaluator.remaining < DNF.least_budget:
        return MonteCarlo()._run(run).noted("This is plain Monte Carlo, as the budget is tiny.")
    return DNF()._run(run).noted(f"This is DNF, as the budget is under {LEAST_BUDGET} calls.")


def _by_subset(run: Run, why: str) -> Estimate:
    run.evaluator.stop_history()
    found = simulate(run.evaluator, run.random, run.target_cov, keep=max(run.keep, 1000))
    return found.noted(f"This is subset simulation, as {why}.")


def _finish(run: Run, learner: Learner, witness: Estimate, sums: TwoPhaseSums | None) -> Estimate:
    margins = run.evaluator.margin_of(run.evaluator.history()[1])
    proposal = learner.proposal(last=True)
    if proposal is None:
        return _by_subset(run, "no surrogate led to a failure region")

    def more() -> Estimate:
        found = cross_check(learner.finish(proposal, run.target_cov, sums), witness, unbiased=True)
        if len(np.unique(margins)) < 0.8 * len(margins):
            found = found.noted(
                "g is flat in places or takes few values, so the surrogate learnt the limit from "
                "scattered calls on either side of it."
            )
        # More of the same would not mend a doubtful run, but a fresh one with more calls may.
        return replace(found, more=None if found.warnings else more)

    return more()
