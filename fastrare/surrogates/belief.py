"""How likely a point is to fail, given a surrogate and the size of its errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastrare.importance.two_phase import Picks
from fastrare.surrogates.surrogate import Surrogate

FIRST_ERROR = 0.05
LEAST_ERROR, MOST_ERROR = 2e-5, 1.0


def student(t: np.ndarray) -> np.ndarray:
    """The distribution function with four degrees of freedom."""
    t = t / np.sqrt(4 + t * t)
    return 0.5 + t * (0.75 - 0.25 * t * t)


def _ramp(t: np.ndarray) -> np.ndarray:
    """Nearly the normal distribution function, but exactly 0 and 1 in its tails: ∫ (1 − t²)⁵."""
    found = (t > 0).astype(float)
    near = np.flatnonzero(np.abs(t) < 4.2)
    t = t[near] / 4.2
    found[near] = 0.5 + 693 / 512 * t * np.polyval([-1 / 11, 5 / 9, -10 / 7, 2, -5 / 3, 1], t * t)
    return found


@dataclass(frozen=True)
class Belief:
    surrogate: Surrogate
    errors: np.ndarray  # near each output's limit, in the surrogate's units

    @classmethod
    def at_first(cls, surrogate: Surrogate) -> "Belief":
        error = LEAST_ERROR if surrogate.exact else FIRST_ERROR
        return cls(surrogate, np.full(len(surrogate.rule.event.limits), error))

    @property
    def error(self) -> float:
        return float(np.median(self.errors))

    def _chance(
        self, distances: list[list[np.ndarray]], cdf: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        event = self.surrogate.rule.event
        each = (
            sum(cdf(side / -error) for side in sides) - limit.both * (len(sides) - 1)
            for limit, sides, error in zip(event.limits, distances, self.errors, strict=True)
        )
        joined = event.gate.join(list(each), lambda a, b: a + b - a * b, np.multiply)
        return np.clip(joined, 0, 1)

    def guess(self, u: np.ndarray) -> np.ndarray:
        return self._chance(self.surrogate.distances(u), _ramp)

    def judge(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances = self.surrogate.distances(u)
        guesses = self._chance(distances, _ramp)
        return np.where(guesses > 1e-12, guesses, 0.0), self._chance(distances, student)

    def calibrated(self, fresh: Picks) -> "Belief":
        """To calls that the surrogate has not been fitted to."""
        distances = self.surrogate.distances(fresh.points)
        residuals = np.abs(self.surrogate.errors(fresh.points, fresh.outputs))
        nearest = [
            np.argsort(np.abs(sides).min(axis=0))[: len(residuals) // 3 + 1] for sides in distances
        ]
        typical = np.array([1.2 * np.median(residuals[rows, k]) for k, rows in enumerate(nearest)])
        # Residuals say little where g jumps, so the verdicts themselves have the last word.
        failed = fresh.margins <= 0
        weights = np.minimum(fresh.weights, np.quantile(fresh.weights, 0.9))
        weights /= weights.mean() + 1e-300

        def scaled(factor: float) -> "Belief":
            return replace(self, errors=np.clip(typical * factor, LEAST_ERROR, MOST_ERROR))

        def likelihood(factor: float) -> float:
            chances = scaled(factor)._chance(distances, student)
            fit = weights @ np.log(np.where(failed, chances, 1 - chances) + 1e-9)
            return float(fit - np.log(factor) ** 2)

        return scaled(max(2.0 ** np.arange(-4, 3, 0.5), key=likelihood))
