"""A weighted sample of where the posterior allows failure. It costs no call of g.

Subset simulation on the posterior, and chains from scattered points that it holds to fail, find the
modes. Importance sampling from unit Gaussians on those then weighs them. Where the modes are too
many for that, the chains' own samples serve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from fastrare.base.clustering import effective_size
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.sampling import Proposal
from fastrare.importance.scattered import Scattered, is_beyond
from fastrare.importance.shifted import apart
from fastrare.learning import mixture
from fastrare.learning.chains import INFLATION, Chains
from fastrare.learning.features import MOST_VALUES
from fastrare.learning.posterior import Posterior

CHAINS, CENTRES, USUAL_SIZE = 400, 64, 3000
FEW_INPUTS = 10  # beyond which a point is a poor centre
SEARCHES = 8  # for modes that no centre explains, at most
FAIR, LEAST_EFFICIENCY = 0.05, 0.003  # of importance sampling; below the second the chains serve


@dataclass(frozen=True, eq=False)
class Pool:
    """Candidate points for the next calls, with their weights and the posterior's forecasts.

    Sums over the `points` with these `weights` are integrals over the inputs.
    """

    points: np.ndarray
    weights: np.ndarray
    raw_scores: np.ndarray
    margins: np.ndarray
    log_weight: Callable[[np.ndarray], np.ndarray]  # at any point: log φ − log of its density
    has_failures: bool = True  # if the posterior allows none, these points are the nearest
    proposal: Proposal | None = None  # None if the points are from chains

    @classmethod
    def drawn(
        cls, posterior: Posterior, proposal: Proposal, size: int, random: np.random.Generator
    ) -> "Pool":
        points, log_weights = proposal.draw(size, random)
        weights = np.exp(np.minimum(log_weights, 100)) / size
        return cls(
            points, weights, *posterior.forecast(points), proposal.log_weight, True, proposal
        )

    def centres(self, most: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Those of its proposal's largest Gaussians, with their shares."""
        proposal = self.proposal or mixture.shaped(self.points, np.ones(len(self.points)), random)
        if isinstance(proposal, mixture.Mixture):
            centres, shares = proposal.unit.centres * proposal.scale, proposal.unit.shares
        else:
            assert isinstance(proposal, GaussianMixture)
            centres, shares = np.array([part.mean for part in proposal.parts]), proposal.shares
        largest = np.argsort(-shares)[:most]
        return centres[largest], shares[largest] / shares[largest].sum()


def populate(
    posterior: Posterior, size: int, failing: np.ndarray, rarest: float, random: np.random.Generator
) -> Pool:
    """Of about this `size`. `failing` are known failures. The search ends at the probability `rarest`."""
    chains, half = Chains(posterior, random), CENTRES // 2
    points, mass, has_failures = chains.descend(CHAINS, rarest)
    typical = random.permutation(points)[: CENTRES * has_failures]
    typical = np.vstack([typical[:half], chains.settled(failing, half), typical[half:]])[:CENTRES]
    if not len(centres := _design_points(chains, typical, mass)):
        weights = np.full(len(points), mass / len(points))
        return Pool(points, weights, *posterior.forecast(points), _never_drawn, has_failures)
    centres = apart(np.vstack([centres, typical, np.zeros(posterior.dim)]))
    proposal, efficiency = mixture.fitted(posterior, centres, 1.0, 2, random)
    if efficiency < FAIR and posterior.dim > FEW_INPUTS:
        one, own = mixture.single(posterior, random)
        if own > 2 * efficiency:
            proposal, efficiency = one.joined(proposal), own
    if efficiency > LEAST_EFFICIENCY or not has_failures:
        size = int(size * np.clip(FAIR / (efficiency or 1), 1, 4))
        return Pool.drawn(posterior, proposal, size, random)
    pool = from_chains(posterior, size // 4, rarest, random)
    shaped = mixture.shaped(pool.points, np.ones(size // 4), random)
    drawn = Pool.drawn(posterior, shaped, size, random)
    terms = drawn.weights * ndtr(-posterior.calibrated(drawn.raw_scores) / INFLATION)
    return drawn if terms.sum() > mass / 3 and effective_size(terms) > FAIR * size else pool


def _never_drawn(points: np.ndarray) -> np.ndarray:
    return np.full(len(points), np.inf)


def _design_points(chains: Chains, typical: np.ndarray, mass: float) -> np.ndarray:
    """Roughly: of the modes of these `typical` failures, and of any that scattered points reach.
    Subset simulation follows whichever part of the margin falls first, and so loses modes."""
    posterior, dim = chains.posterior, chains.posterior.dim
    centres = apart(mixture.feet(posterior, typical)) if len(typical) else typical
    scattered = Scattered(dim, min(math.sqrt(-2 * math.log(min(mass, 0.01))) - 0.5, 9))
    for _ in range(SEARCHES):
        starts = scattered.points(min(4 * CHAINS, MOST_VALUES // 8 // dim), chains.random)
        others = chains.settled(starts[~is_beyond(starts, centres)], CENTRES)
        if not len(others := others[~is_beyond(others, centres)]):
            break
        whole = others[
            : len(others) // 4 * (dim <= FEW_INPUTS)
        ]  # a foot shows one side of a corner
        centres = apart(np.vstack([centres, mixture.feet(posterior, others), whole]))
        if len(centres) > 3 * CENTRES + 2 * len(posterior.forecasters):
            break
    return centres


def from_chains(
    posterior: Posterior, size: int, rarest: float, random: np.random.Generator
) -> Pool:
    points, mass, has_failures = Chains(posterior, random).descend(size, rarest)

    def log_weight(x: np.ndarray) -> np.ndarray:
        return math.log(mass) - log_ndtr(-posterior.score(x) / INFLATION)

    weights = np.exp(np.minimum(log_weight(points), math.log(mass) + 10)) / size
    return Pool(points, weights, *posterior.forecast(points), log_weight, has_failures)
