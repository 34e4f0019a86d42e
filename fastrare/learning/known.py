"""Runs that were made elsewhere teach the posterior, if g still gives their values."""

import numpy as np

from fastrare.learning.loop import Loop
from fastrare.learning.posterior import Posterior
from fastrare.learning.schedule import first_points
from fastrare.learning.weighted_loop import new_loop

REPEATED = 4  # known runs, at most
STALE, LEAST_STALE = 4.0, 0.01  # a difference that shows another g: in deviations, and as a margin


def differs(posterior: Posterior, u: np.ndarray, then: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Whether two outputs at each point are further apart than the posterior takes g's noise to be."""
    z = posterior.space.inside(u)
    allowed = np.abs(posterior.margin(z, np.full(len(z), STALE)) - posterior.margin(z))
    return np.abs(posterior.observed(now) - posterior.observed(then)) > allowed + LEAST_STALE


def start_from_known(loop: Loop) -> Loop:
    """A loop that has learnt the evaluator's known runs, unless most of a few repeats differ."""
    evaluator, random, learner = loop.run.evaluator, loop.run.random, loop.learner
    if not evaluator.given_runs:
        return loop
    u = random.permutation(evaluator.given_runs.points)[: min(REPEATED, evaluator.remaining // 4)]
    rest = min(loop.run.whole_batches(len(u)), evaluator.remaining) - len(u)  # of the round
    u = np.vstack([u, first_points(evaluator.dim, rest, random)]) if rest else u
    now = evaluator.outputs(u)
    if known := evaluator.known:
        learner.tell(known[0], loop.position, known[1])
        learner.fit(evaluator.state.event)
        repeats, rows = np.nonzero([(known[0] == point).all(axis=1) for point in u])
        posterior = learner.posterior(evaluator.state.event, loop.position)
        if 2 * differs(posterior, u[repeats], known[1][rows], now[repeats]).sum() <= len(rows):
            learner.tell(u[len(u) - rest :], loop.position, now[len(u) - rest :])
            return loop
        evaluator.known_are_stale = True
    loop = new_loop(loop.run, learner.is_kriging_only)
    loop.learner.tell(u, loop.position, now)
    return loop
