"""The Adam optimiser on flat arrays."""

import math

import numpy as np

from fastrare.backends.compiling import fast


@fast
def adam(
    values: np.ndarray, slopes: np.ndarray, moments: np.ndarray, step: int, rate: float, clip: float
) -> float:
    """One update, the `step`-th from 1, with the gradient's norm cut to `clip`. Returns that norm.

    A gradient that is not finite changes nothing.
    """
    real = values.dtype.type
    squares = real(0)
    for i in range(len(slopes)):
        squares += slopes[i] * slopes[i]
    norm = math.sqrt(squares)
    if not norm < math.inf:
        return norm
    factor = real(clip / norm if norm > clip else 1.0)
    root = math.sqrt(1 - 0.999**step)
    size, floor = real(rate * root / (1 - 0.9**step)), real(1e-8 * root)
    first, second = moments[0], moments[1]
    for i in range(len(values)):
        slope = factor * slopes[i]
        # The tiny terms keep idle moments out of the subnormal numbers, which are slow.
        first[i] = real(0.9) * first[i] + real(0.1) * slope + real(1e-30)
        second[i] = real(0.999) * second[i] + real(0.001) * slope * slope + real(1e-30)
        values[i] -= size * first[i] / (np.sqrt(second[i]) + floor)
    return norm
