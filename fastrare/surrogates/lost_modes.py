"""Gives Markov chains back the ways to fail that they lost, but that calls or widened points meet.

Subset simulation follows whichever part of the margin falls first, and so loses a steep mode behind
a gentle one. Neither that mode's probability nor the surrogate's doubt there would be counted.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from fastrare.importance.exploration import draw_widened
from fastrare.importance.shifted import ShiftedMixture
from fastrare.surrogates.learnt import Learnt

SLACK = 1.0  # in standard deviations: a mode begins this far short of its tangent plane
LOST_SHARE = 0.01  # of the samples, below which a mode is lost; of the mass, from which it matters
DRAWS = 4  # on the lost modes, for each sample of the chains
MOST_WIDENED = 32  # failing points, whose tangent planes are tried
LEAST_SHARE = 0.1  # of the samples, for the lost modes and for the others


def with_lost_modes(
    learnt: Learnt, points: np.ndarray, mass: float, caution: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """As many points, and the probability that each stands for. The given ones share `mass`.

    What lies beyond a tangent plane that hardly any of them reaches is sampled afresh.
    """
    size = len(points)
    unchanged = points, np.full(size, mass / size)
    if not len(failing := learnt.failing_calls):
        return unchanged
    widened = _failing_widened(learnt, size, mass, random)
    normals, betas = _tangent_planes(learnt, np.vstack([failing, widened]))
    shares = (points @ normals.T > betas - SLACK).mean(axis=0)
    is_lost = (shares < LOST_SHARE) & (ndtr(-betas) > LOST_SHARE * mass)
    if not is_lost.any():
        return unchanged
    normals, betas = normals[is_lost], betas[is_lost]

    def is_beyond(z: np.ndarray) -> np.ndarray:
        return (z @ normals.T > betas - SLACK).any(axis=1)

    proposal = ShiftedMixture(betas[:, None] * normals, np.full(len(betas), 1 / len(betas)))
    drawn, log_weights = proposal.draw(DRAWS * size, random)
    predicted = learnt.predict(drawn, caution)
    chances = ndtr(-predicted.margin / predicted.spread(caution))
    drawn_masses = np.exp(log_weights) * chances * is_beyond(drawn) / len(drawn)
    others = points[~is_beyond(points)]
    lost_mass, other_mass = float(drawn_masses.sum()), mass * len(others) / size
    if lost_mass < LOST_SHARE * other_mass or not len(others):
        return unchanged

    count = int(size * np.clip(lost_mass / (lost_mass + other_mass), LEAST_SHARE, 1 - LEAST_SHARE))
    found = random.choice(drawn, count, p=drawn_masses / lost_mass)
    kept = others[np.resize(random.permutation(len(others)), size - count)]
    masses = np.repeat([other_mass / len(kept), lost_mass / count], [len(kept), count])
    return np.vstack([kept, found]), masses


def _failing_widened(
    learnt: Learnt, count: int, mass: float, random: np.random.Generator
) -> np.ndarray:
    """The nearest of those that the surrogate holds to fail. Far from its calls it may well be wrong."""
    points = draw_widened(count, learnt.space.dim, random, depth=-float(ndtri(min(mass, 0.5))))
    points = points[learnt.margin(points) <= 0]
    return points[np.argsort((points**2).sum(axis=1))[:MOST_WIDENED]]


def _tangent_planes(learnt: Learnt, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The unit normal toward failure, and the distance from the origin, of each that leaves it safe."""
    gradients = learnt.gradient(points)
    lengths = np.linalg.norm(gradients, axis=1) + 1e-100
    normals = -gradients / lengths[:, None]
    betas = (normals * points).sum(axis=1) + learnt.margin(points) / lengths
    return normals[betas > SLACK], betas[betas > SLACK]
