"""Importance sampling from a flow that was trained before."""

from dataclasses import dataclass

from fastrare.errors import InputError
from fastrare.flows.flow import Flow
from fastrare.importance.second_opinion import second_opinion
from fastrare.methods.base import Method
from fastrare.methods.flow_stages import estimate_with
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run


@dataclass(frozen=True)
class Reuse(Method):
    """Samples `flow` again, with the same guards. It stays unbiased if the problem has changed."""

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
        opinion = second_opinion(run)
        return estimate_with(run, self.flow, [], opinion)
