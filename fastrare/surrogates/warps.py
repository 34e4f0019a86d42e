"""Logarithmic scales for outputs that span powers of ten, as leakage currents and lifetimes do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fastrare.runtime.margin import LARGEST

UNEVEN = 100  # the widest gap between deciles over the narrowest, from which scales are tried
GAIN = 4  # how many times less a scale must leave unexplained than the output's own
MOST_POINTS = 3000


@dataclass(frozen=True)
class Warp:
    """A rising scale that is logarithmic on either side of `pivot`, and linear within `knee` of it."""

    pivot: float
    knee: float
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def linear(cls, values: np.ndarray) -> "Warp":
        """A straight one, on which these values have the mean 0 and the standard deviation 1."""
        return cls(float(np.median(values)), 1e6 * max(np.ptp(values), 1e-290)).standardised(values)

    def standardised(self, values: np.ndarray) -> "Warp":
        warped = Warp(self.pivot, self.knee)(values)
        return Warp(self.pivot, self.knee, float(warped.mean()), float(warped.std()) or 1.0)

    def __call__(self, y: np.ndarray | float) -> np.ndarray:
        with np.errstate(over="ignore"):
            ratios = np.clip((y - self.pivot) / self.knee, -LARGEST, LARGEST)
        return (np.arcsinh(ratios) - self.centre) / self.unit

    def inverse(self, targets: np.ndarray) -> np.ndarray:
        return self.pivot + self.knee * np.sinh(np.clip(self.centre + self.unit * targets, -99, 99))

    def slopes(self, targets: np.ndarray) -> np.ndarray:
        """Of `inverse`."""
        return self.unit * np.hypot(self.knee, self.inverse(targets) - self.pivot)


def fit_warps(points: np.ndarray, outputs: np.ndarray, columns: Sequence[int]) -> dict[int, Warp]:
    """By column, for those outputs that are much nearer to a plane in the inputs on such a scale."""
    usable = np.flatnonzero((np.abs(outputs[:, columns]) < 1e300).all(axis=1))
    usable = usable[:: len(usable) // max(MOST_POINTS, 3 * points.shape[1]) + 1]
    u, y = points[usable].astype(float), outputs[usable]
    if len(u) < 1.5 * u.shape[1] + 10:
        return {}
    uneven = [column for column in columns if _is_uneven(y[:, column])]
    if not uneven:
        return {}
    terms = [np.ones((len(u), 1)), u]
    if len(u) > 6 * u.shape[1]:
        terms += [u * u, np.abs(u)]
    basis = np.linalg.qr(np.hstack(terms))[0]

    def unexplained(values: np.ndarray) -> float:
        values = values - values.mean()
        values /= np.abs(values).max()
        return float(np.sum((values - basis @ (basis.T @ values)) ** 2) / np.sum(values**2))

    found = {}
    for column in uneven:
        values = y[:, column]
        best = min(_candidates(values), key=lambda warp: unexplained(warp(values)))
        if GAIN * unexplained(best(values)) < unexplained(values):
            found[column] = best
    return found


def _is_uneven(values: np.ndarray) -> bool:
    distinct = np.unique(values)
    if len(distinct) < 10:
        return False
    gaps = np.diff(np.quantile(distinct, np.linspace(0, 1, 11)))
    return bool(gaps.max() > UNEVEN * gaps.min())


def _candidates(values: np.ndarray) -> Iterator[Warp]:
    """About zero, about the median, and about points ever nearer to either end."""
    distinct = np.unique(values)
    span = distinct[-1] - distinct[0]
    if distinct[0] > 0 or distinct[-1] < 0:
        yield Warp(0.0, max(1e-6 * np.abs(distinct).min(), 1e-60 * span))
    for end, neighbour, outward in (distinct[0], distinct[1], -1), (distinct[-1], distinct[-2], 1):
        least = max(1e-3 * abs(neighbour - end), 4 * abs(np.spacing(end)), 1e-60 * span)
        for gap in np.geomspace(least, span, 24):
            yield Warp(end + outward * gap, gap / 10)
    for knee in span * np.geomspace(1e-6, 0.1, 6):
        yield Warp(float(np.median(values)), knee)
