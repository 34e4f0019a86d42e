"""Adaptive importance sampling (after Bucher, 1988)."""

from dataclasses import dataclass

from fastrare.arguments import whole
from fastrare.methods.base import Method, Run
from fastrare.sampling.adaptation import adapt_mixture, mixture_on_missed
from fastrare.sampling.estimates import Estimate
from fastrare.sampling.importance import Widened, defended
from fastrare.sampling.witness import call_witness, witnessed_importance


@dataclass(frozen=True, kw_only=True)
class AdaptiveIS(Method):
    """Finds failures, then for some `rounds` moves a Gaussian mixture to the weighted failures.

    Widened inputs then look for a region that the mixture does not reach.
    """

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
        with evaluator.limited(0.4 * evaluator.remaining):
            mixture = adapt_mixture(evaluator, witness.failures.points, int(self.rounds), random)
        other = mixture_on_missed(evaluator, mixture, witness, random)
        proposal = defended(mixture.joined(other, 0.4) if other else mixture, dim)
        return witnessed_importance(evaluator, proposal, witness, random, run.target_cov)
