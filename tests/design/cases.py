"""Design problems with closed forms, each as a black box."""

import math

import numpy as np
from scipy.special import ndtr

import fastrare as fr

LOG_R, LOG_S = math.log1p(0.1**2), math.log1p(0.2**2)


def tie(g=None, **settings):
    """A bar in SI units, with the area A."""
    inputs = {"R": fr.LogNormal(mean=3e8, std=3e7), "S": fr.LogNormal(mean=5e4, std=1e4), "A": 5e-4}
    settings = {"trace": False} | settings
    return fr.Problem(g or (lambda R, S, A: R * A - S), inputs=inputs, **settings)


def tie_sigma(area):
    return (np.log(3e8 * area / 5e4) + (LOG_S - LOG_R) / 2) / math.sqrt(LOG_R + LOG_S)


def pair(**settings):
    """A comparator whose offset shrinks with its area and grows with the temperature."""
    mismatch = fr.Normal(mean=0, std="0.004 / sqrt(W)")
    return fr.Problem(
        lambda a, b, W, T: (a - b) * (1 + T / 300),
        inputs={"W": 2.0, "T": 25.0, "a": mismatch, "b": mismatch},
        **{"fails_below": -0.03, "fails_above": 0.03, "trace": False} | settings,
    )


def pair_probability(width, temperature, limit=0.03):
    return 2 * ndtr(-limit / (1 + temperature / 300) / (0.004 * math.sqrt(2 / width)))


class Counted:
    """The tie's g, which counts its calls and can stop as Ctrl-C would."""

    calls, most = 0, math.inf

    @staticmethod
    def reset(most=math.inf):
        Counted.calls, Counted.most = 0, most


def counted(R, S, A):
    if Counted.calls >= Counted.most:
        raise KeyboardInterrupt
    Counted.calls += np.size(R)
    return R * A - S
