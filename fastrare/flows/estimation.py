"""What the flow methods share, before and after training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastrare.evaluation.evaluator import Evaluator
from fastrare.flows.flow import Flow
from fastrare.sampling.adaptation import mixture_on_missed
from fastrare.sampling.estimates import Estimate
from fastrare.sampling.importance import Blend, Proposal, Widened
from fastrare.sampling.subset import simulate
from fastrare.sampling.witness import cross_check, witnessed_importance
from fastrare.surrogates.learning import Learner


@dataclass(frozen=True)
class Ladder:
    """Falling thresholds of the margin, the last 0, and the log probability of each."""

    thresholds: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, witness: Estimate) -> "Ladder | None":
        """None where g shows no way down: failure is common, or was not found, or g is flat."""
        if not witness.probability or not witness.details.get("thresholds"):
            return None
        logs = np.log([*witness.details["level_probabilities"], witness.probability])
        ladder = cls(np.array([*witness.details["thresholds"], 0.0]), logs)
        return ladder if ladder.thresholds[0] < 1e299 else None

    def level(self, share: float) -> float:
        """The threshold that lies this share of the way down, in log probability."""
        return float(np.interp(-share * self.logs[-1], -self.logs, self.thresholds))

    def steepness(self, level: float) -> float:
        """How fast the log probability grows above `level`: the natural inverse unit of g there."""
        here = min(np.interp(level, self.thresholds[::-1], self.logs[::-1]), self.logs[0] - 1.5)
        here = max(here, self.logs[-1])
        top = min(here + 2.0, self.logs[0])
        low, high = np.interp([-here, -top], -self.logs, self.thresholds)
        return max(top - here, 0.1) / (high - low) if high > low else 1 / self.thresholds[0]


def without_flow(
    evaluator: Evaluator, random: np.random.Generator, target_cov: float | None
) -> Estimate:
    evaluator.stop_history()
    return simulate(evaluator, random, target_cov).noted(
        "No flow was trained, as g shows no way down to a rare failure region (it is flat, or "
        "failure is common or was not found). This is subset simulation."
    )


def guarded(
    evaluator: Evaluator,
    flow: Flow,
    earlier: Sequence[Flow],
    witness: Estimate,
    random: np.random.Generator,
) -> tuple[Proposal, list[str]]:
    """A proposal that reaches what the flow dropped, and notes on it.

    It mixes in earlier levels, widened inputs, and Gaussians on the failures of the witness or of
    scouts that the flow does not reach.
    """
    parts: list[Proposal] = [flow, *earlier, Widened(flow.dim)]
    shares, notes = [0.9 - 0.15 * len(earlier), *[0.15] * len(earlier), 0.1], []
    if mixture := mixture_on_missed(evaluator, flow, witness, random):
        parts.append(mixture)
        shares = [*(0.7 * np.array(shares)), 0.3]
        notes.append("The flow missed some failures, so Gaussians on those joined the proposal.")
    return Blend(parts, shares), notes


def estimate_with(
    evaluator: Evaluator,
    flow: Flow,
    earlier: Sequence[Flow],
    witness: Estimate,
    random: np.random.Generator,
    target_cov: float | None,
    two_phase: bool = False,
) -> Estimate:
    """`two_phase` needs the evaluator's history."""
    if not two_phase:
        evaluator.stop_history()
    proposal, notes = guarded(evaluator, flow, earlier, witness, random)
    if two_phase and evaluator.remaining >= 100:
        size = min(evaluator.remaining, 40_000)
        learner = Learner(evaluator, size, witness.probability or 1e-6, random)
        for _ in range(2):
            learner.pilot(proposal, 0.1)
            learner.fit()
        estimate = cross_check(learner.finish(proposal, target_cov), witness, unbiased=True)
    else:
        notes += ["Under 100 calls were left, too few for two phases."] * two_phase
        estimate = witnessed_importance(evaluator, proposal, witness, random, target_cov)
    return replace(estimate, flow=flow).noted(*notes)
