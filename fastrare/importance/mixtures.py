"""Fits a mixture of either family to weighted points, and chooses its size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fastrare.base.clustering import cluster, effective_size
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.sampling import log_sum_exp
from fastrare.importance.von_mises import DirectionalMixture

Mixture = TypeVar("Mixture", GaussianMixture, DirectionalMixture)
SIZES = (1, 2, 4, 8, 16, 32)


def _maximise(
    family: type[Mixture],
    x: np.ndarray,
    responsibilities: np.ndarray,
    independence: float,
) -> Mixture:
    shares = []
    parts: list[Any] = []
    for weights in responsibilities:
        near = np.flatnonzero(weights > 1e-3 * weights.max())
        total = weights[near].sum()
        if total > 1e-100:
            own = weights[near] / total
            shares.append(total)
            parts.append(family.fit_part(x[near], own, max(independence / (own @ own), 1.0)))
    return family(np.array(shares) / sum(shares), tuple(parts))


def refit(
    mixture: Mixture,
    x: np.ndarray,
    weights: np.ndarray,
    steps: int,
    independence: float = 1.0,
) -> Mixture:
    """Steps of weighted expectation-maximisation.

    `independence` is what one point is worth, less than 1 for those of a Markov chain.
    """
    if isinstance(mixture, GaussianMixture):
        mixture = replace(mixture, guarded=False)
    for _ in range(steps):
        parts = mixture.log_parts(x)
        responsibilities = np.exp(parts - log_sum_exp(parts, 0)) * weights
        mixture = _maximise(type(mixture), x, responsibilities, independence)
    return mixture


def fit_mixture(
    family: type[Mixture],
    x: np.ndarray,
    weights: np.ndarray,
    random: np.random.Generator,
    *,
    sizes: Sequence[int] = SIZES,
    independence: float = 1.0,
) -> Mixture:
    """The size goes by the held-out likelihood."""
    held = random.random(len(x)) < 0.3
    effective = effective_size(weights) * independence
    if effective < 12 or not weights[held].any() or not weights[~held].any():
        return _maximise(family, x, weights[None], independence)
    train, own, judge = x[~held], weights[~held], weights[held] / weights[held].sum()
    best, best_score, best_size = None, -np.inf, 0
    for size in sizes:
        # Modes may only show at a size well beyond the best so far, but not at any size.
        if best is not None and (size > effective / 6 or size > 8 * best_size):
            break
        labels = cluster(train, own, size, random)
        mixture = _maximise(family, train, (labels == np.arange(size)[:, None]) * own, independence)
        mixture = refit(mixture, train, own, 2 * (size > 1), independence)
        score = judge @ log_sum_exp(mixture.defensive().log_parts(x[held]), 0)
        if best is None or score > best_score + 0.02:
            best, best_score, best_size = mixture, score, size
    if best is None:
        raise ValueError("no size was given")
    return refit(best, x, weights, 3 if best_size > 1 else 1, independence)
