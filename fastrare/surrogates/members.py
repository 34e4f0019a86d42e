"""A system of members, each a plane, that fails when `order` of them do.

It stands for the worst of many cells, for k of n, and for the first passage of a response in time.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import log_ndtr, ndtr

from fastrare.importance.sampling import normalised
from fastrare.importance.shifted import ShiftedMixture
from fastrare.importance.two_phase import Picks
from fastrare.surrogates.learnt import Learnt
from fastrare.surrogates.tangents import Plane
from fastrare.surrogates.views import Subspace

FIRST_NOISE = 0.1  # in standard deviations
LEAST_NOISE, WORST = 1e-4, 2.0  # the second is the largest error that counts in full
MOST_CUT_SETS = 5000
EVEN_SHARE = 0.1
SLIGHT = 1e-4  # of the likeliest member's probability


@dataclass(frozen=True, eq=False)
class Members(Learnt):
    space: Subspace
    normals: np.ndarray  # unit rows in `space`, toward failure
    betas: np.ndarray
    slopes: np.ndarray  # of g's margin across each plane
    order: int = 1
    noise: float = FIRST_NOISE

    @classmethod
    def of(cls, planes: Sequence[Plane]) -> "Members":
        normals, betas, slopes, *_ = map(np.array, zip(*planes, strict=True))
        count, dim = normals.shape
        space = Subspace.spanning(normals) if 2 * count < dim else Subspace(dim)
        return cls(space, space.inside(normals), betas, slopes)

    @classmethod
    def in_time(cls, plane: Plane, both_sides: bool) -> "Members":
        """Copies of one plane, moved along the inputs as a steady system's response is in time."""
        normal, beta = plane.normal, plane.beta
        response = np.trim_zeros(normal, "b")[::-1]
        rows = np.tril(toeplitz(np.r_[response, np.zeros(len(normal) - len(response))]))
        lengths = np.linalg.norm(rows, axis=1)
        kept = log_ndtr(-beta / lengths) > log_ndtr(-beta) + math.log(SLIGHT)
        normals, lengths = rows[kept] / lengths[kept, None], lengths[kept]
        if both_sides:
            normals, lengths = np.vstack([normals, -normals]), np.tile(lengths, 2)
        return cls(Subspace(len(normal)), normals, beta / lengths, plane.slope * lengths)

    @property
    def noises(self) -> np.ndarray:
        return np.array([self.noise])

    @property
    def cost(self) -> float:
        return 10 + self.normals.size / 50

    def distances(self, points: np.ndarray) -> np.ndarray:
        return self.betas - points @ self.normals.T

    def margins(self, points: np.ndarray, doubt: bool) -> tuple[np.ndarray, np.ndarray]:
        each, k = self.distances(points), self.order - 1
        found = np.partition(each, k, axis=1)[:, k] if k else each.min(axis=1)
        return found[None], np.zeros((1, len(points)))

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return -self.normals[self._deciding(points)]

    def _deciding(self, points: np.ndarray) -> np.ndarray:
        return np.argsort(self.distances(points), axis=1)[:, self.order - 1]

    def with_best_order(self, u: np.ndarray, failed: np.ndarray) -> "Members":
        counts = (self.distances(self.space.inside(u)) <= 0).sum(axis=1)
        orders = np.arange(1, max(counts.max(), 1) + 1)
        wrong = ((counts >= orders[:, None]) != failed).sum(axis=1)
        return replace(self, order=int(orders[np.argmin(wrong)]))

    def calibrated(self, fresh: Picks) -> tuple["Members", float]:
        """With the shift and the noise that these calls show near the limit, and the share of
        failures that it then misclassifies."""
        points = self.space.inside(fresh.points)
        margins = self.margin(points)
        near = np.argsort(np.abs(margins))[: len(points) // 3 + 1]
        slopes = self.slopes[self._deciding(points[near])]
        errors = (
            np.clip(fresh.margins[near], -slopes * WORST, slopes * WORST) / slopes - margins[near]
        )
        shift = float(np.median(errors))
        noise = max(float(np.sqrt(np.mean((errors - shift) ** 2))), LEAST_NOISE)
        # The density at the limit is about β times the probability, for each member of a cut set.
        steepness = max(float(self.betas.min()), 1.0) * self.order
        return replace(self, betas=self.betas + shift, noise=noise), steepness * noise / math.sqrt(
            math.pi
        )

    def proposal(self) -> ShiftedMixture | None:
        """On the design point of each cut set. None if there are too many."""
        count = len(self.betas)
        if self.order == 1:
            centres, logs = self.normals * self.betas[:, None], log_ndtr(-self.betas)
        elif self.cut_sets > MOST_CUT_SETS:
            return None
        else:
            sets = np.array(list(itertools.combinations(range(count), self.order)))
            centres = _nearest_corners(self.normals[sets], self.betas[sets])
            logs = -(centres**2).sum(axis=1) / 2
        shares = normalised(logs)
        even = np.minimum(shares, SLIGHT * shares.max())
        shares = (1 - EVEN_SHARE) * shares + EVEN_SHARE * even / even.sum()
        return ShiftedMixture(centres[shares > 0], shares[shares > 0])

    @property
    def cut_sets(self) -> int:
        return math.comb(len(self.betas), self.order)

    @property
    def probabilities(self) -> np.ndarray:
        return ndtr(-self.betas)


def _nearest_corners(normals: np.ndarray, betas: np.ndarray, sweeps: int = 30) -> np.ndarray:
    """For each set of planes, the point nearest the origin that is beyond them all (Hildreth, 1957)."""
    cosines, pulls = normals @ normals.transpose(0, 2, 1), np.zeros(betas.shape)
    for k in np.tile(np.arange(betas.shape[1]), sweeps):
        short = betas[:, k] - (cosines[:, k] * pulls).sum(axis=1)
        pulls[:, k] = np.maximum(pulls[:, k] + short, 0)
    corners = np.einsum("sk,skd->sd", pulls, normals)
    # Planes that face each other have no such point, and their pulls grow with every sweep.
    unmet = (betas - np.einsum("skd,sd->sk", normals, corners)).max(axis=1) > 0.5
    return corners if unmet.all() else corners[~unmet]
