"""Moves a Gaussian mixture to the failure region, from failures that Markov chains found."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fastrare.clustering import effective_size
from fastrare.importance.exploration import find_missed
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.mixtures import SIZES, fit_mixture
from fastrare.importance.sampling import Proposal, defended, normalised
from fastrare.importance.second_opinion import out_of_reach
from fastrare.results.estimates import Estimate
from fastrare.runtime.evaluator import Evaluator

CHAIN_WORTH = 0.1  # of one state of a chain, in independent samples


def adapt_mixture(
    evaluator: Evaluator,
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
    n = min(evaluator.remaining // max(rounds, 1), 2000 + 100 * evaluator.dim)
    for _ in range(rounds if n else 0):
        u, log_weights = defended(mixture, evaluator.dim).draw(n, random)
        failed = evaluator.margin(u) <= 0
        if wanted and failed.any():
            failed[failed] = wanted(u[failed])
        if failed.any():
            # Every round so far counts, in proportion to its effective size.
            new = normalised(log_weights[failed])
            x, weights = np.vstack([x, u[failed]]), np.append(weights, new * effective_size(new))
            mixture = fitted().defensive()
    return mixture


def mixture_on_missed(
    evaluator: Evaluator, proposal: Proposal, opinion: Estimate, random: np.random.Generator
) -> GaussianMixture | None:
    """On the failures, of the second opinion or else of widened samples, that `proposal` does not reach."""
    if not opinion.failures or evaluator.remaining < 200:
        return None
    reach, seen = 3 * math.sqrt(evaluator.remaining), opinion.failures.points
    missed = partial(out_of_reach, proposal, probability=opinion.probability, n=reach)
    dropped = seen[missed(seen)]
    if len(dropped) <= 0.02 * len(seen):
        with evaluator.limited(0.15 * evaluator.remaining):
            dropped = find_missed(evaluator, missed, random)
    if not len(dropped):
        return None
    with evaluator.limited(0.25 * evaluator.remaining):
        return adapt_mixture(evaluator, dropped, 4, random, missed)
