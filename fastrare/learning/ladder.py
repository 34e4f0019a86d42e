"""The probability of limits short of the problem's own, as a precise posterior gives them."""

import math

import numpy as np

from fastrare.learning.posterior import Posterior
from fastrare.results.estimates import Point
from fastrare.results.profiles import BULK, LEVEL, MOST_VALUES, SAMPLES, by_descent


def ladder(
    posterior: Posterior, misjudged: float, random: np.random.Generator
) -> tuple[Point, ...]:
    """As `Estimate.ladder`. Empty unless there is one limit, with one end."""
    limit, *others = posterior.event.limits
    if others or len(limit.signs) > 1 or posterior.pooling:
        return ()
    end = limit.above if limit.below is None else limit.below
    assert end is not None
    rows = by_descent(posterior, limit.column, end, limit.signs[0], random)[len(BULK) - 1 :]
    distances, probabilities = np.array(rows).T
    if len(rows) < 3 or distances[-1] > 0:
        return ()
    at_limit = math.exp(np.interp(0, distances[::-1], np.log(probabilities[::-1])))
    rows = [*(row for row in rows if row[0] > 0), (0.0, at_limit)]
    # Chains about double the variance of each level's count.
    variance = 2 * (1 - LEVEL) / LEVEL / min(SAMPLES, MOST_VALUES / posterior.dim)
    return tuple(
        (distance, probability, math.hypot(math.sqrt((level + 1) * variance), misjudged))
        for level, (distance, probability) in enumerate(rows)
    )
