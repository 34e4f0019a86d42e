"""A large sample of the failures, as the posterior guesses them."""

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
    """`proposal` draws in the posterior's space."""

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
        weights = np.exp(np.minimum(log_weights, 100)) * self.posterior.guess(points)
        if not (kept := weights > 1e-9 * weights.max()).any():
            return None
        points = space.lifted(points[kept], random)
        return SignedSample(
            points, weights[kept] / weights[kept].sum(), doubt=max(cov, self.misjudged / 4)
        )
