"""A model for failures that give no measurement: the union of a few half-spaces, from verdicts alone.

A call is safe if it passes each of several logistic regressions. Planes are added while they pay for
their parameters, and Laplace's approximation gives the predictive deviation.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from fastrare.learning.features import View
from fastrare.learning.observations import Observations, ends_of
from fastrare.surrogates.warps import Warp

MOST_PLANES, MOST_INPUTS, MOST_CALLS = 8, 100, 3000
SLOPE = 0.2  # on the model's scale, for each standard deviation of the inputs
LEAST_STEEPNESS, CALLS_A_STEEPNESS = 1.0, 60  # the prior deviation of a weight grows with the calls
WIDEST = 0.25  # predictive deviation. Beyond, the approximation would forget the many safe calls
SEED_CALLS, STEPS = 8, 150


@dataclass(frozen=True, eq=False)
class HalfSpaces:
    """Each row of `planes` has the weights of a logit of failure, and last its offset."""

    view: View
    scale: Warp
    sign: int  # of the direction in which the output is safe
    end: float  # the limit, on the scale
    room: float  # how far it may go that way
    planes: np.ndarray
    roots: np.ndarray  # of each plane's covariance
    noise: float = 0.0

    @staticmethod
    def suits(seen: Observations) -> bool:
        """Where calls have failed with no measurement."""
        has_verdicts = seen.fails[seen.beyond != 0].sum() > 1 and not seen.fails.all()
        return bool(has_verdicts) and not seen.limit.both and seen.u.shape[1] <= MOST_INPUTS

    @classmethod
    def fitted(cls, seen: Observations, scale: Warp, before: "HalfSpaces | None") -> "HalfSpaces":
        view = before.view if before else View(physical=seen.physical)
        x = _with_ones(np.hstack([view(seen.u), seen.design]))[-MOST_CALLS:]
        data = _Verdicts(x, seen.fails[-MOST_CALLS:])
        planes, misfit = data.refined(before.planes if before else data.with_another(x[:0]))
        while len(planes) > 1:  # the least needed, if it does not pay
            fewer = min(
                (np.delete(planes, k, 0) for k in range(len(planes))),
                key=lambda p: data.misfit(p.ravel())[0],
            )
            if (found := data.refined(fewer))[1] > misfit:
                break
            planes, misfit = found
        while (
            len(planes) < MOST_PLANES
            and (found := data.refined(data.with_another(planes)))[1] < misfit
        ):
            planes, misfit = found
        ends = scale(ends_of(seen.limit))
        room = float(np.ptp(ends)) / 2 or math.inf
        return cls(
            view, scale, seen.limit.signs[0], float(ends[0]), room, planes, data.roots(planes)
        )

    @property
    def cost(self) -> float:
        return 100 + self.roots.size / 4

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        x, lengths = _with_ones(x), np.linalg.norm(self.planes[:, :-1], axis=1) + 1e-9
        distances = -(x @ self.planes.T) / lengths
        nearest, std = distances.argmin(axis=1), np.zeros(len(x))
        for k, root in enumerate(self.roots if with_std else ()):
            own, normal = nearest == k, np.r_[self.planes[k, :-1], 0] / lengths[k]
            feet = x[own] + distances[own, k, None] * normal
            std[own] = np.minimum(np.linalg.norm(feet @ root, axis=1) / lengths[k], WIDEST)
        return self.end + self.sign * np.minimum(
            SLOPE * distances.min(axis=1), self.room
        ), SLOPE * std


def _with_ones(x: np.ndarray) -> np.ndarray:
    return np.column_stack([x, np.ones(len(x))])


@dataclass(frozen=True, eq=False)
class _Verdicts:
    x: np.ndarray
    fails: np.ndarray

    @property
    def _precisions(self) -> np.ndarray:
        """Of the prior. An offset is some five times the length of its weights."""
        count = self.x.shape[1] - 1
        deviation = (LEAST_STEEPNESS + len(self.x) / CALLS_A_STEEPNESS) / math.sqrt(count)
        return np.r_[np.full(count, deviation**-2), deviation**-2 / (100 * count)]

    def misfit(self, flat: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior, and its gradient."""
        planes = flat.reshape(-1, self.x.shape[1])
        logits = np.maximum(self.x @ planes.T, -200)
        unsafe = np.logaddexp(0, logits).sum(axis=1)  # minus the log of the chance to pass all
        own = np.where(self.fails, -np.log(-np.expm1(-unsafe)), unsafe)
        slopes = np.where(self.fails, -1 / np.expm1(np.minimum(unsafe, 200)), 1)[:, None] * expit(
            logits
        )
        prior = self._precisions * planes
        return own.sum() + (prior * planes).sum() / 2, (slopes.T @ self.x + prior).ravel()

    def refined(self, planes: np.ndarray) -> tuple[np.ndarray, float]:
        """With its misfit, in which each parameter costs 1."""
        found = minimize(
            self.misfit, planes.ravel(), jac=True, method="L-BFGS-B", options={"maxiter": STEPS}
        )
        return found.x.reshape(planes.shape), found.fun + planes.size

    def with_another(self, planes: np.ndarray) -> np.ndarray:
        """Through the failure that these explain worst, and those like it, facing the origin."""
        logits = (self.x[self.fails] @ planes.T).max(axis=1, initial=-1e9)
        missed = self.x[self.fails][np.argsort(logits)][: max(np.sum(logits < 0), 1), :-1]
        alike = missed[np.argsort(-missed @ missed[0])[:SEED_CALLS]]
        mean = alike[alike @ missed[0] >= 0].mean(axis=0)
        length = float(np.linalg.norm(mean)) + 1e-9
        return np.vstack([planes, np.r_[mean / length, 1 - length]])

    def roots(self, planes: np.ndarray) -> np.ndarray:
        logits = self.x @ planes.T
        curvatures = expit(logits) * expit(-logits) * (logits == logits.max(axis=1, keepdims=True))
        hessians = [(self.x.T * own) @ self.x + np.diag(self._precisions) for own in curvatures.T]
        return np.linalg.inv(np.linalg.cholesky(hessians)).transpose(0, 2, 1)
