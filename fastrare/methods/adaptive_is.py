"""Adaptive importance sampling (after Bucher, 1988)."""

from dataclasses import dataclass

from fastrare.arguments import whole
from fastrare.importance.adaptation import adapt_mixture, mixture_on_missed
from fastrare.importance.sampling import Widened, defended
from fastrare.importance.second_opinion import checked_importance, second_opinion
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class AdaptiveIS(Method):
    """Finds failures, then for some `rounds` moves a Gaussian mixture to the weighted failures.

    Widened inputs then look for a region that the mixture does not reach.
    """

    rounds: int = 4

    name = "adaptive-is"
    uses_triton = True
    least_budget = 100

    def __post_init__(self) -> None:
        whole("rounds", self.rounds, least=0, most=1000)

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        opinion = second_opinion(run, 0.25)
        if not opinion.failures or opinion.probability > 0.2:
            plain = Widened(dim, [1.0]) if opinion.failures else Widened(dim)
            return checked_importance(run, plain, opinion)
        with evaluator.limited(0.4 * evaluator.remaining):
            mixture = adapt_mixture(evaluator, opinion.failures.points, int(self.rounds), random)
        other = mixture_on_missed(evaluator, mixture, opinion, random)
        proposal = defended(mixture.joined(other, 0.4) if other else mixture, dim)
        return checked_importance(run, proposal, opinion)
