"""The probability of limits short of the problem's own, as a precise posterior gives them."""

import math

import numpy as np

from fastrare.learning.posterior import Posterior
from fastrare.mcmc.on_models import descend_to_limit
from fastrare.results.estimates import Point


def ladder(
    posterior: Posterior, misjudged: float, random: np.random.Generator
) -> tuple[Point, ...]:
    """As `Estimate.ladder`. Empty unless there is one limit, with one end."""
    limit, *others = posterior.event.limits
    if others or len(limit.signs) > 1 or posterior.pooling:
        return ()
    end = limit.above if limit.below is None else limit.below
    assert end is not None
    descent = descend_to_limit(posterior, limit.column, end, limit.signs[0], random)
    if not (descent.failures and descent.thresholds):
        return ()
    return tuple((at, p, math.hypot(cov, misjudged)) for at, p, cov in descent.ladder)
