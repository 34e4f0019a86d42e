"""The failure probability that the posterior's mean gives, as precisely as is worth while."""

import math
from typing import NamedTuple

import numpy as np

from fastrare.importance.sampling import Proposal
from fastrare.learning.features import MOST_VALUES
from fastrare.learning.mixture import shaped
from fastrare.learning.pool import Pool, from_chains
from fastrare.learning.posterior import Posterior

NANOSECONDS = 1.5e9  # by the posterior's `cost`: the most that one integral takes
SET_SIZE = 2**13
LEAST_SETS, TRUSTED_SETS = 6, 16  # fewer than the second can agree by luck, so must beat the target
CHAIN_STEPS = 40  # about what one sample of the chains takes in all
REFITS = 3


class Integral(NamedTuple):
    value: float
    cov: float
    proposal: Proposal | None


class _Set(NamedTuple):
    """Failing points, whose terms add up to one estimate."""

    points: np.ndarray
    terms: np.ndarray


def integrate(
    posterior: Posterior, pool: Pool, cov: float, random: np.random.Generator, effort: float = 1.0
) -> Integral:
    """To about this `cov`, by the pool's own way of sampling or, where that is too slow, by
    quasi-random points of a Gaussian mixture that is fitted to its samples."""
    budget = effort * NANOSECONDS / posterior.cost
    size = min(SET_SIZE, 2 ** int(math.log2(max(MOST_VALUES / 4 / posterior.dim, 256))))

    def draw(proposal: Proposal | None) -> _Set:
        if proposal is None:
            run = from_chains(
                posterior,
                int(np.clip(budget / CHAIN_STEPS / TRUSTED_SETS, 300, size)),
                1e-30,
                random,
            )
            points, weights = run.points, run.weights * (run.level == 0)
        else:
            points, log_weights = getattr(proposal, "draw_evenly", proposal.draw)(size, random)
            weights = np.exp(np.minimum(log_weights, 100)) / size
        terms = weights * posterior.guess(points)
        return _Set(points[terms > 0], terms[terms > 0])

    def most_sets(proposal: Proposal | None) -> float:
        return budget / size if proposal else TRUSTED_SETS

    def reach(proposal: Proposal | None, sets: list[_Set]) -> float:
        """The CoV that the whole budget would give."""
        return _cov_of_mean(_sums(sets)) * math.sqrt(min(len(sets) / most_sets(proposal), 1))

    proposal = pool.proposal
    sets = [draw(proposal) for _ in range(LEAST_SETS)]
    for _ in range(REFITS):
        if not cov / 2 < reach(proposal, sets) < math.inf:
            break
        points, terms = map(np.concatenate, zip(*sets, strict=True))
        fitted = shaped(points, terms, random)
        others = [draw(fitted) for _ in range(LEAST_SETS)]
        # A mixture that has lost a mode may seem precise, and gives less.
        least = np.mean(_sums(sets)) * (1 - 3 * _cov_of_mean(_sums(sets)))
        if reach(fitted, others) > reach(proposal, sets) or np.mean(_sums(others)) < least:
            sets += [draw(proposal) for _ in range(len(sets))]  # for a better fit
        else:
            proposal, sets = fitted, others
    sums = _sums(sets)
    while len(sums) < most_sets(proposal) and math.inf > _cov_of_mean(sums) > cov * min(
        len(sums) / TRUSTED_SETS, 1
    ):
        sums += _sums([draw(proposal)])
    return Integral(float(np.mean(sums)), _cov_of_mean(sums), proposal)


def _sums(sets: list[_Set]) -> list[float]:
    return [float(each.terms.sum()) for each in sets]


def _cov_of_mean(values: list[float]) -> float:
    """Raised by as much as a t interval is wider than a normal one."""
    if not any(values):
        return math.inf
    cov = np.std(np.divide(values, np.mean(values)), ddof=1) / math.sqrt(len(values))
    return float(cov * (1 + 1.8 / (len(values) - 1))) + 1e-12
