"""Subset simulation (Au and Beck, 2001)."""

from dataclasses import dataclass
from typing import Literal

from fastrare.arguments import fraction, one_of, whole
from fastrare.methods.base import Method, Run
from fastrare.sampling.descent import descend
from fastrare.sampling.estimates import Estimate
from fastrare.sampling.subset import pooled, simulate


@dataclass(frozen=True, kw_only=True)
class Subset(Method):
    """P as a product of conditional probabilities near `p0`, each sampled by Markov chains.

    `sampler` is adaptive conditional sampling, or component-wise Metropolis. `samples` fixes the
    size of a level; by default it and `p0` follow from the budget.
    """

    samples: int | None = None
    p0: float | None = None
    sampler: Literal["conditional", "metropolis"] = "conditional"

    name = "subset"
    least_budget = 1
    uses_blas = False

    def __post_init__(self) -> None:
        if self.p0 is not None:
            fraction("p0", self.p0, 0.5)
        one_of("sampler", self.sampler, ("conditional", "metropolis"))
        if self.samples is not None:
            whole("samples", self.samples, least=2)

    def _run(self, run: Run) -> Estimate:
        componentwise, samples = self.sampler == "metropolis", self.samples
        # Longer chains from fewer seeds mix better, once there are seeds to spare.
        p0 = self.p0 or (0.05 if samples is None and run.evaluator.remaining >= 5000 else 0.1)
        if samples is None:
            return simulate(
                run.evaluator, run.random, run.target_cov, p0=p0, componentwise=componentwise
            )

        def sizes(threshold: float, _: int) -> float:
            return samples if threshold == float("inf") else samples - round(p0 * samples)

        descent = descend(run.evaluator, run.random, sizes, p0=p0, componentwise=componentwise)
        return pooled([descent], [1])
