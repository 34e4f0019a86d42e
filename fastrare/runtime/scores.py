"""An output's distance from a limit, as a number of standard deviations.

It is read off the output's own distribution, so a leakage current and its logarithm get the same.
"""

from dataclasses import dataclass

import numpy as np

KNOTS = np.arange(-12, 2.1, 0.5)  # normal scores
LEAST_BEYOND = 3  # samples past a knot
STRAIGHT = 0.35  # in standard deviations: knots this close to a line are taken to lie on it
FARTHEST = 0.5  # how far beyond the last knot a limit is assumed to be, where no line leads to it
LARGEST_SCORE = 1e6


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """A monotone map from a margin to its normal score.

    Rising, linear between its knots and beyond them, and 0 at 0.
    """

    margins: np.ndarray
    scores: np.ndarray

    def _segment(self, margins: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.margins[1:-1], margins)

    def slope(self, margins: np.ndarray) -> np.ndarray:
        return (np.diff(self.scores) / np.diff(self.margins))[self._segment(margins)]

    def __call__(self, margins: np.ndarray) -> np.ndarray:
        # From the knot nearer to 0, so that the sign is exact.
        knot = self._segment(margins)
        knot += np.abs(self.margins[knot + 1]) < np.abs(self.margins[knot])
        with np.errstate(over="ignore"):
            found = self.scores[knot] + self.slope(margins) * (margins - self.margins[knot])
        return np.clip(found, -LARGEST_SCORE, LARGEST_SCORE)


def fit_scores(margins: np.ndarray, weights: np.ndarray, scale: float) -> ScoreTable:
    """From samples whose weights follow the inputs' density. `scale` serves if they hardly vary."""
    from scipy.special import ndtr, ndtri

    usable = np.abs(margins) < 1e300
    values, back = np.unique(margins[usable], return_inverse=True)
    mass = np.bincount(back, weights[usable], len(values)) / weights.sum()
    below = np.cumsum(mass) - mass / 2
    rows = np.searchsorted(below, ndtr(KNOTS))
    rows = np.unique(np.clip(rows, min(LEAST_BEYOND, len(values) // 3), max(len(values) - 1, 0)))
    if len(values) < 2 or len(rows) < 2:
        return _line(1 / scale)
    knots, scores = values[rows], ndtri(np.clip(below[rows], 1e-300, 1 - 1e-9))
    fraction = (knots - knots[0]) / (knots[-1] - knots[0])
    line = np.polyfit(fraction, scores, 1)
    if len(rows) < 3 or np.abs(np.polyval(line, fraction) - scores).max() < STRAIGHT:
        return _line(max(line[0], STRAIGHT) / (knots[-1] - knots[0]))
    if knots[0] > 0:
        at_limit = scores[0] - min(
            FARTHEST, knots[0] * (scores[1] - scores[0]) / (knots[1] - knots[0])
        )
    elif knots[-1] < 0:
        at_limit = scores[-1] + FARTHEST
    else:
        at_limit = np.interp(0.0, knots, scores)
    others = (knots != 0) & (np.sign(scores - at_limit) == np.sign(knots))
    knots, scores = np.append(knots[others], 0.0), np.append(scores[others] - at_limit, 0.0)
    return ScoreTable(np.sort(knots), np.sort(scores)) if len(knots) > 1 else _line(1 / scale)


def _line(slope: float) -> ScoreTable:
    return ScoreTable(np.array([0.0, 1 / slope]), np.array([0.0, 1.0]))
