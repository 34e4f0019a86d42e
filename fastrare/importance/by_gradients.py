"""Proposals that are shaped by g's gradients at failing points.

Among many inputs a failing point is mostly noise, and its gradient has none.
"""

import math
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from fastrare.base.clustering import effective_size
from fastrare.importance.bridge import Parts
from fastrare.importance.gaussians import Gaussian, GaussianMixture
from fastrare.importance.mixtures import fit_mixture
from fastrare.importance.sampling import log_sum_exp
from fastrare.importance.shifted import ShiftedMixture, apart
from fastrare.results.estimates import Failures
from fastrare.runtime.gradients import Gradients
from fastrare.runtime.run import Run

Slopes = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # the margins and their gradients
STEPS, DAMPING = 8, 0.6
STARTS, MOST_CENTRES = 300, 1500
FITTED_VALUES = 2**19
FEW_SIZES, SIZES = (1, 4), (1, 4, 16, 64)  # of a shaped mixture
INDEPENDENCE = 0.4  # what a point is worth
NEW_SHARE, LEAST_SHARE, EVEN_SHARE, EM_STEPS = 0.3, 0.05, 0.2, 8
CLEAR = 2.0  # standard errors, by which a variance must differ from 1
LEAST_VARIANCE = 0.6  # along an axis; at a half, the weights' variance is infinite


def design_points(slopes: Slopes, failing: np.ndarray) -> np.ndarray:
    """From each point, by damped steps of Hasofer and Lind's. The first step is among them too."""
    u, found = failing, list[np.ndarray]()
    for step in range(STEPS):
        margins, gradients = slopes(u)
        with np.errstate(all="ignore"):
            along = (np.einsum("ij,ij->i", gradients, u) - margins) / (gradients**2).sum(axis=1)
            feet = gradients * along[:, None]
            is_sound = (feet**2).sum(axis=1) <= (failing**2).sum(axis=1)
        failing, u, feet = failing[is_sound], u[is_sound], feet[is_sound]
        if not len(u):
            break
        u = u + (DAMPING if step else 1) * (feet - u)
        found = [*found[:1], u]
    return np.vstack([u, *found[::-1]])


def curvature_axes(slopes: Slopes, failing: np.ndarray) -> np.ndarray:
    """The eigenvectors of the mean Hessian, by a regression of the gradients on the points."""
    gradients = slopes(failing)[1]
    gradients = gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)
    hessian = np.linalg.lstsq(failing - failing.mean(axis=0), gradients)[0]
    return np.asarray(np.linalg.eigh(hessian + hessian.T)[1])


def gaussian_on(axes: np.ndarray, points: np.ndarray, weights: np.ndarray) -> GaussianMixture:
    """With the points' variance along each axis, which takes far fewer of them than a covariance."""
    mean = weights @ points
    variances = np.maximum(weights @ ((points - mean) @ axes) ** 2, LEAST_VARIANCE)
    clarity = np.abs(np.log(variances))
    clear = clarity >= min(CLEAR * math.sqrt(2 / effective_size(weights)), clarity.max())
    return GaussianMixture(np.ones(1), (Gaussian(mean, axes[:, clear], variances[clear], 1.0),))


class Fitter:
    """A blend of unit Gaussians on design points, of Gaussians on the axes of g's curvature, and
    of mixtures that take the failures' own shape. Fresh failures say what share each deserves."""

    def __init__(self, run: Run, failing: np.ndarray | None) -> None:
        self._evaluator, self._random = run.evaluator, run.random
        self._gradients = Gradients(run.evaluator.apart(run.evaluator.remaining, tolerant=True))
        self._axes = np.eye(run.evaluator.dim)
        self.centres = np.empty((0, run.evaluator.dim))
        self._centre_shares = np.empty(0)
        self.parts: list[GaussianMixture] = []
        self.shares = np.empty(0)  # the first is that of the centres
        if failing is not None:
            self._axes = curvature_axes(self._slopes, failing)
            self.add_region(failing)

    def _slopes(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A search may stray to where g has no value, and is then dropped."""
        found = self._gradients.of_margin(u)
        self._evaluator.charge(len(u))
        self._evaluator.gradient_calls += len(u)
        return found

    def proposal(self) -> Parts:
        kept = np.flatnonzero(self.shares)
        parts: list[ShiftedMixture | GaussianMixture] = [
            ShiftedMixture(self.centres, self._centre_shares),
            *self.parts,
        ]
        return Parts([parts[k] for k in kept], (self.shares[kept] / self.shares.sum()).tolist())

    def add_region(self, failing: np.ndarray) -> None:
        """From the states of Markov chains, which are too alike to show more than a few modes."""
        if len(failing):
            self._add(failing, np.full(len(failing), 1 / len(failing)), FEW_SIZES)

    def learn(self, failures: Failures, is_last: bool) -> None:
        """From weighted failures that no part has seen."""
        points, weights, *_ = failures.thinned(self._most, self._random)
        weights = np.minimum(weights, 1 / math.sqrt(len(weights)))
        weights /= weights.sum()
        logs = [-part.log_weight(points) for part in self.parts]
        by_centres = np.full(len(points), -np.inf)
        if len(self.centres):
            each = self.centres @ points.T - (self.centres**2).sum(axis=1)[:, None] / 2
            self._centre_shares = _evened(_shares(each, weights))
            by_centres = log_sum_exp(each + np.log(self._centre_shares)[:, None], 0)
        shares = _shares(np.array([by_centres, *logs]), weights)
        is_kept = shares > LEAST_SHARE
        self.parts = list(compress(self.parts, is_kept[1:]))
        self.shares = np.r_[shares[0] * is_kept[0], shares[1:][is_kept[1:]]]
        if not is_last:
            self._add(points, weights, SIZES, with_centres=bool(is_kept[0]))

    @property
    def _most(self) -> int:
        return min(max(FITTED_VALUES // len(self._axes), 1000), 10_000)

    def _add(
        self,
        points: np.ndarray,
        weights: np.ndarray,
        sizes: Sequence[int],
        with_centres: bool = True,
    ) -> None:
        own = self.shares[0] if len(self.shares) else 0.0
        if with_centres and len(self.centres) < MOST_CENTRES:
            starts = points[np.unique(self._random.choice(len(points), STARTS, p=weights))]
            known = len(self.centres)
            self.centres = apart(np.vstack([self.centres, design_points(self._slopes, starts)]))
            new = np.full(len(self.centres) - known, 1 / max(len(self.centres), 1))
            self._centre_shares = _evened(np.r_[self._centre_shares, new])
            own = max(own, NEW_SHARE) * bool(len(self.centres))
        shaped = fit_mixture(
            GaussianMixture, points, weights, self._random, sizes=sizes, independence=INDEPENDENCE
        )
        self.parts += [gaussian_on(self._axes, points, weights), shaped.defensive()]
        self.shares = np.r_[own, self.shares[1:], NEW_SHARE, NEW_SHARE]


def _shares(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Of a mixture with these log densities, (parts, points), by expectation-maximisation."""
    densities = np.exp(np.maximum(logs - logs.max(axis=0), -50))
    shares = np.full(len(logs), 1 / len(logs))
    for _ in range(EM_STEPS):
        shares = shares * (densities @ (weights / (shares @ densities)))
    return shares


def _evened(shares: np.ndarray) -> np.ndarray:
    return (1 - EVEN_SHARE) * shares / (shares.sum() or 1) + EVEN_SHARE / max(len(shares), 1)
