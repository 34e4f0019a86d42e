"""Moves a Gaussian mixture to the failure region, from failures that Markov chains found."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fastrare.base.clustering import effective_size
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.mixtures import SIZES, fit_mixture
from fastrare.importance.pilot import out_of_reach
from fastrare.importance.sampling import Proposal, defended, normalised
from fastrare.results.estimates import Estimate
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.limit import Limit

CHAIN_WORTH = 0.1  # of one state of a chain, in independent samples
NEGLIGIBLE = 0.01  # of the probability: a region that holds less needs no Gaussian
SLACK = 1.0  # in standard deviations: how far off a Gaussian may be and still serve its region


def adapt_mixture(
    limit: Limit,
    failing: np.ndarray,
    rounds: int,
    random: np.random.Generator,
    wanted: Callable[[np.ndarray], np.ndarray] | None = None,
) -> GaussianMixture:
    """Spends at most the rest of the budget, in equal rounds. `wanted` narrows the region."""
    x, counts = np.unique(failing, axis=0, return_counts=True)
    weights = counts / counts.sum() * CHAIN_WORTH * len(x)

    def fitted() -> GaussianMixture:
        worth = min(weights.sum() / effective_size(weights), 1.0)
        return fit_mixture(GaussianMixture, x, weights, random, sizes=SIZES[:5], independence=worth)

    mixture = fitted().defensive()
    n = min(limit.remaining // max(rounds, 1), 2000 + 100 * limit.dim)
    for _ in range(rounds if n else 0):
        u, log_weights = defended(mixture, limit.dim).draw(n, random)
        failed = limit.margin(u) <= 0
        if wanted and failed.any():
            failed[failed] = wanted(u[failed])
        if failed.any():
            # Every round so far counts, in proportion to its effective size.
            new = normalised(log_weights[failed])
            x, weights = np.vstack([x, u[failed]]), np.append(weights, new * effective_size(new))
            mixture = fitted().defensive()
    return mixture


def mixture_on_missed(
    evaluator: Evaluator, proposal: Proposal, pilot: Estimate, random: np.random.Generator
) -> GaussianMixture | None:
    """On the pilot run's failures that `proposal` does not reach."""
    if not pilot.failures or evaluator.remaining < 200:
        return None
    samples, seen = 3 * math.sqrt(evaluator.remaining), pilot.failures.points
    missed = partial(out_of_reach, proposal, probability=pilot.probability, n=samples)
    dropped = seen[missed(seen)]
    if len(dropped) <= 0.02 * len(seen):
        return None
    with evaluator.limited(0.25 * evaluator.remaining):
        mixture = adapt_mixture(evaluator, dropped, 4, random, missed)
    return without_far_parts(mixture, pilot.probability)


def without_far_parts(mixture: GaussianMixture, probability: float) -> GaussianMixture | None:
    """The mean of a region of probability p lies within √(−2 log p) of 0.

    With many inputs, a Gaussian on a few failures has a mean far beyond that, which is noise. It
    seems to reach those failures, so it hides that the proposal misses all others like them.
    """
    furthest = math.sqrt(-2 * math.log(NEGLIGIBLE * probability)) + SLACK
    is_near = [np.linalg.norm(part.mean) <= furthest for part in mixture.parts]
    if all(is_near):
        return mixture
    return mixture.only(np.flatnonzero(is_near)) if any(is_near) else None
