"""Subset classification, a baseline of the NOFIS papers."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.importance.pilot import cross_check, pilot_run
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, approximation
from fastrare.runtime.run import Run
from fastrare.surrogates.kernels.network import Sizes
from fastrare.surrogates.network import BATCH, Network

P0 = 0.1
GENEROSITY = 2.0  # a logit: g corrects a region that is too large, but not one that is too small
MOVES = 30


@dataclass(frozen=True)
class SUC(Method):
    """Subset simulation in which a classifier of each level, and not g, guides the chains.

    Each level's calls train the classifier of the next. It is here for comparisons.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 5000, fr.SUC(), rng=0)
        >>> round(result.sigma)
        4

    References:
        It is a baseline of Gao, Zhang, Daniel and Boning (2024), NOFIS: normalizing flow for rare
        circuit failure analysis.
    """

    name = "suc"
    least_budget = 100

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        pilot = pilot_run(run)
        depth = -math.log10(pilot.probability) if pilot.probability else 8
        n = min(int(evaluator.remaining / (max(depth, 0) + 1.5)), 2**22 // dim) or 1
        network = Network(Sizes(dim, 48, 16, 32, 0, 1), random)
        seen = points = cpu.draw_normals(random, n, dim)
        known = margins = evaluator.margin(points)
        probability, variance = 1.0, 0.0
        while len(margins):
            threshold = max(float(np.quantile(margins, P0, method="lower")), 0.0)
            if evaluator.remaining < n / 4 or (margins <= threshold).all():
                threshold = 0.0
            inside = margins <= threshold
            probability *= inside.mean()
            variance += (1 - inside.mean()) / max(inside.sum(), 1)
            if not threshold:
                break
            labels = np.where(known <= threshold, -1.0, 1.0)[:, None]
            sides = [random.choice(np.flatnonzero(labels == s), (400, BATCH // 2)) for s in (-1, 1)]
            network.train(seen, labels, 0 * labels, np.hstack(sides), logistic=True)
            seeds = points[inside][random.integers(inside.sum(), size=min(n, evaluator.remaining))]
            points = _wander(network, seeds, random)
            margins = evaluator.margin(points)
            seen, known = np.vstack([seen, points]), np.append(known, margins)
            points, margins = points[margins <= threshold], margins[margins <= threshold]
        estimate = approximation(
            probability if len(margins) else 0.0, "a classifier for each level"
        )
        if not estimate.probability:
            return estimate.warned("no-failures", "No sample failed, so this 0 means nothing.")
        if variance > 0.12**2:
            message = f"Sampling noise alone is about {math.sqrt(variance):.0%} of this number."
            estimate = estimate.warned("imprecise", message)
        return cross_check(estimate, pilot)


def _wander(network: Network, u: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Conditional sampling within the classifier's region."""
    scale = 0.5
    for _ in range(MOVES):
        candidates = math.sqrt(1 - scale**2) * u + scale * cpu.draw_normals(random, *u.shape)
        inside = network(candidates)[:, 0] <= GENEROSITY
        u[inside] = candidates[inside]
        scale = min(scale * math.exp(inside.mean() - 0.4), 1.0)
    return u
