"""Follows up the calls that may lie in a region which the posterior underrates.

One far call says little of where its region begins. So it gets a few neighbours, a little nearer to
the origin, and any of those that surprises the posterior is followed in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from fastrare.backends import cpu
from fastrare.learning.posterior import Posterior

NEIGHBOURS, NEAREST = 6, 0.7  # of a call; and the share of its radius at which the widest lie
NUDGES = 0.1, 1.0  # the least and the most spread of their inputs
SURPRISE, LEAST_DROP = 5.0, 0.05  # in predictive deviations, and of the margin that was forecast
UNEXPLAINED = 3.0  # a score, at which a call that failed is in a region that the posterior lacks


def surprises(posterior: Posterior, u: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Those of these calls that lie far nearer to failure than the posterior has them."""
    if not len(z := posterior.space.inside(u)):
        return u
    means = posterior.margin(z)
    lowest = np.minimum(posterior.margin(z, np.full(len(z), -SURPRISE)), (1 - LEAST_DROP) * means)
    return u[(posterior.observed(outputs) <= lowest) & (lowest > 0)]


def unexplained(posterior: Posterior, failing: np.ndarray) -> np.ndarray:
    """Those of these failing points that the posterior holds to be safe."""
    return (
        failing[posterior.score(posterior.space.inside(failing)) > UNEXPLAINED]
        if len(failing)
        else failing
    )


@dataclass(frozen=True, eq=False)
class Neighbours:
    """One Gaussian for each call that is to be made."""

    centres: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray, most: int, random: np.random.Generator) -> "Neighbours":
        """First of the points that are nearest to the origin."""
        _, rows = np.unique((points**2).sum(axis=1), return_index=True)
        chosen = points[np.repeat(rows, NEIGHBOURS)[:most]]
        spreads = NUDGES[0] * (NUDGES[1] / NUDGES[0]) ** random.random(len(chosen))
        return cls(chosen * (1 - (1 - NEAREST) * spreads[:, None]), spreads)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        return self.centres + self.spreads[:, None] * cpu.draw_normals(random, *self.centres.shape)

    def density(self, u: np.ndarray) -> np.ndarray:
        """The expected calls in a unit of probability."""
        squares = cdist(u, self.centres, "sqeuclidean") / self.spreads**2
        logs = ((u**2).sum(axis=1)[:, None] - squares) / 2 - u.shape[1] * np.log(self.spreads)
        return np.exp(np.minimum(logs, 600)).sum(axis=1)
