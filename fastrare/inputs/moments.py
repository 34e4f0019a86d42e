"""How an input's normal score moves, at a fixed value, as its mean or its deviation changes.

A family of two parameters stays itself, with the same ends. Any other is shifted or stretched.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrare.base.errors import InputError
from fastrare.inputs.distributions import Frechet, LogNormal, Weibull
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.tabulated import Beta, Gamma

REACHES, STEP = (12.0, 9.4), 0.01  # of a table; the second where SciPy cannot give the first
NUDGE = 1e-5  # of a shape, relative
STEEP = 300  # times the speed in the bulk: a score that runs this fast is at a moving end
WINDOW = 0.3  # of the weight: how much of it the taper at such an end spans
STEEPEST_TAPER = 8.0
FAR, MOST_FAR = 8.0, 0.01  # in sigma, and the share of a finite variance that may lie beyond


def quantile_table(
    marginal: Distribution, step: float = STEP
) -> tuple[np.ndarray, np.ndarray] | None:
    """Normal scores, and the values there. None for an input with no density."""
    for reach in REACHES:
        z = np.linspace(-reach, reach, 2 * round(reach / step) + 1)
        try:
            x = marginal.from_normal(z)
        except InputError:
            continue
        if np.isfinite(x).all():
            return (z, x) if (np.diff(x[np.abs(z) < 1.5]) > 0).all() else None
    return None


@dataclass(frozen=True, eq=False)
class Movement:
    """Those rates, tabulated over one input's range."""

    z: np.ndarray
    x: np.ndarray
    speeds: np.ndarray  # of the score: by the mean, and by the deviation
    mean: float
    std: float

    @classmethod
    def of(cls, marginal: Distribution) -> "Movement | None":
        """None if it has no smooth density, or no finite variance."""
        if np.isfinite(marginal._supported()).any() or not (table := quantile_table(marginal)):
            return None
        z, x = table
        masses = np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        median = x[len(x) // 2]
        unit = x[np.searchsorted(z, 1)] - median
        centred = (x - median) / unit - masses @ ((x - median) / unit)
        with np.errstate(over="ignore", invalid="ignore"):
            variance = masses @ centred**2
            if not (masses * (np.abs(z) > FAR)) @ centred**2 < MOST_FAR * variance < np.inf:
                return None
        changes = _changes(marginal, z, x)
        changes /= np.abs(changes) @ masses[:, None]
        effects = changes @ np.column_stack([masses, masses * centred / np.sqrt(variance)])
        slopes = np.gradient(x, z)
        # Near the end of a bounded range the values no longer differ in their digits.
        resolved = slopes * STEP > 1e4 * np.spacing(np.abs(x))
        speeds = -np.linalg.solve(effects, changes)[:, resolved] / slopes[resolved]
        return cls(
            z[resolved],
            x[resolved],
            speeds,
            float(median + unit * (masses @ ((x - median) / unit))),
            float(unit * np.sqrt(variance)),
        )

    def at(self, z: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The speeds at these weighted scores, and their slopes.

        Where an end of the range moves, failures enter or leave through it. A taper that is 0 at
        the end and 1 on average counts those too.
        """
        speeds, bulk = self.speeds.copy(), np.abs(self.speeds[:, np.abs(self.z) < 2]).max()
        for end, sign in ((0, 1), (-1, -1)):
            if np.abs(self.speeds[:, end]).max() > STEEP * bulk:
                order = np.argsort(sign * z)
                own = sign * z[order[np.searchsorted(np.cumsum(np.abs(weights[order])), WINDOW)]]
                edge = np.interp(sign * min(own, -0.5), self.z, self.x)
                depth = np.clip((self.x - self.x[end]) / (edge - self.x[end] or sign), 0, 1)
                speeds *= _taper(depth, np.interp(z, self.z, depth), weights)
        tables = np.vstack([speeds, np.gradient(speeds, self.z, axis=1)])
        found = np.array([np.interp(z, self.z, table) for table in tables])
        return found[:2], found[2:]


def _taper(depth: np.ndarray, sampled: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A parabola from 0 to 1 whose mean over the failures is 1."""
    hump = float(weights @ (sampled - sampled**2))
    rise = np.clip(weights @ (1 - sampled**2) / hump, 1, STEEPEST_TAPER) if hump > 0 else 4.0
    return depth * (rise - (rise - 1) * depth)


def _changes(marginal: Any, z: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Of the values at fixed scores, along two directions in the family."""
    if isinstance(marginal, LogNormal | Weibull | Frechet):
        above = np.maximum(x - marginal.loc, 1e-300)
        return np.array([above, above * np.log(above / above[len(x) // 2])])
    if isinstance(marginal, Gamma):
        other = Gamma(shape=marginal.shape * (1 + NUDGE), scale=marginal.scale, loc=marginal.loc)
        return np.array([x - marginal.loc, other.from_normal(z) - x])
    if isinstance(marginal, Beta):
        ends = {"low": marginal.low, "high": marginal.high}
        shapes = (marginal.a * (1 + NUDGE), marginal.b), (marginal.a, marginal.b * (1 + NUDGE))
        return np.array([Beta(a=a, b=b, **ends).from_normal(z) - x for a, b in shapes])
    return np.array([np.ones(len(x)), x - x[len(x) // 2]])
