"""Adaptive importance sampling (after Bucher, 1988)."""

from dataclasses import dataclass

import numpy as np

from fastrare.arguments import whole
from fastrare.methods.base import Method, Run
from fastrare.sampling.estimates import Estimate
from fastrare.sampling.gaussians import GaussianMixture
from fastrare.sampling.importance import Widened, defended, normalised
from fastrare.sampling.mixtures import SIZES, effective_size, fit_mixture
from fastrare.sampling.witness import call_witness, witnessed_importance


@dataclass(frozen=True, kw_only=True)
class AdaptiveIS(Method):
    """Finds failures, then for some `rounds` moves a Gaussian mixture to the weighted failures."""

    rounds: int = 4

    name = "adaptive-is"
    least_budget = 100

    def __post_init__(self) -> None:
        whole("rounds", self.rounds, least=0, most=1000)

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        witness = call_witness(evaluator, random, 0.25)
        if not witness.failures or witness.probability > 0.2:
            plain = Widened(dim, [1.0]) if witness.failures else Widened(dim)
            return witnessed_importance(evaluator, plain, witness, random, run.target_cov)
        # Chains repeat themselves, so only distinct states are fitted, and each counts for little.
        x, counts = np.unique(witness.failures.points, axis=0, return_counts=True)
        mixture = fit_mixture(
            GaussianMixture, x, counts / counts.sum(), random, sizes=SIZES[:4], independence=0.1
        )
        worth = 0.1 * len(x)
        weights = counts / counts.sum() * worth
        n = min(int(0.4 * evaluator.remaining / max(self.rounds, 1)), 2000 + 100 * dim)
        for _ in range(int(self.rounds) if n else 0):
            u, log_weights = defended(mixture.defensive(), dim).draw(n, random)
            failing = evaluator.margin(u) <= 0
            if failing.any():
                # Every round so far counts, in proportion to its effective size.
                new = normalised(log_weights[failing])
                x, weights = (
                    np.vstack([x, u[failing]]),
                    np.append(weights, new * effective_size(new)),
                )
                independence = min(weights.sum() / effective_size(weights), 1.0)
                mixture = fit_mixture(
                    GaussianMixture, x, weights, random, sizes=SIZES[:5], independence=independence
                )
        proposal = defended(mixture.defensive(), dim)
        return witnessed_importance(evaluator, proposal, witness, random, run.target_cov)
