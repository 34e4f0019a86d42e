"""Importance sampling from a flow that was trained before."""

from dataclasses import dataclass

from fastrare.errors import InputError
from fastrare.flows.estimation import estimate_with
from fastrare.flows.flow import Flow
from fastrare.methods.base import Method, Run
from fastrare.sampling.estimates import Estimate
from fastrare.sampling.witness import call_witness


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
        witness = call_witness(run.evaluator, run.random)
        return estimate_with(run.evaluator, self.flow, [], witness, run.random, run.target_cov)
