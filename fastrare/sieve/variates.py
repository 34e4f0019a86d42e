"""Random variates that keep their law at 1e18 trials and far out in the tails."""

import math

import numpy as np

NARROW = 1e-7  # a width over which a normal's density is flat
NUMPY_TRIALS = 2**24  # up to which NumPy's own binomial loses no digits that matter
FEW_SUCCESSES = 30
NORMAL_SHAPE = 1e9  # from which a gamma variate is the cube of a normal, to 1e-10 in distribution


def binomial(trials: int, probability: float, random: np.random.Generator) -> int:
    """The k-th smallest of many uniforms is a beta variate, which settles all trials on one side of it."""
    if probability > 0.5:
        return trials - binomial(trials, 1 - probability, random)
    successes = 0
    while trials > NUMPY_TRIALS and trials * probability > FEW_SUCCESSES:
        k = int(trials * probability)
        below, above = _gamma(k, random), _gamma(trials + 1 - k, random)
        place = below / (below + above)
        if place > probability:
            return successes + binomial(k - 1, probability / place, random)
        successes, trials, probability = (
            successes + k,
            trials - k,
            (probability - place) / (1 - place),
        )
    if trials <= NUMPY_TRIALS and probability > 1e-9:
        return successes + int(random.binomial(trials, probability))
    while probability > 0:  # the gaps between successes are geometric
        gap = random.standard_exponential() / -math.log1p(-probability)
        if gap >= trials:
            break
        successes, trials = successes + 1, trials - int(gap) - 1
    return successes


def _gamma(shape: int, random: np.random.Generator) -> float:
    """NumPy's test of acceptance is lost in rounding at a large shape."""
    if shape < NORMAL_SHAPE:
        return random.standard_gamma(shape)
    return shape * (1 - 1 / (9 * shape) + random.standard_normal() / (3 * math.sqrt(shape))) ** 3


def normals_within(low: np.ndarray, high: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Standard normals between these ends, each by way of its own tail."""
    from scipy.special import ndtr, ndtri

    uniform = random.random(low.shape)
    sign = np.where(low + high > 0, -1.0, 1.0)
    first, last = ndtr(sign * low), ndtr(sign * high)
    inverted = sign * ndtri(first + uniform * (last - first))
    flat = low + uniform * (high - low)
    return np.clip(np.where(high - low < NARROW, flat, inverted), low, high)


def pick(cumulative: np.ndarray, n: int, random: np.random.Generator) -> np.ndarray:
    """Indices, in proportion to the weights whose running sum this is."""
    marks = np.sort(random.random(n)) * cumulative[-1]  # in order, which the cache prefers
    picked = np.minimum(np.searchsorted(cumulative, marks, "right"), len(cumulative) - 1)
    return random.permutation(picked)
