"""Scaled-sigma sampling (Sun, Li, Liu, Luo and Gu, 2015)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from fastrare.backends import cpu
from fastrare.base.arguments import whole
from fastrare.importance.pilot import cross_check, pilot_run
from fastrare.importance.sampling import batch_sizes
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, from_count, upper_bound
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

LADDER = np.array([1.0, 1.2, 1.4, 1.65, 1.9, 2.2, 2.6, 3.0, 3.5, 4.2, 5.0, 6.0])
LEAST_HITS = 25


@dataclass(frozen=True, kw_only=True)
class ScaledSigma(Method):
    """Counts failures with every deviation multiplied by s, and extrapolates to s = 1.

    The model is log P(s) = α + β log s + γ / s². It cannot see a narrow failure region.

    Args:
        scales: How many values of s are tried.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 100_000, fr.ScaledSigma(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Sun, Li, Liu, Luo and Gu (2015), Fast statistical analysis of rare circuit failure events
        via scaled-sigma sampling for high-dimensional variation space.
    """

    scales: int = 6

    name = "scaled-sigma"
    least_budget = 200

    def __post_init__(self) -> None:
        whole("scales", self.scales, least=4, most=20)

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        pilot = pilot_run(run)
        trials = max(evaluator.remaining // 8 // len(LADDER), 1)
        rates = np.array([_hits(evaluator, s, trials, run.random) for s in LADDER]) / trials
        each = evaluator.remaining // self.scales
        if rates[0] * trials >= 3:  # not rare: nothing to extrapolate
            samples = evaluator.remaining
            return from_count(_hits(evaluator, 1.0, samples, run.random), samples)
        # The lowest scale is the first that should give enough hits.
        enough = np.flatnonzero(rates >= min(LEAST_HITS / each, rates.max()))
        lowest = max(LADDER[max(enough[0] - 1, 0)] if trials * rates[enough[0]] else 3.0, 1.1)
        scales = np.linspace(lowest, 2.2 * lowest, self.scales)
        hits = np.array([_hits(evaluator, s, each, run.random) for s in scales])
        estimate = _extrapolate(scales, hits, each).noted(scales=scales, hits=hits, samples=each)
        return cross_check(estimate, pilot)


def _hits(evaluator: Evaluator, scale: float, samples: int, random: np.random.Generator) -> int:
    with evaluator.limited(samples):
        return sum(
            int((evaluator.margin(scale * cpu.draw_normals(random, n, evaluator.dim)) <= 0).sum())
            for n in batch_sizes(evaluator, False)
        )


def _extrapolate(scales: np.ndarray, hits: np.ndarray, samples: int) -> Estimate:
    if np.count_nonzero(hits) < 4:
        return upper_bound(1.0, "Too few of the scaled runs had failures to extrapolate from")
    scales, hits = scales[hits > 0], hits[hits > 0]
    precision = np.sqrt(hits / (1 - hits / (samples + 1)))
    design = np.column_stack([scales**0, np.log(scales), scales**-2.0]) * precision[:, None]
    observed = np.log(hits / samples) * precision
    solver = np.linalg.pinv(design)
    at_one = solver[0] + solver[2]
    log_p, error = min(float(at_one @ observed), 0.0), min(float(np.linalg.norm(at_one)), 20)
    interval = math.exp(log_p - 1.96 * error), math.exp(min(log_p + 1.96 * error, 0))
    estimate = Estimate(math.exp(log_p), interval, math.sqrt(math.expm1(error**2))).noted(
        "The interval covers sampling noise, and not the error of the extrapolation's form."
    )
    misfit = float(((design @ solver @ observed - observed) ** 2).sum())
    if chdtrc(len(hits) - 3, misfit) < 0.01:
        return estimate.warned("poor-fit", "The failure rates do not follow the method's curve.")
    return estimate
