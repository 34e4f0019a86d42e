"""A large sample of the failures that the posterior predicts, for sensitivities and reweighting."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.importance.sampling import Proposal
from fastrare.learning.features import MOST_VALUES
from fastrare.learning.posterior import Posterior
from fastrare.results.estimates import SignedSample

MOST_POINTS = 2**16


@dataclass(frozen=True, eq=False)
class PredictedFailures:
    """A `Sampler` of the posterior's failures, by importance sampling.

    `proposal` draws in the posterior's space.
    """

    proposal: Proposal
    posterior: Posterior
    misjudged: float  # the share of the failures that it may have misplaced

    def sample(self, random: np.random.Generator, cov: float) -> SignedSample | None:
        space, draw = (
            self.posterior.space,
            getattr(self.proposal, "draw_evenly", self.proposal.draw),
        )
        count = min(MOST_POINTS, 2 ** int(math.log2(max(MOST_VALUES / 2 / space.whole, 256))))
        points, log_weights = draw(count, random)
        weights = np.exp(np.minimum(log_weights, 100)) * self.posterior.failure_chance(points)
        if not (kept := weights > 1e-9 * weights.max()).any():
            return None
        points = space.lifted(points[kept], random)
        return SignedSample(
            points, weights[kept] / weights[kept].sum(), misplaced=max(cov, self.misjudged / 4)
        )
