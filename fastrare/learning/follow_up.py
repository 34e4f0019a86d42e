"""Follows up the calls that may lie in a region which the posterior underrates.

One far call says little of where its region begins. So it gets a few neighbours, a little nearer to
the origin, and any of those that surprises the posterior is followed in turn.
"""

import numpy as np

from fastrare.backends import cpu
from fastrare.learning.posterior import Posterior

NEIGHBOURS, NEAREST = 3, 0.7  # of a call; and their least share of its radius
NUDGES = 0.25, 1.0  # the least and the most spread of their inputs
SURPRISE, LEAST_DROP = 5.0, 0.15  # in predictive deviations, and of the margin that was forecast
UNEXPLAINED = 3.0  # a score, at which a call that failed is in a region that the posterior lacks


def are_surprises(
    posterior: Posterior, z: np.ndarray, forecasts: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """Whether these calls lie far nearer to failure than the margins that were forecast."""
    lowest = np.minimum(
        posterior.margin(z, np.full(len(z), -SURPRISE)), (1 - LEAST_DROP) * forecasts
    )
    return (posterior.observed(outputs) <= np.maximum(lowest, 0)) & (lowest > 0) & (forecasts > 0)


def unexplained(posterior: Posterior, failing: np.ndarray) -> np.ndarray:
    """Those of these failing points that the posterior holds to be safe."""
    return (
        failing[posterior.score(posterior.space.inside(failing)) > UNEXPLAINED]
        if len(failing)
        else failing
    )


def neighbours(points: np.ndarray, most: int, random: np.random.Generator) -> np.ndarray:
    """Of those that are nearest to the origin."""
    _, rows = np.unique((points**2).sum(axis=1), return_index=True)
    chosen = points[np.repeat(rows, NEIGHBOURS)[:most]]
    spreads = NUDGES[0] * (NUDGES[1] / NUDGES[0]) ** random.random((len(chosen), 1))
    steps = spreads * cpu.draw_normals(random, *chosen.shape)
    return chosen * random.uniform(NEAREST, 1.0, (len(chosen), 1)) + steps
