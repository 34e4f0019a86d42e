"""An importance density for the posterior's failures: isotropic Gaussians, by population Monte Carlo."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from fastrare.base.clustering import effective_size
from fastrare.importance.gaussians import EVEN_SHARE, GaussianMixture
from fastrare.importance.mixtures import fit_mixture
from fastrare.importance.sampling import log_sum_exp, normalised
from fastrare.importance.shifted import ShiftedMixture
from fastrare.learning.calibration import CERTAIN
from fastrare.learning.chains import INFLATION
from fastrare.learning.features import MOST_VALUES
from fastrare.learning.posterior import Posterior
from fastrare.mcmc.on_models import P0

PILOT = 2500  # draws of one step, and ten more for each Gaussian or input
MOST_LEVELS = 12  # of the cross-entropy method
SIZES = 1, 4, 16, 64, 256  # of a shaped mixture


@dataclass(frozen=True, eq=False)
class Mixture:
    """Unit Gaussians, all stretched by `scale`."""

    unit: ShiftedMixture
    scale: float = 1.0

    def _rescaled(self, x: np.ndarray, log_weights: np.ndarray) -> np.ndarray:
        squares = np.einsum("ij,ij->i", x, x)
        return log_weights + x.shape[1] * math.log(self.scale) + (1 - self.scale**2) * squares / 2

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        x, log_weights = self.unit.draw(n, random)
        return self.scale * x, self._rescaled(x, log_weights)

    def joined(self, other: "Mixture") -> "Mixture":
        """With a small share for Gaussians on the other's centres."""
        centres = np.vstack([self.unit.centres, other.unit.centres * other.scale / self.scale])
        shares = np.r_[(1 - 2 * EVEN_SHARE) * self.unit.shares, 2 * EVEN_SHARE * other.unit.shares]
        return Mixture(ShiftedMixture(centres, shares), self.scale)

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        return self._rescaled(x := u / self.scale, self.unit.log_weight(x))


def fitted(
    posterior: Posterior, centres: np.ndarray, scale: float, steps: int, random: np.random.Generator
) -> tuple[Mixture, float]:
    """From these centres, by expectation-maximisation. With the share of its draws that count."""
    dim, efficiency = posterior.dim, 0.0
    mixture = Mixture(
        ShiftedMixture(centres / scale, np.full(len(centres), 1 / len(centres))), scale
    )
    for _ in range(steps):
        x, log_weights = mixture.draw(PILOT + 10 * max(len(centres), min(dim, 300)), random)
        scores = posterior.score(x).clip(-9, CERTAIN)
        if scores.min() == CERTAIN:  # no draw met the region
            return mixture, 0.0
        weights = normalised(log_weights + log_ndtr(-scores / INFLATION))
        efficiency, kept = effective_size(weights) / len(x), weights > 1e-4 / len(x)
        x, weights = x[kept] / mixture.scale, np.minimum(weights[kept], 1 / math.sqrt(len(x)))
        centres, shares = mixture.unit.centres, mixture.unit.shares
        logs = x @ centres.T + np.log(shares) - (centres**2).sum(axis=1) / 2
        responsibilities = (
            np.exp(np.maximum(logs - log_sum_exp(logs)[:, None], -50)) * weights[:, None]
        )
        shares, sums = responsibilities.sum(axis=0), responsibilities.T @ x
        squares = (
            weights @ (x**2).sum(axis=1)
            - 2 * np.vdot(sums, centres)
            + shares @ (centres**2).sum(axis=1)
        )
        # Narrower Gaussians would give weights of infinite variance.
        scale = max(
            mixture.scale * math.sqrt(squares / weights.sum() / dim), 1 - 1 / math.sqrt(dim + 50)
        )
        # A mean is trusted as far as its samples outnumber its coordinates.
        worth = shares**2 / (responsibilities**2).sum(axis=0)
        trust = (worth / (worth + dim))[:, None]
        centres = (trust * sums / shares[:, None] + (1 - trust) * centres) * mixture.scale
        shares = (1 - EVEN_SHARE) * shares / shares.sum() + EVEN_SHARE / len(shares)
        mixture = Mixture(ShiftedMixture(centres / scale, shares / shares.sum()), scale)
    return mixture, efficiency


def single(posterior: Posterior, random: np.random.Generator) -> tuple[Mixture, float]:
    """One Gaussian, led from the origin by the cross-entropy method. Among many inputs its mean is
    far better than any that chains or a mixture could give."""
    dim = posterior.dim
    mixture, size = (
        Mixture(ShiftedMixture(np.zeros((1, dim)), np.ones(1))),
        PILOT + 10 * min(dim, 300),
    )
    for _ in range(MOST_LEVELS):
        x, log_weights = mixture.draw(size, random)
        margins = posterior.margin(x, INFLATION * random.standard_normal(size))
        level = max(float(np.quantile(margins, P0)), 0.0)
        x, weights = x[margins <= level], np.sqrt(normalised(log_weights[margins <= level]))
        mean = weights @ x / weights.sum()
        scale = math.sqrt(weights @ (x - mean) ** 2 @ np.full(dim, 1 / dim) / weights.sum())
        mixture = Mixture(ShiftedMixture(mean[None] / scale, np.ones(1)), scale)
        if not level:
            break
    return fitted(posterior, mean[None], scale, 3, random)


def shaped(points: np.ndarray, weights: np.ndarray, random: np.random.Generator) -> GaussianMixture:
    """Gaussians that take the shape of these weighted points, as a corner or a thin band needs."""
    rows = random.choice(
        len(points),
        min(4 * PILOT, MOST_VALUES // 16 // points.shape[1] + 50),
        p=weights / weights.sum(),
    )
    rows, counts = np.unique(rows, return_counts=True)
    return fit_mixture(
        GaussianMixture, points[rows], counts / counts.sum(), random, sizes=SIZES
    ).defensive()


def feet(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """Of the first few points, each one's projection on the margin's gradient there. Across that a
    point is mostly noise."""
    points = points[: max(2 * MOST_VALUES // posterior.dim**2, 1)]
    count, dim = points.shape
    around = (points[:, None] + 0.02 * np.eye(dim + 1, dim)).reshape(-1, dim)
    margins = posterior.margin(around).reshape(count, dim + 1)
    normals = margins[:, :-1] - margins[:, -1:]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
    return normals * np.einsum("ij,ij->i", normals, points)[:, None]
