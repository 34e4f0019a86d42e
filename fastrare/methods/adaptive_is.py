"""Adaptive importance sampling (after Bucher, 1988)."""

from dataclasses import dataclass

from fastrare.base.arguments import whole
from fastrare.importance.adaptation import adapt_mixture, mixture_on_missed
from fastrare.importance.pilot import checked_importance, pilot_run
from fastrare.importance.sampling import Widened, defended
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run


@dataclass(frozen=True, kw_only=True)
class AdaptiveIS(Method):
    """Importance sampling from a Gaussian mixture that moves to the weighted failures.

    It first finds some failures, and refits the mixture in each round. Scattered calls then look for
    a region that the mixture does not reach.

    Args:
        rounds: How often the mixture is moved.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 10_000, fr.AdaptiveIS(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Shi, Liu, Yang and He (2018), A fast and robust failure analysis of memory circuits using
        adaptive importance sampling method.
    """

    rounds: int = 4

    name = "adaptive-is"
    uses_triton = True
    least_budget = 100

    def __post_init__(self) -> None:
        whole("rounds", self.rounds, least=0, most=1000)

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        pilot = pilot_run(run, 0.25)
        if not pilot.failures or pilot.probability > 0.2:
            plain = Widened(dim, [1.0]) if pilot.failures else Widened(dim)
            return checked_importance(run, plain, pilot)
        with evaluator.limited(0.4 * evaluator.remaining):
            mixture = adapt_mixture(evaluator, pilot.failures.points, int(self.rounds), random)
        other = mixture_on_missed(evaluator, mixture, pilot, random)
        proposal = defended(mixture.joined(other, 0.4) if other else mixture, dim)
        return checked_importance(run, proposal, pilot)
