"""What `auto` knows between its steps. Each step takes one and returns the next."""

import math
from dataclasses import dataclass, replace

from scipy.special import ndtri

from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.two_phase import Picks
from fastrare.results.estimates import Estimate, Point
from fastrare.surrogates.belief import Belief

NOT_RARE = 0.1
# Of `misclassified`:
GOOD = 0.05  # below it learning may stop
POOR = 0.1  # above it a rival may do better
KEEPS_PROPOSAL = 0.15  # below it the last mixture is built on
UNSURE = 0.5  # above it a surrogate is of little use
USELESS = 0.85  # above it the final estimate leaves its guesses out
MOST_MISSED = 0.05  # of the failures among widened samples
EXTRA_DOUBT = 0.1  # the most that a poor surrogate's error is raised by, in its own units


def depth_of(probability: float) -> float:
    """How far the failure region lies from the origin, roughly."""
    return -float(ndtri(min(probability, NOT_RARE)))


@dataclass(frozen=True)
class Learning:
    size: int  # the working size
    probability: float  # the best guess so far
    belief: Belief
    learnt_calls: int  # how much of the history the surrogate was last fitted to
    mixture: GaussianMixture | None = None
    pilots: tuple[Estimate, ...] = ()
    fresh: Picks | None = None  # the last pilot's calls
    misclassified: float = math.inf  # the guesses' squared error in it, over the probability
    missed: float = 0.0  # in the last audit
    any_audit_failed: bool = False
    errs_far_out: bool = False  # whether it misses failures, but in no region of their own
    contested: bool = False
    convergence: tuple[Point, ...] = ()

    @property
    def audited(self) -> bool:
        return self.missed <= MOST_MISSED

    @property
    def sceptical(self) -> Belief:
        """A network rounds a region's corners off, so where it is poor the calls must reach further."""
        if self.misclassified <= POOR or self.belief.surrogate.exact:
            return self.belief
        errors = self.belief.errors
        return replace(self.belief, errors=errors + errors.clip(max=EXTRA_DOUBT))
