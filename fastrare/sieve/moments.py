"""The quadratic bound on a network whose exponential has the least Gaussian mass.

Site k has an operand ξ and a residual η, and its monomials T = (ξ, η, ξ², ξη, η²) lie in the convex
hull of known points. So for any multipliers θ, h = max θ·T over those points is at least θ·T, and

    ψ(u) = max over all η of Σ (h − θ·T)

is a quadratic in u that is at least 0 wherever the network holds. The logarithm of the mean of
exp ψ has a closed form, and is convex in θ. An interior-point method lowers it. This is Shor's
relaxation, with Chernoff's bound as its objective; any θ gives a true bound.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve, cholesky, solve_triangular

from fastrare.sieve.gaussian import Gaussian

MONOMIALS = 5
FIRST, SECOND = [0, 0, 1], [0, 1, 1]  # which of ξ and η each quadratic monomial multiplies
MOST_STEPS, MOST_HALVINGS, CENTRING_STEPS = 60, 14, 6
FINAL_GAP = 0.1  # the barriers' weight together, which is about what they cost the mass's logarithm
# That weight falls by the first once a step gains less than the second times it.
COOLING, SMALL_GAIN = 0.3, 0.5
TO_BOUNDARY = 0.98
RIDGE = 1e-11
ROUNDING = 1e-10  # of the multipliers' sizes, by which ψ is raised


@dataclass(frozen=True)
class Sites:
    """A network over one box. The variables are all residuals, and then the normal coordinates."""

    forms: np.ndarray  # (sites, 2, variables): ξ and η, less their constants
    constants: np.ndarray  # (sites, 2)
    points: np.ndarray  # (sites, MONOMIALS, points)


@dataclass(frozen=True)
class Solution:
    """The envelope, and the distribution over each site's points that it is tight for."""

    envelope: Gaussian
    multipliers: np.ndarray
    weights: np.ndarray
    variances: np.ndarray  # of each ξ, through the normals alone
    steps: int


class _Quadratic:
    """Σ θ·T + |u|²/2 at some multipliers. Raises `LinAlgError` unless it is convex."""

    def __init__(self, sites: Sites, theta: np.ndarray) -> None:
        self.count, self._sites = len(theta), sites
        self._forms = sites.forms.reshape(2 * self.count, -1)
        blocks = (theta[:, [2, 3, 3, 4]] * [2, 1, 1, 2]).reshape(-1, 2, 2)
        at_origin = (blocks @ sites.constants[..., None])[..., 0]
        self.precision = self._forms.T @ (blocks @ sites.forms).reshape(self._forms.shape)
        normals = np.arange(self.count, len(self.precision))
        self.precision[normals, normals] += 1
        self.root = cholesky(self.precision, lower=True, check_finite=False)
        slope = (theta[:, :2] + at_origin).ravel() @ self._forms
        self.mean = -cho_solve((self.root, True), slope, check_finite=False)
        least = ((theta[:, :2] + at_origin / 2) * sites.constants).sum() + slope @ self.mean / 2
        logs = np.log(self.root.diagonal())
        self.log_integral, self.barrier = -least - logs[normals].sum(), -logs[: self.count].sum()

    def operand_variances(self) -> np.ndarray:
        whitened = solve_triangular(self.root, self._forms[::2].T, lower=True, check_finite=False)
        return np.square(whitened[self.count :]).sum(axis=0)

    def derivatives(self, weight: float) -> tuple[np.ndarray, np.ndarray]:
        """Of `log_integral` + `weight` × `barrier`, by the multipliers."""
        count = self.count
        whitened = solve_triangular(self.root, self._forms.T, lower=True, check_finite=False)
        by_residuals, by_normals = (
            (part.T @ part).reshape(count, 2, count, 2) for part in np.split(whitened, [count])
        )
        means, own = self._sites.forms @ self.mean + self._sites.constants, np.arange(count)
        variances = by_normals[own, :, own] + weight * by_residuals[own, :, own]
        squares = means[:, FIRST] * means[:, SECOND] + variances[:, FIRST, SECOND]
        slopes = np.zeros((count, MONOMIALS, 2))  # of the monomials by ξ and η
        slopes[:, [0, 1], [0, 1]] = 1
        slopes[:, [2, 3, 4], FIRST] += means[:, SECOND]
        slopes[:, [2, 3, 4], SECOND] += means[:, FIRST]
        whole = by_residuals + by_normals
        half = (slopes @ whole.reshape(count, 2, -1)).reshape(MONOMIALS * count, count, 2)
        hessian = (slopes @ half.transpose(1, 2, 0)).reshape((count, MONOMIALS) * 2)
        for i, (a, b) in enumerate(zip(FIRST, SECOND, strict=True), 2):
            for j, (c, d) in enumerate(zip(FIRST, SECOND, strict=True), 2):
                for share, s in (1, whole), (weight - 1, by_residuals):  # Isserlis' theorem
                    pairs = s[:, a, :, c] * s[:, b, :, d] + s[:, a, :, d] * s[:, b, :, c]
                    hessian[:, i, :, j] += share * pairs
        return -np.hstack([means, squares]), hessian


