"""Fits the distribution of a model's errors to its forecasts of calls that it had not seen."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from fastrare.learning.observations import Model

# The grids of a maximum a posteriori search, and the standard deviations of its normal priors.
FACTORS = np.geomspace(0.25, 4, 6)
TAILS, TAIL_STD = np.linspace(-0.3, 0.4, 8).round(1), 0.1
SHIFTS, SHIFT_STD = np.linspace(-2, 2, 21), 0.4
STRETCHES, LOG_STRETCH_STD = np.geomspace(0.25, 4, 21), 0.3
SAFE_TAIL = 0.2  # of the errors away from failure, which matter little
OUTLIERS = 0.004  # the share of calls that no calibration would explain
CERTAIN = 30.0  # a score beyond which nothing changes


class Forecaster(NamedTuple):
    """A model whose predictive variance is (`factor` × its own deviation)² + (`floor` × `unit`)².

    A `unit` on its scale is roughly what one standard deviation of the inputs brings. Toward
    failure the errors have a `tail`, as in `normal_scores`.
    """

    model: Model
    unit: float
    factor: float = 2.0
    floor: float = 0.0
    tail: float = 0.0


def normal_scores(errors: np.ndarray, tail: np.ndarray | float) -> np.ndarray:
    """Of standardised errors, which are positive toward failure. On that side they are lognormal
    with a positive `tail`, and bounded with a negative one."""
    is_bent = (errors > 0) & (tail != 0)
    logs = np.log1p(np.maximum(tail * np.maximum(errors, 0), -1 + 1e-9))
    return np.where(is_bent, logs / np.where(is_bent, tail, 1), errors)


def errors_of(scores: np.ndarray, tail: float) -> np.ndarray:
    """The inverse of `normal_scores`."""
    return np.where(scores > 0, np.expm1(tail * scores) / tail, scores) if tail else scores


def by_errors(errors: np.ndarray, stds: np.ndarray, beyond: np.ndarray) -> tuple[float, ...]:
    """The most probable factor, floor and tail of a `Forecaster`.

    `errors` are positive toward failure, and `stds` are the model's own. Where `beyond` is 1 or −1,
    the true error is only known to be larger or smaller.
    """
    typical = max(float(np.median(np.abs(errors))), 1e-7)
    floors = np.r_[1e-7, typical * np.geomspace(0.06, 15, 25)]
    scales = np.hypot(FACTORS[:, None, None] * stds, floors[:, None])
    tails = np.where(errors > 0, TAILS[:, None, None, None], SAFE_TAIL)
    sizes = normal_scores(np.abs(errors) / scales, tails)
    density = np.exp(-(sizes**2) / 2 - tails * sizes) / (scales * math.sqrt(2 * math.pi))
    likelihoods = np.where(beyond == 0, density, ndtr(-beyond * np.sign(errors) * sizes))
    logs = np.log(likelihoods + OUTLIERS / (1 + errors**2)).sum(axis=3)
    logs -= np.log(FACTORS / 1.5)[:, None] ** 2 + (TAILS[:, None, None] / TAIL_STD) ** 2 / 2
    tail, factor, floor = np.unravel_index(logs.argmax(), logs.shape)
    return float(FACTORS[factor]), float(floors[floor]), float(TAILS[tail])


def by_verdicts(scores: np.ndarray, failed: np.ndarray) -> tuple[float, float]:
    """The most probable shift and stretch of a system's scores: a probit regression."""
    is_open = np.abs(scores) < CERTAIN
    scores, signs = scores[is_open], 1 - 2 * failed[is_open]
    moved = (scores - SHIFTS[:, None, None]) / STRETCHES[:, None]
    logs = np.logaddexp(log_ndtr(signs * moved), np.log(OUTLIERS)).sum(axis=2)
    logs -= (SHIFTS[:, None] / SHIFT_STD) ** 2 / 2 + (np.log(STRETCHES) / LOG_STRETCH_STD) ** 2 / 2
    shift, stretch = np.unravel_index(logs.argmax(), logs.shape)
    return float(SHIFTS[shift]), float(STRETCHES[stretch])
