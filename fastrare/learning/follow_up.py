"""Follows up the calls that may lie in a region which the posterior underrates.

One far call says little of where its region begins. So it gets a few neighbours, a little nearer to
the origin, and any of those that surprises the posterior is followed in turn.
"""

import numpy as np

from fastrare.backends import cpu
from fastrare.importance.scattered import SLACK
from fastrare.learning.mixture import feet
from fastrare.learning.pool import CENTRES
from fastrare.learning.posterior import Posterior

NEIGHBOURS, NEAREST = 3, 0.7  # of a call; and their least share of its radius
NUDGES = 0.25, 1.0  # the least and the most spread of their inputs
SURPRISE, LEAST_DROP = 5.0, 0.15  # in predictive deviations, and of the margin that was forecast
UNEXPLAINED = 3.0  # a score, at which a call that failed is in a region that the posterior lacks


def are_surprises(posterior: Posterior, z: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Whether these calls lie far nearer to failure than was forecast."""
    forecasts = posterior.margin(z)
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


def unvisited(posterior: Posterior, failing: np.ndarray, aimed: np.ndarray) -> np.ndarray:
    """Those of these failing points whose modes are too slight, on the posterior, for any `aimed`
    call to have come near."""
    failing = failing[np.argsort((failing**2).sum(axis=1))[:CENTRES]]
    if not (len(failing) and len(aimed)):
        return failing[:0]
    ends = feet(posterior, posterior.space.inside(failing))
    shares, lengths = np.linspace(0.05, 1, 20), np.linalg.norm(ends, axis=1) + 1e-300
    rays = (ends[:, None] * shares[:, None]).reshape(-1, posterior.dim)
    fails = posterior.margin(rays).reshape(len(ends), -1) <= 0
    depths = lengths * np.where(fails.any(axis=1), shares[fails.argmax(axis=1)], 1)
    reached = posterior.space.inside(aimed) @ ends.T / lengths > depths - SLACK
    return failing[: len(ends)][reached.sum(axis=0) < NEIGHBOURS]


def neighbours(
    points: np.ndarray, most: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Of those that are nearest to the origin; and which those are."""
    _, rows = np.unique((points**2).sum(axis=1), return_index=True)
    chosen = points[np.repeat(rows, NEIGHBOURS)[:most]]
    spreads = NUDGES[0] * (NUDGES[1] / NUDGES[0]) ** random.random((len(chosen), 1))
    steps = spreads * cpu.draw_normals(random, *chosen.shape)
    return chosen * random.uniform(NEAREST, 1.0, (len(chosen), 1)) + steps, chosen
