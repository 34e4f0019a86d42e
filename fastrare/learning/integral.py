"""The failure probability that the posterior's mean gives, as precisely as is worth while.

It is by importance sampling, from quasi-random points of a Gaussian mixture. A mixture cannot show
the modes that it lacks. So where its weights are uneven they are capped, and subset simulation says
what share of the probability the cap leaves out: a bridge estimator (Meng and Wong, 1996).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastrare.base.clustering import effective_size
from fastrare.importance.sampling import Proposal
from fastrare.learning.features import MOST_VALUES
from fastrare.learning.mixture import shaped
from fastrare.learning.pool import FAIR, Pool, from_chains
from fastrare.learning.posterior import Posterior

NANOSECONDS = 1.5e9  # by the posterior's `cost`: the most that one integral takes
SET_SIZE = 2**13
LEAST_SETS, TRUSTED_SETS = 6, 16  # fewer than the second can agree by luck, so must beat the target
CHAIN_STEPS = 40  # about what one sample of the chains takes in all
REFITS = 3
LEAST_SHARE = 0.1  # of the probability under the cap, or the chains serve alone


class Integral(NamedTuple):
    """A probability, its coefficient of variation, and the density that sampled it."""

    value: float
    cov: float
    proposal: Proposal | None


class _Set(NamedTuple):
    """Failing points, whose terms add up to one estimate."""

    points: np.ndarray
    terms: np.ndarray


@dataclass(frozen=True)
class _Sampler:
    """Draws sets from a proposal or, given None, by subset simulation."""

    posterior: Posterior
    random: np.random.Generator
    budget: float  # in points

    @property
    def size(self) -> int:
        return min(SET_SIZE, 2 ** int(math.log2(max(MOST_VALUES / 4 / self.posterior.dim, 256))))

    def draw(self, proposal: Proposal | None) -> _Set:
        if proposal is None:
            size = int(np.clip(self.budget / CHAIN_STEPS / TRUSTED_SETS, 300, self.size))
            run = from_chains(self.posterior, size, 1e-30, self.random)
            points, weights = run.points, run.weights * run.has_failures
        else:
            draw = getattr(proposal, "draw_evenly", proposal.draw)
            points, log_weights = draw(self.size, self.random)
            weights = np.exp(np.minimum(log_weights, 100)) / self.size
        terms = weights * self.posterior.failure_chance(points)
        return _Set(points[terms > 0], terms[terms > 0])

    def first_sets(self, proposal: Proposal | None) -> list[_Set]:
        return [self.draw(proposal) for _ in range(LEAST_SETS)]

    def most_sets(self, proposal: Proposal | None) -> float:
        own_cost = len(getattr(proposal, "parts", ())) * (self.posterior.dim / 2 + 15)
        points = self.budget / (1 + own_cost / self.posterior.cost)
        return points / self.size if proposal else TRUSTED_SETS

    def least_cov(self, proposal: Proposal | None, sets: list[_Set]) -> float:
        """What the whole budget would give."""
        return _cov_of_mean(_sums(sets)) * math.sqrt(min(len(sets) / self.most_sets(proposal), 1))

    def are_uneven(self, sets: list[_Set]) -> bool:
        terms = np.concatenate([each.terms for each in sets])
        return len(terms) > 0 and effective_size(terms / terms.max()) < FAIR * len(terms)

    def shares_below(self, cap: float, proposal: Proposal) -> list[float]:
        """Of the probability: what the proposal's terms give once they are capped, by some chains."""
        shares = []
        for points, terms in self.first_sets(None):
            if len(terms):
                weights = np.exp(proposal.log_weight(points).clip(-600, 100)) / self.size
                kept = cap / np.maximum(weights * self.posterior.failure_chance(points), cap)
                shares.append(float(np.average(kept, weights=terms)))
        return shares


def integrate(
    posterior: Posterior, pool: Pool, cov: float, random: np.random.Generator, effort: float = 1.0
) -> Integral:
    """To about this `cov`, by the pool's own way of sampling or by a mixture that does better."""
    sampler = _Sampler(posterior, random, effort * NANOSECONDS / posterior.cost)
    proposal, sets = pool.proposal, sampler.first_sets(pool.proposal)
    has_many_modes = sampler.are_uneven(sets)
    by_chains = sampler.first_sets(None) if proposal and has_many_modes else []
    for _ in range(REFITS):
        if not cov / 2 < sampler.least_cov(proposal, sets) < math.inf:
            break
        points, terms = map(np.concatenate, zip(*sets, *by_chains, strict=True))
        fitted = shaped(points, terms, random)
        others = sampler.first_sets(fitted)
        # A mixture that has lost a mode may seem precise, and gives less.
        least = np.mean(_sums(sets)) * (1 - 3 * _cov_of_mean(_sums(sets)))
        is_finer = sampler.least_cov(fitted, others) <= sampler.least_cov(proposal, sets)
        if is_finer and np.mean(_sums(others)) >= least:
            proposal, sets = fitted, others
        else:
            sets += [sampler.draw(proposal) for _ in range(len(sets))]  # for a better fit

    cap, shares = math.inf, [1.0, 1.0]
    if proposal and (has_many_modes or not pool.proposal or sampler.are_uneven(sets)):
        cap = float(np.mean(_sums(sets))) / 8 + 1e-300
        if len(shares := sampler.shares_below(cap, proposal)) < LEAST_SETS:  # the chains got lost
            cap, shares = math.inf, [1.0, 1.0]
    sums, cov = _sums(sets, cap), max(cov, _cov_of_mean(shares) / 2)
    while len(sums) < sampler.most_sets(proposal):
        if not cov * min(len(sums) / TRUSTED_SETS, 1) < _cov_of_mean(sums) < math.inf:
            break
        sums += _sums([sampler.draw(proposal)], cap)
    value = float(np.mean(sums) / np.mean(shares))
    found = Integral(value, math.hypot(_cov_of_mean(sums), _cov_of_mean(shares)), proposal)
    if np.mean(shares) < LEAST_SHARE:  # a ratio to so small a share is far too large as a rule
        sums = _sums(sampler.first_sets(None))
        return Integral(float(np.mean(sums)), _cov_of_mean(sums), None)
    return found


def _sums(sets: list[_Set], cap: float = math.inf) -> list[float]:
    return [float(np.minimum(each.terms, cap).sum()) for each in sets]


def _cov_of_mean(values: list[float]) -> float:
    """Raised by as much as a t interval is wider than a normal one."""
    if not any(values):
        return math.inf
    cov = np.std(np.divide(values, np.mean(values)), ddof=1) / math.sqrt(len(values))
    return float(cov * (1 + 1.8 / (len(values) - 1))) + 1e-12
