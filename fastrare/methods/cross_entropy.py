"""Improved cross-entropy importance sampling (Papaioannou, Geyer and Straub, 2019)."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import log_ndtr, ndtri

from fastrare.base.arguments import one_of, whole
from fastrare.base.clustering import effective_size
from fastrare.importance.adaptation import mixture_on_missed
from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.mixtures import SIZES, fit_mixture
from fastrare.importance.pilot import checked_importance, pilot_run
from fastrare.importance.sampling import Blend, Proposal, Widened, defended, normalised
from fastrare.importance.von_mises import DirectionalMixture
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate
from fastrare.runtime.margin import LARGEST, spread
from fastrare.runtime.run import Run
from fastrare.runtime.scores import ScoreTable

KEPT_SHARE = 1 / (1 + 1.5**2)  # of the samples, at a CoV of 1.5 between one target and the next
GAUSSIAN_UP_TO = 60
SKEWED = 10  # how many times faster g falls at its limit than at first


@dataclass(frozen=True, kw_only=True)
class CrossEntropy(Method):
    """Importance sampling from a mixture that is fitted by the improved cross-entropy method.

    It fits the mixture to φ(u) Φ(−g(u)/s) while s falls, and then samples it. That needs hundreds
    of calls an input.

    Args:
        family: "gaussian", or "vmfn" for von Mises-Fisher-Nakagami. By default, as the dimension
            suggests.
        components: Their number. By default held-out likelihood chooses it.
        samples: The calls of a round. By default they follow from the budget.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 10_000, fr.CrossEntropy(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Papaioannou, Geyer and Straub (2019), Improved cross entropy-based importance sampling with
        a flexible mixture model.
    """

    family: Literal["gaussian", "vmfn"] | None = None
    components: int | None = None
    samples: int | None = None

    name = "cross-entropy"
    uses_triton = True
    least_budget = 100

    def __post_init__(self) -> None:
        if self.family is not None:
            one_of("family", self.family, ("gaussian", "vmfn"))
        for name, least in (("components", 1), ("samples", 10)):
            if getattr(self, name) is not None:
                whole(name, getattr(self, name), least=least)

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        gaussian = self.family == "gaussian" or (self.family is None and dim <= GAUSSIAN_UP_TO)
        family: Any = GaussianMixture if gaussian else DirectionalMixture
        sizes = SIZES[:5] if self.components is None else [int(self.components)]
        pilot = pilot_run(run)
        if table := _scores_if_skewed(pilot):
            evaluator.rescale(evaluator.rule.with_table(table))
        reserve = 0.25 * evaluator.remaining
        n = int(self.samples or min(max(evaluator.remaining / 12, 10), 2000 + 100 * dim))
        proposal: Proposal = Widened(dim, [1.0])
        log_smooth, width, steps = np.zeros(n), math.inf, 0
        while evaluator.remaining - n >= reserve and steps < 30:
            u, log_weights = proposal.draw(n, random)
            margins = evaluator.margin(u)
            if steps:
                log_smooth = _log_smooth(margins, width)
            last = _kept(np.where(margins <= 0, -log_smooth, -np.inf)) >= KEPT_SHARE
            if last and not steps:  # failure is not rare
                break
            width = _next_width(margins, log_smooth, width)
            target = np.where(margins <= 0, 0, -np.inf) if last else _log_smooth(margins, width)
            weights = normalised(log_weights + target)
            useful = weights > 1e-4 / n
            proposal = fit_mixture(
                family, u[useful], weights[useful], random, sizes=sizes
            ).defensive()
            steps += 1
            if last:
                break
        if steps:
            if other := mixture_on_missed(evaluator, proposal, pilot, random):
                proposal = Blend([proposal, other], [0.6, 0.4])
            proposal = defended(proposal, dim)
        estimate = checked_importance(run, proposal, pilot)
        return estimate.noted(steps=steps, family="gaussian" if gaussian else "vmfn")


def _scores_if_skewed(pilot: Estimate) -> ScoreTable | None:
    """Φ(−g/s) is no guide where g changes by powers of ten on the way to its one limit."""
    if pilot.strata or not pilot.probability or len(pilot.ladder) < 3:
        return None
    margins, probabilities, _ = np.array(pilot.ladder[::-1]).T
    scores = ndtri(probabilities) - ndtri(probabilities[0])
    if (
        margins[-1] >= LARGEST
        or not (np.diff(scores) > 0).all()
        or not (np.diff(margins) > 0).all()
    ):
        return None
    steps = np.diff(margins) / np.diff(scores)
    return ScoreTable(margins, scores) if steps[0] > SKEWED * steps[-1] else None


def _log_smooth(margins: np.ndarray, width: float) -> np.ndarray:
    return log_ndtr(-np.clip(margins, -1e6 * width, 1e6 * width) / width)


def _kept(log_ratios: np.ndarray) -> float:
    if log_ratios.max() == -np.inf:
        return 0.0
    return effective_size(normalised(log_ratios)) / len(log_ratios)


def _next_width(margins: np.ndarray, log_smooth: np.ndarray, width: float) -> float:
    """The narrowest, within a factor of 1,000, whose target is not too far from the last one."""
    high = math.log(width if width < math.inf else 30 * spread(margins))
    low = high - math.log(1000)
    for _ in range(14):
        middle = (low + high) / 2
        if _kept(_log_smooth(margins, math.exp(middle)) - log_smooth) < KEPT_SHARE:
            low = middle
        else:
            high = middle
    return math.exp(high)
