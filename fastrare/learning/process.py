"""One Gaussian process, with its settings chosen by the likelihood.

Its covariance is a constant, a line and a square in each feature, a stationary kernel with a length
for each feature, and noise. The overall variance is profiled out.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dtrmm
from scipy.optimize import minimize

from fastrare.learning.kernels import correlation

# Of squared scaled distances: the correlation, and -2 times its derivative if that is asked for.
# It overwrites the distances.
Kernel = Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]

# The settings are logarithms: of each length, then of the kernel's, the squares' and the noise's variance.
LENGTHS, VARIANCES = (-1.5, 6.0), [(-24.0, 10.0), (-24.0, 2.0), (-30.0, 2.0)]
FIRST_VARIANCES = 1.0, -4.0, -9.0
LENGTH_SPREAD = 2.0  # the prior variance of the log lengths about their mean
SHORT_SPREAD = 0.3  # and of those under 0, as very short lengths only mimic noise
JITTER = 3e-15  # of the covariance's trace, which keeps it definite through rounding
SLIGHT, SPARE = 2e-5, 5  # a residual that is as good as none; points beyond the terms of a trend
PIECE_VALUES = 2**15  # of a kernel matrix that stays in the cache


def gaussian(squares: np.ndarray, slopes: bool) -> tuple[np.ndarray, np.ndarray]:
    values = _in_place(correlation.gaussian, squares)
    return values, values


def matern(squares: np.ndarray, slopes: bool) -> tuple[np.ndarray, np.ndarray]:
    derivatives = _in_place(correlation.matern_slopes, squares.copy()) if slopes else squares
    return _in_place(correlation.matern, squares), derivatives


def _in_place(function: Callable[[np.ndarray], None], squares: np.ndarray) -> np.ndarray:
    flat = squares.ravel()
    function(flat)
    return flat.reshape(squares.shape)


def first_settings(features: int, variances: tuple[float, ...] = FIRST_VARIANCES) -> np.ndarray:
    return np.r_[np.full(features, math.log(3 * math.sqrt(features))), variances]


class Process:
    """Gaussian process regression with fixed hyperparameters.

    `x` and `y` are of the order of 1, and `noise_factors` is each value's factor on the noise's
    variance. `misfit` is the negative log posterior of the settings.
    """

    def __init__(
        self,
        x: np.ndarray,
        y: np.ndarray,
        noise_factors: np.ndarray,
        kernel: Kernel,
        settings: np.ndarray,
    ) -> None:
        self._noise_factors = noise_factors
        self.x, self._y, self.kernel, self.settings = x, y, kernel, settings
        self._lengths = np.exp(settings[:-3])
        self._amplitude, self._curvature, self._nugget = np.exp(settings[-3:])
        self._scaled, self._trend = x / self._lengths, self._trend_terms(x)
        self._far_ends = _far_ends(self._scaled)
        self._correlation, self._slopes = kernel(_near_ends(self._scaled) @ self._far_ends, True)
        matrix = self._amplitude * self._correlation + self._trend @ self._trend.T
        jitter, failed = JITTER * matrix.trace(), True
        while failed:
            added = np.diag(self._nugget * noise_factors + jitter)
            factor, failed = lapack.dpotrf(matrix + added, lower=True)
            jitter *= 30
        self._whitener = lapack.dtrtri(factor, lower=True)[0]
        self._spread = settings[:-3] - settings[:-3].mean()
        self._complexity = np.log(factor.diagonal()).sum()
        self._complexity += self._spread @ self._spread / (2 * LENGTH_SPREAD)
        self._short = np.minimum(settings[:-3], 0)
        self._complexity += self._short @ self._short / (2 * SHORT_SPREAD)
        white = self._whitener @ y
        self._weights = self._whitener.T @ white
        self._trend_weights = self._trend.T @ self._weights
        self.variance = max(float(white @ white) / len(y), 1e-30)
        self.misfit = float(self.misfits(y[:, None])[0])

    @classmethod
    def fitted(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        noise_factors: np.ndarray,
        kernel: Kernel,
        start: np.ndarray,
        steps: int,
    ) -> "Process":
        best: list[Process] = []

        def misfit(settings: np.ndarray) -> tuple[float, np.ndarray]:
            process = cls(x, y, noise_factors, kernel, settings.copy())
            best[:] = [min([*best, process], key=lambda each: each.misfit)]
            return process.misfit, process._misfit_slopes()

        bounds = [LENGTHS] * x.shape[1] + VARIANCES
        options = {"maxiter": steps, "maxfun": 3 * steps // 2, "maxls": 5, "ftol": 2e-5}
        minimize(misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return best[0]

    def misfits(self, columns: np.ndarray) -> np.ndarray:
        """What `misfit` would be for other values at the same points."""
        variances = np.maximum(((self._whitener @ columns) ** 2).mean(axis=0), 1e-30)
        return len(columns) / 2 * np.log(variances) + self._complexity

    def _misfit_slopes(self) -> np.ndarray:
        pull = self._whitener.T @ self._whitener
        pull -= np.outer(self._weights, self._weights / self.variance)
        z, along = self._scaled, pull * self._slopes
        lengths = self._amplitude * (along.sum(axis=1) @ z**2 - (z * (along @ z)).sum(axis=0))
        squares = self._trend[:, 1 + z.shape[1] :]
        variances = (
            self._amplitude * np.vdot(pull, self._correlation),
            np.vdot(pull @ squares, squares),
            self._nugget * pull.diagonal() @ self._noise_factors,
        )
        return np.r_[
            lengths + self._spread / LENGTH_SPREAD + self._short / SHORT_SPREAD,
            np.array(variances) / 2,
        ]

    def _trend_terms(self, x: np.ndarray) -> np.ndarray:
        share = 1 / math.sqrt(x.shape[1])
        squares = math.sqrt(self._curvature) * share * x * x
        return np.hstack([np.ones((len(x), 1)), share * x, squares])

    @property
    def noise(self) -> float:
        """The deviation of a value about the process."""
        return math.sqrt(self.variance * self._nugget)

    @cached_property
    def is_trend(self) -> bool:
        """Whether the trend alone meets the values, and more of them than it could by its freedom."""
        terms = 1 + self.x.shape[1] * (1 if self._curvature < SLIGHT**2 else 2)
        return len(self.x) > terms + SPARE and self._off_trend < SLIGHT

    @cached_property
    def _off_trend(self) -> float:
        return float(np.abs(self._y - self._trend @ self._trend_weights).max())

    @property
    def cost(self) -> int:
        """Of a prediction, in kernel values."""
        return 3 + self.x.shape[1] + (0 if self.is_trend else len(self.x))

    def _near(self, ends: np.ndarray) -> np.ndarray:
        return self.kernel(ends @ self._far_ends, False)[0]

    def _whitened(self, near: np.ndarray, trend: np.ndarray) -> np.ndarray:
        shared = self._amplitude * near + trend @ self._trend.T
        return dtrmm(1.0, self._whitener, shared.T, lower=True, overwrite_b=True)

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean and, if asked, its standard deviation."""
        trends = self._trend_terms(x)
        mean = trends @ self._trend_weights
        if self.is_trend:
            return mean, np.full(len(x), self._off_trend * with_std)
        ends, variance = _near_ends(x / self._lengths), np.zeros(len(x))
        size = PIECE_VALUES // len(self.x) + 1
        for first in range(0, len(x), size):
            rows = slice(first, first + size)
            near, trend = self._near(ends[rows]), trends[rows]
            mean[rows] += self._amplitude * (near @ self._weights)
            if with_std:
                white = self._whitened(near, trend)
                prior = self._amplitude + np.einsum("ij,ij->i", trend, trend)
                left = prior - np.einsum("ij,ij->j", white, white)
                variance[rows] = np.maximum(left, JITTER * prior)
        return mean, np.sqrt(self.variance * variance)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        z, count = x / self._lengths, x.shape[1]
        slopes = self.kernel(_near_ends(z) @ self._far_ends, True)[1]
        pull = slopes * (self._amplitude * self._weights)
        local = (pull @ self._scaled - pull.sum(axis=1)[:, None] * z) / self._lengths
        lines, squares = self._trend_weights[1:].reshape(2, count) / math.sqrt(count)
        return local + lines + 2 * math.sqrt(self._curvature) * squares * x


def _near_ends(a: np.ndarray) -> np.ndarray:
    """Its product with `_far_ends(b)` has the squared distances between the rows of `a` and `b`."""
    return np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])


def _far_ends(b: np.ndarray) -> np.ndarray:
    return np.vstack([-2 * b.T, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])
