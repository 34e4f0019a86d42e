"""A Gaussian process's correlation functions, which take most of the time of a prediction.

Each turns a flat array of squared scaled distances into correlations, in place.
"""

import math

import numpy as np

from fastrare.backends.compiling import fused

LARGEST_DECAY = 100.0  # beyond which a correlation is as good as 0
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # multiples of the first are exact
_ROUNDER = 1.5 * 2**52  # a sum with it has the nearest whole number in its low bits
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023
_TAYLOR = tuple(1 / math.factorial(power) for power in range(14))


@fused
def _decay(x: float) -> float:
    """exp(−x) for x ≥ 0, to rounding. Unlike the C library's it lets a loop use vectors."""
    x = -LARGEST_DECAY if x > LARGEST_DECAY else -x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    doublings = rounded - _ROUNDER
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    square, odd, even = rest * rest, _TAYLOR[13], _TAYLOR[12]
    for power in range(10, 0, -2):
        odd, even = odd * square + _TAYLOR[power + 1], even * square + _TAYLOR[power]
    series = 1 + (rest + square * (even + rest * odd))
    exponent = np.float64(rounded).view(np.int64) + _EXPONENT_BIAS
    return series * np.int64(exponent << _MANTISSA_BITS).view(np.float64)


@fused
def _not_negative(square: float) -> float:
    """A distance that came from a matrix product may have been rounded below 0."""
    return 0.0 if square < 0 else square


@fused
def gaussian(squares: np.ndarray) -> None:
    for i in range(len(squares)):
        squares[i] = _decay(0.5 * _not_negative(squares[i]))


@fused
def matern(squares: np.ndarray) -> None:
    """Of smoothness 5/2."""
    for i in range(len(squares)):
        square = 5 * _not_negative(squares[i])
        distance = math.sqrt(square)
        squares[i] = (1 + distance + square * (1 / 3)) * _decay(distance)


@fused
def matern_slopes(squares: np.ndarray) -> None:
    """−2 times the derivative of `matern`."""
    for i in range(len(squares)):
        distance = math.sqrt(5 * _not_negative(squares[i]))
        squares[i] = 5 / 3 * (1 + distance) * _decay(distance)
