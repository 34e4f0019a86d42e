"""The failure probability that a learnt surrogate gives, and a proposal on its failure region."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import log_ndtr, ndtri

from fastrare.importance.gaussians import Gaussian, GaussianMixture
from fastrare.importance.sampling import normalised
from fastrare.importance.two_phase import Source
from fastrare.runtime.margin import Margin
from fastrare.surrogates.belief import Belief
from fastrare.surrogates.learnt import Learnt
from fastrare.surrogates.population import Population, populate
from fastrare.surrogates.proposals import propose, refine
from fastrare.surrogates.surrogate import Surrogate

WORK = 1.5e8  # in a surrogate's `cost`: about two seconds
SET_SIZE, LEAST_SETS = 2**14, 4  # of quasi-random points
SET_VALUES = 2**22
# Fewer sets than the first can agree by luck, so they must beat the target by the second.
TRUSTED_SETS, LUCK = 12, 5
ROUGH = 0.015  # a mixture that integrates no better has lost the shape of the region
CHAIN_RUNS, CHAIN_MOVES, CHAIN_STEPS = 12, 5, 50  # the last is about what one sample takes in all
CHAIN_WORK = 6e8
MANY_LIMITS = 6
AGREEMENT = 3.5  # of the two kinds of integral, in their deviations


class Mass(NamedTuple):
    probability: float
    cov: float
    source: Source


class _AsSurrogate(Surrogate):
    """A learnt margin, for the code that fits mixtures."""

    def __init__(self, learnt: Learnt) -> None:
        super().__init__(Margin.plain(), np.zeros((1, learnt.space.dim)), np.ones((1, 1)))
        self._learnt = learnt

    def fit(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> None:
        """It was fitted beforehand, and stays as it is."""

    def predict(self, u: np.ndarray) -> np.ndarray:
        return self._learnt.margin(np.asarray(u, float))[:, None]

    def gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self._learnt.gradient(np.asarray(u, float)) * slopes

    def unfitted(self) -> Self:
        return self


@dataclass(frozen=True, eq=False)
class Resampled:
    """A `Source` of points from Markov chains, for a region with too many parts for a mixture."""

    points: np.ndarray
    log_weights: np.ndarray

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        rows = np.resize(random.permutation(len(self.points)), n)
        return self.points[rows], self.log_weights[rows]


def integrate(
    learnt: Learnt, seen: Population, cov: float, error: float, random: np.random.Generator
) -> Mass | None:
    """To about this `cov`. The proposal allows for an `error` of the margin. None if nothing fails."""
    rough = float(seen.weights @ learnt.guess(seen.points)) if seen.reached else 0.0
    belief = Belief(_AsSurrogate(learnt), np.array([max(error, 1e-4)]))
    depth = -float(ndtri(np.clip(rough, 1e-25, 0.1)))
    mixture = propose(belief, seen.points, depth, random, _on_design_points(learnt))
    if mixture is None:
        return None
    mass = _by_mixture(learnt, refine(mixture, belief, random, last=True), cov, random)
    # One run of chains is right within a factor of two.
    if mass.cov < ROUGH and mass.probability > rough / 2:
        return mass
    chains = by_chains(learnt, 0.0, random)
    if not (chains and mass.probability):
        return chains
    apart = math.log(chains.probability / mass.probability) / math.hypot(chains.cov, mass.cov)
    return chains if chains.cov < mass.cov or apart > AGREEMENT else mass


def _on_design_points(learnt: Learnt) -> GaussianMixture | None:
    """With dozens of limits, chains alone would leave some without a component."""
    if len(centres := learnt.design_points()) < MANY_LIMITS:
        return None
    betas = np.linalg.norm(centres, axis=1) + 1e-12
    parts = (
        Gaussian(c, c[:, None] / beta, np.ones(1), 1.0)
        for c, beta in zip(centres, betas, strict=True)
    )
    return GaussianMixture(normalised(log_ndtr(-betas)), tuple(parts)).defensive()


def _by_mixture(
    learnt: Learnt, mixture: GaussianMixture, cov: float, random: np.random.Generator
) -> Mass:
    size = min(SET_SIZE, 2 ** int(math.log2(max(SET_VALUES / learnt.space.dim, 256))))
    most = max(WORK / size / (learnt.cost + 4 * len(mixture.parts)), LEAST_SETS)
    means, reached = list[float](), math.inf
    while len(means) < most and reached > (cov if len(means) >= TRUSTED_SETS else cov / LUCK):
        points, log_weights = mixture.draw_evenly(size, random)
        means.append(float(np.exp(np.minimum(log_weights, 100)) @ learnt.guess(points)) / size)
        if len(means) >= LEAST_SETS and any(means):
            reached = _cov_of_mean(means)
    return Mass(float(np.mean(means)), reached, mixture)


def by_chains(
    learnt: Learnt, caution: float, random: np.random.Generator, judge: Learnt | None = None
) -> Mass | None:
    """From independent populations, which reach `caution` times the doubt beyond the region.

    The mass is that of `judge`, if another surrogate is given.
    """
    size = int(np.clip(CHAIN_WORK / (CHAIN_RUNS * CHAIN_STEPS * learnt.cost), 300, 8000))
    runs = [populate(learnt, size, caution, random, moves=CHAIN_MOVES) for _ in range(CHAIN_RUNS)]
    runs = [run if run.reached else replace(run, weights=0 * run.weights) for run in runs]
    means = [float(run.weights @ (judge or learnt).guess(run.points)) for run in runs]
    if not any(means):
        return None
    weights = np.concatenate([run.weights for run in runs]) * size
    source = Resampled(np.vstack([run.points for run in runs]), np.log(weights + 1e-300))
    return Mass(float(np.mean(means)), _cov_of_mean(means), source)


def _cov_of_mean(values: list[float]) -> float:
    """Raised by as much as a t interval is wider than a normal one."""
    cov = np.std(values, ddof=1) / np.mean(values) / math.sqrt(len(values))
    return float(cov * (1 + 1.8 / (len(values) - 1)))
