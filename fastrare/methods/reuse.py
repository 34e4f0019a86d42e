"""Importance sampling from a flow that was trained before."""

from dataclasses import dataclass

from fastrare.base.errors import InputError
from fastrare.flows.estimation import estimate_with
from fastrare.flows.flow import Flow
from fastrare.importance.pilot import pilot_run
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run


@dataclass(frozen=True)
class Reuse(Method):
    """Importance sampling from a flow that was trained before.

    It has the guards of the flow methods. So it stays unbiased if the problem has changed.

    Args:
        flow: A `Result.flow`, or one from `load_flow`.

    Examples:
        >>> import fastrare as fr
        >>> trained = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 5000, "rein", rng=0)
        >>> round(fr.estimate(fr.Problem("4.1 - x1", dim=2), 5000, fr.Reuse(trained.flow), rng=0).sigma)
        4
    """

    flow: Flow

    name = "reuse"

    def __post_init__(self) -> None:
        if not isinstance(self.flow, Flow):
            raise InputError(f"Reuse takes Result.flow or fr.load_flow(path), not {self.flow!r}.")

    def _run(self, run: Run) -> Estimate:
        if self.flow.dim != run.evaluator.dim:
            raise InputError(
                f"The flow has {self.flow.dim} inputs, the problem {run.evaluator.dim}."
            )
        pilot = pilot_run(run)
        return estimate_with(run, self.flow, [], pilot)
