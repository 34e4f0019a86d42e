"""What `auto` does with a traced g and calls to spare: it learns no model, as g is as quick as one.

A sieve serves if one is soon found. Otherwise subset simulation and scattered points find failures,
proposals are fitted to those and to their gradients, and a `Bridge` gives the estimate.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from fastrare.counting.plain import count_failures
from fastrare.counting.sieved import SievedCounter, Sieving
from fastrare.importance.bridge import DESCENT_CALLS, SET_SIZE, Bridge, in_threads, one_descent
from fastrare.importance.by_gradients import Fitter
from fastrare.importance.scattered import LEAST_DEPTH, Scattered, is_beyond
from fastrare.mcmc.levels import Level
from fastrare.mcmc.subset import pooled
from fastrare.results.estimates import Estimate
from fastrare.runtime.limit import FunctionLimit
from fastrare.runtime.run import NO_BUDGET, Run
from fastrare.sieve.sums import TooHard

FINEST_COV = 1e-3
MOST_OPERATIONS, CALL_OPERATIONS = 1e12, 1000  # of a run, some minutes; and of a call beside g's
SIEVE_EFFORT, DRAWING_EFFORT, MOST_SAMPLES = 1e8, 6e8, 10**18
DESCENTS, TRIAL_DESCENTS, TRIAL_SETS, REFITS = 4, 2, 4, 6
WORTH_A_REFIT = 4  # times the calls so far, that the target would still cost
SETTLED_RATIO = 1.5  # of one trial's probability to the last, beyond which a region is still new
DEEPEST = 7.5  # where scattered points look, if subset simulation finds nothing
SCATTERED, SETTLED = 20_000, 2000  # points
CHAINS, MOVES, MOST_REPEATS = 200, 150, 8  # with fewer chains, each makes more moves


def on_graph(run: Run) -> Estimate:
    is_free = run.evaluator.remaining >= NO_BUDGET and not run.evaluator.tolerant
    if is_free and run.target_cov and (found := _by_sieve(run, run.target_cov)):
        return found
    traced = run.evaluator.state.traced
    assert traced
    with run.evaluator.limited(MOST_OPERATIONS / (len(traced.graph.rows) + CALL_OPERATIONS)):
        return _by_sampling(run)


def _by_sieve(run: Run, target_cov: float) -> Estimate | None:
    state, hits = run.evaluator.state, target_cov**-2
    assert state.traced
    request = Sieving(run.seed, MOST_SAMPLES, target_cov, run.keep, SIEVE_EFFORT)
    try:
        counter = SievedCounter(state, state.traced, request, run.threads)
    except TooHard:
        return None
    if counter.steps_for(hits) > DRAWING_EFFORT:
        return None
    count = count_failures(
        counter, MOST_SAMPLES, threads=run.threads, keep=run.keep, target_cov=target_cov,
        report=lambda _: None,
    )  # fmt: skip
    if count.interrupted:
        raise KeyboardInterrupt
    run.evaluator.charge(count.drawn)
    note = f"This is a golden run of {count.samples:.3g} samples, through a sieve."
    found = replace(count.estimate(counter.normals), hits=None, convergence=())
    return found.noted(note, rests_on="calls")


def _by_sampling(run: Run) -> Estimate:
    evaluator, target = run.evaluator, run.target_cov or FINEST_COV
    first_calls = evaluator.apart(SET_SIZE)  # which settle the scale of each limit
    first_calls.outputs(run.random.standard_normal((SET_SIZE, evaluator.dim)))
    evaluator.absorb(first_calls)
    evaluator.rescale(first_calls.rule)
    descents = in_threads(run, one_descent, DESCENTS, DESCENT_CALLS)
    found = pooled(descents, [1] * len(descents))
    typical = [each.failures.points for each in descents if each.failures]
    fitter = Fitter(run, np.vstack(typical) if typical else None)
    fitter.add_region(_settled(run, fitter.centres, found.probability))
    if not fitter.parts:
        return found
    rough = found.probability or float(ndtr(-DEEPEST))
    for refit in range(REFITS):
        bridge = Bridge(run, fitter.proposal(), rough)
        bridge.spend(TRIAL_DESCENTS, TRIAL_SETS << refit // 2)
        if not ((trial := bridge.estimate()) and trial.failures):
            break
        is_cheap = bridge.cost_to(target) < WORTH_A_REFIT * evaluator.calls
        is_good = is_cheap and trial.probability < SETTLED_RATIO * rough
        is_last = is_good or refit == REFITS - 1 or evaluator.remaining < 2 * evaluator.calls
        fitter.learn(trial.failures, is_last)
        found, rough = trial, trial.probability
        if is_last:
            break
    return (Bridge(run, fitter.proposal(), rough).run_to(target) or found).noted(rests_on="calls")


def _settled(run: Run, centres: np.ndarray, probability: float) -> np.ndarray:
    """Typical points of the regions where scattered points fail that lie beyond no known centre.

    g need have no value so far out, and counts as safe where it has none.
    """
    evaluator, random = run.evaluator, run.random
    depth = max(-float(ndtri(probability)), LEAST_DEPTH) if probability else DEEPEST
    own = evaluator.apart(SCATTERED + CHAINS * MOVES)
    u = Scattered(evaluator.dim, depth).points(SCATTERED, random)
    u = u[own.fails_if_defined(u)]
    if len(u := u[~is_beyond(u, centres)][:CHAINS]):
        limit = FunctionLimit(evaluator.dim, lambda points: 0.5 - own.fails_if_defined(points))
        level = Level.seeded(limit, random, u)
        level.grow(min(CHAINS, MOST_REPEATS * len(u)) * MOVES)
        u = level.points(random.integers(level.size // 2, level.size, SETTLED))
    evaluator.absorb(own)
    return u