class _InteriorPoint:
    """Primal-dual steps on θ, on each site's h, and on the weights of its points."""

    def __init__(self, sites: Sites) -> None:
        self._sites, (count, _, size) = sites, sites.points.shape
        self.weight = 1.0  # of each site's barrier
        self.theta = np.tile([0.0, 0, 0, 0, 1], (count, 1))
        self.weights = np.full((count, size), 1 / size)
        self.quadratic = _Quadratic(sites, self.theta)

    def _heights(self, theta: np.ndarray) -> np.ndarray:
        return (theta[:, None] @ self._sites.points)[:, 0]

    @property
    def log_mass(self) -> float:
        rounding = ROUNDING * np.abs(self.theta).sum()
        tops = self._heights(self.theta).max(axis=1)
        return float(tops.sum() + self.quadratic.log_integral + rounding)

    def _merit(self, theta: np.ndarray, quadratic: _Quadratic) -> tuple[float, np.ndarray]:
        """The objective with its barriers, at the h that is best for them; and each point's slack."""
        heights = self._heights(theta)
        tops = heights.max(axis=1, keepdims=True)
        slacks = tops - heights + self.weight / heights.shape[1]
        for _ in range(CENTRING_STEPS):  # Newton's, on the slacks' harmonic mean
            shares = self.weight / slacks
            total = shares.mean(axis=1, keepdims=True)
            slacks += (total - 1) * total / (shares / slacks).mean(axis=1, keepdims=True)
        barrier = quadratic.barrier - np.log(slacks).mean(axis=1).sum()
        objective = (heights[:, 0] + slacks[:, 0]).sum() + quadratic.log_integral
        return float(objective + self.weight * barrier), slacks

    def _direction(self, slacks: np.ndarray, central: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Newton's, for θ and for h. The latter is eliminated site by site."""
        points, own = self._sites.points, np.arange(len(slacks))
        stiffness = self.weights / slacks
        total = stiffness.sum(axis=1)
        centres = (points @ stiffness[..., None])[..., 0] / total[:, None]
        centred = points - centres[..., None]
        gradient, hessian = self.quadratic.derivatives(self.weight)
        gradient += centres + (centred @ central[..., None])[..., 0]
        hessian[own, :, own] += (centred * stiffness[:, None]) @ centred.transpose(0, 2, 1)
        matrix = hessian.reshape(gradient.size, -1)
        matrix[np.diag_indices_from(matrix)] *= 1 + RIDGE
        factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        move = -cho_solve(factor, gradient.ravel(), check_finite=False).reshape(gradient.shape)
        return move, (centres * move).sum(axis=1) - (1 - central.sum(axis=1)) / total

    def step(self) -> float:
        """Its gain, for each unit of its length. Raises `LinAlgError` where rounding ends the search."""
        merit, slacks = self._merit(self.theta, self.quadratic)
        central = self.weight / slacks.shape[1] / slacks
        move, rise = self._direction(slacks, central)
        change = rise[:, None] - self._heights(move)
        shift = central - self.weights * (1 + change / slacks)
        blocked = (-shift / self.weights).max(axis=1, keepdims=True)
        self.weights = self.weights + shift * TO_BOUNDARY / np.maximum(blocked, TO_BOUNDARY)
        for length in 0.5 ** np.arange(MOST_HALVINGS):
            theta = self.theta + length * move
            with suppress(LinAlgError):
                quadratic = _Quadratic(self._sites, theta)
                if (gain := merit - self._merit(theta, quadratic)[0]) > 0:
                    self.theta, self.quadratic = theta, quadratic
                    return float(gain / length)
        raise LinAlgError


@np.errstate(all="ignore")
def lightest(sites: Sites, log_enough: float) -> Solution:
    """It stops early at a mass whose logarithm is below `log_enough`."""
    search, steps = _InteriorPoint(sites), 0
    count = len(search.theta)
    while steps < MOST_STEPS and search.log_mass > log_enough:
        steps += 1
        try:
            gain = search.step()
        except LinAlgError:
            break
        if gain < SMALL_GAIN * search.weight * count:
            if search.weight * count < FINAL_GAP:
                break
            search.weight *= COOLING
    found, log_mass = search.quadratic, search.log_mass
    log_mass = math.inf if math.isnan(log_mass) else log_mass
    envelope = Gaussian.of(log_mass, found.mean[count:], found.root[count:, count:])
    return Solution(envelope, search.theta, search.weights, found.operand_variances(), steps)
