"""The normal probability of a polyhedron {u: normals · u ≥ offsets}, and of a union of them.

It costs no call of g. Each coordinate is drawn between the bounds that the earlier ones leave it
(Genz, 1992), which keeps its accuracy however small the probability.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from fastrare.design_points.search import DesignPoint

DRAWS, DRAWS_FOR_A_PLANE = 40_000, 4000
NEGLIGIBLE = 1e-9  # a component of a unit normal


class Drawn(NamedTuple):
    """Points of a polyhedron, as coordinates on a `basis` of its normals' span."""

    basis: np.ndarray
    coordinates: np.ndarray
    weights: np.ndarray  # their mean is its probability

    @property
    def cov(self) -> float:
        scaled = self.weights / (self.weights.max() or 1.0)
        return (
            float(scaled.std() / scaled.mean() / np.sqrt(len(scaled))) if scaled.any() else np.inf
        )

    def points(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Unweighted, in the whole space."""
        odds = self.weights / self.weights.sum() if self.weights.any() else None
        z = random.standard_normal((n, len(self.basis)))
        chosen = self.coordinates[random.choice(len(self.weights), n, p=odds)]
        return z + (chosen - z @ self.basis) @ self.basis.T


def draw(point: DesignPoint, random: np.random.Generator) -> Drawn:
    """A corner is best taken from its tightest side on, and a thin wedge with that side last."""
    columns: list[np.ndarray] = []
    for normal in point.normals[np.argsort(-point.offsets)]:
        for column in columns * 2:  # twice, against rounding
            normal = normal - (normal @ column) * column
        if (length := np.linalg.norm(normal)) > NEGLIGIBLE:
            columns.append(normal / length)
    basis = np.array(columns).T
    bases = [basis, basis[:, ::-1]] if len(columns) > 1 else [basis]
    return min((_in_turn(point, each, random) for each in bases), key=lambda drawn: drawn.cov)


def _in_turn(point: DesignPoint, basis: np.ndarray, random: np.random.Generator) -> Drawn:
    n = DRAWS if basis.shape[1] > 1 else DRAWS_FOR_A_PLANE
    rows, centre = point.normals @ basis, point.point @ basis
    last = rows.shape[1] - 1 - (np.abs(rows[:, ::-1]) > NEGLIGIBLE).argmax(axis=1)
    z, log_weights = np.zeros((n, basis.shape[1])), np.zeros(n)
    for j in range(basis.shape[1]):
        own = last == j
        if not own.any():
            z[:, j] = centre[j] + random.standard_normal(n)
            log_weights += centre[j] * (centre[j] / 2 - z[:, j])
            continue
        bounds, rising = (point.offsets[own] - z @ rows[own].T) / rows[own, j], rows[own, j] > 0
        low = bounds[:, rising].max(axis=1, initial=-np.inf)
        z[:, j], log_mass = _between(low, bounds[:, ~rising].min(axis=1, initial=np.inf), random)
        log_weights += log_mass
    return Drawn(basis, z, np.exp(log_weights))


def _between(
    low: np.ndarray, high: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A normal between the bounds, and the log of their mass. It works in the lower tail."""
    sign = np.where(low > -high, -1.0, 1.0)
    near, far = np.where(sign < 0, -low, high), np.where(sign < 0, -high, low)
    top = log_ndtr(np.maximum(near, -1e3))
    share = -np.expm1(np.minimum(log_ndtr(np.maximum(far, -1e3)) - top, 0))
    with np.errstate(divide="ignore"):
        return sign * ndtri_exp(top + np.log1p(-share * random.random(len(low)))), top + np.log(
            share
        )


def own_shares(
    points: Sequence[DesignPoint], drawn: Sequence[Drawn], random: np.random.Generator
) -> np.ndarray:
    """The part of each polyhedron that counts once overlaps are shared out."""
    if len(points) == 1:
        return np.ones(1)
    normals, offsets = (
        np.vstack([p.normals for p in points]),
        np.concatenate([p.offsets for p in points]),
    )
    starts = np.cumsum([0, *(len(point.cut) for point in points[:-1])])
    n = max(min(DRAWS_FOR_A_PLANE, 10**7 // (len(points) * normals.shape[1])), 100)
    shares = []
    for each in drawn:
        inside = np.logical_and.reduceat(
            each.points(n, random) @ normals.T >= offsets, starts, axis=1
        )
        shares.append(np.mean(1 / np.maximum(inside.sum(axis=1), 1)))
    return np.array(shares)
