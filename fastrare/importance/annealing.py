"""Leads a Gaussian mixture to any target, by adaptive importance sampling with tempered weights.

Each step raises the weights to the largest power that leaves enough of them effective, and fits the
next mixture to those (Koblents and Míguez, 2015).
"""

from collections.abc import Callable

import numpy as np

from fastrare.base.clustering import effective_size
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.mixtures import fit_mixture
from fastrare.importance.sampling import normalised

DRAWS, DRAWS_AN_INPUT, MOST_DRAWS = 1200, 30, 10_000
EFFECTIVE = 0.15  # share of the draws
NEARLY_THERE, LAST_STEPS = 0.35, 3  # a power; and how often it is passed before the search ends
MOST_STEPS, FARTHEST = 40, 14.0  # the second is the distance from the origin at which it gives up
SIZES = 1, 2, 4, 12


def annealed(
    log_target: Callable[[np.ndarray], np.ndarray],
    proposal: GaussianMixture,
    random: np.random.Generator,
) -> GaussianMixture:
    """The target is the standard normal density times `exp(log_target)`."""
    size, near = min(DRAWS + DRAWS_AN_INPUT * len(proposal.parts[0].mean), MOST_DRAWS), 0
    for _ in range(MOST_STEPS):
        u, log_weights = proposal.draw(size, random)
        log_weights += np.nan_to_num(log_target(u), nan=-1e100, neginf=-1e100)
        weights = normalised((power := _power(log_weights)) * log_weights)
        kept = weights > 1e-3 / size
        proposal = fit_mixture(
            GaussianMixture, u[kept], weights[kept], random, sizes=SIZES
        ).defensive()
        near += power > NEARLY_THERE
        is_lost = min(np.linalg.norm(part.mean) for part in proposal.parts) > FARTHEST
        if power == 1 or near == LAST_STEPS or is_lost:
            break
    return proposal


def _power(log_weights: np.ndarray) -> float:
    def is_even(power: float) -> bool:
        return effective_size(normalised(power * log_weights)) >= EFFECTIVE * len(log_weights)

    if is_even(1.0):
        return 1.0
    low, high = -60.0, 0.0  # logarithms
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if is_even(np.exp(middle)) else (low, middle)
    return float(np.exp(low))
