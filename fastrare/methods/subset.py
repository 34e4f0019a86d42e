"""Subset simulation (Au and Beck, 2001)."""

from dataclasses import dataclass
from typing import Any, Literal

from fastrare.base.arguments import fraction, one_of, whole
from fastrare.importance.far_search import with_far_search
from fastrare.mcmc.descent import descend
from fastrare.mcmc.subset import pooled, simulate, with_thresholds
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class Subset(Method):
    """Subset simulation: the probability as a product of larger conditional ones.

    Each level keeps the samples that are nearest to failing, and Markov chains grow the next level
    from them. It works in any dimension, and cannot follow a region that early levels do not lead
    to.

    Args:
        samples: The size of a level. By default it follows from the budget.
        p0: The share of a level that seeds the next, at most 0.5. By default it follows from the
            budget.
        sampler: Adaptive conditional sampling, or component-wise Metropolis.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 100_000, fr.Subset(p0=0.1), rng=0)
        >>> round(result.sigma)
        4

    References:
        Au and Beck (2001), Estimation of small failure probabilities in high dimensions by subset
        simulation.
    """

    samples: int | None = None
    p0: float | None = None
    sampler: Literal["conditional", "metropolis"] = "conditional"

    name = "subset"
    least_budget = 1

    def __post_init__(self) -> None:
        if self.p0 is not None:
            fraction("p0", self.p0, 0.5)
        one_of("sampler", self.sampler, ("conditional", "metropolis"))
        if self.samples is not None:
            whole("samples", self.samples, least=2)

    def _run(self, run: Run) -> Estimate:
        budget = run.evaluator.remaining
        found = with_far_search(run, lambda: self._levels(run, budget))
        if found.strata:
            found = with_thresholds(found, run.evaluator.rule.with_scores(*found.strata))
        return found

    def _levels(self, run: Run, budget: int) -> Estimate:
        samples, keep = self.samples, run.keep
        # Longer chains from fewer seeds mix better, once there are seeds to spare.
        p0 = self.p0 or (0.05 if samples is None and budget >= 5000 else 0.1)
        settings: dict[str, Any] = {
            "p0": p0,
            "componentwise": self.sampler == "metropolis",
            "keep": keep,
        }
        if samples is None:
            return simulate(run.evaluator, run.random, run.target_cov, **settings)

        def sizes(threshold: float, _: int) -> float:
            return samples if threshold == float("inf") else samples - round(p0 * samples)

        return pooled([descend(run.evaluator, run.random, sizes, **settings)], [1])
