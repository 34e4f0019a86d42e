"""A system of members, each a plane, that fails when `order` of them do.

It stands for the worst of many cells, for k of n, and for the first passage of a response in time.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import toeplitz
from scipy.special import log_ndtr, ndtr

from fastrare.importance.sampling import normalised
from fastrare.importance.shifted import ShiftedMixture
from fastrare.importance.two_phase import Picks
from fastrare.surrogates.belief import student
from fastrare.surrogates.learnt import Learnt
from fastrare.surrogates.views import Subspace

FIRST_NOISE = 0.1  # in standard deviations
NOISES = np.geomspace(2e-4, 1.0, 25)
SHIFTS = np.linspace(-2, 2, 9)  # of all planes, in units of the noise
MOST_CUT_SETS = 5000
EVEN_SHARE = 0.1
SLIGHT = 1e-4  # of the likeliest member's probability


@dataclass(frozen=True, eq=False)
class Members(Learnt):
    space: Subspace
    normals: np.ndarray  # unit rows in `space`, toward failure
    betas: np.ndarray
    order: int = 1
    noise: float = FIRST_NOISE

    @classmethod
    def of(cls, normals: np.ndarray, betas: np.ndarray) -> "Members":
        count, dim = normals.shape
        space = Subspace.spanning(normals) if 2 * count < dim else Subspace(dim)
        return cls(space, space.inside(normals), betas)

    @classmethod
    def in_time(cls, normal: np.ndarray, beta: float, both_sides: bool) -> "Members":
        """Copies of one plane, moved along the inputs as a steady system's response is in time."""
        response = np.trim_zeros(normal, "b")[::-1]
        rows = np.tril(toeplitz(np.r_[response, np.zeros(len(normal) - len(response))]))
        lengths = np.linalg.norm(rows, axis=1)
        kept = log_ndtr(-beta / lengths) > log_ndtr(-beta) + math.log(SLIGHT)
        normals, betas = rows[kept] / lengths[kept, None], beta / lengths[kept]
        if both_sides:
            normals, betas = np.vstack([normals, -normals]), np.tile(betas, 2)
        return cls(Subspace(len(normal)), normals, betas)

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
        return -self.normals[np.argsort(self.distances(points), axis=1)[:, self.order - 1]]

    def with_best_order(self, u: np.ndarray, failed: np.ndarray) -> "Members":
        counts = (self.distances(self.space.inside(u)) <= 0).sum(axis=1)
        orders = np.arange(1, max(counts.max(), 1) + 1)
        wrong = ((counts >= orders[:, None]) != failed).sum(axis=1)
        return replace(self, order=int(orders[np.argmin(wrong)]))

    def calibrated(self, fresh: Picks) -> "Members":
        """With the shift and the noise that best explain the verdicts of these calls."""
        margins = self.margin(self.space.inside(fresh.points))
        signs = np.where(fresh.margins <= 0, -1, 1)
        weights = np.minimum(fresh.weights, np.median(fresh.weights))
        weights /= weights.mean() + 1e-300

        def likelihood(pair: tuple[float, float]) -> float:
            noise, shift = pair
            chances = student(signs * (margins / noise + shift))
            # The slight pull toward more noise decides where no verdict was wrong.
            return float(weights @ np.log(chances + 1e-9) + 0.3 * math.log(noise) - shift**2 / 2)

        noise, shift = max(itertools.product(NOISES, SHIFTS), key=likelihood)
        return replace(self, betas=self.betas + noise * shift, noise=float(noise))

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
