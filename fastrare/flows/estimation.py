"""What the flow methods share, before and after training."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastrare.flows.flow import Flow
from fastrare.importance.adaptation import mixture_on_missed
from fastrare.importance.pilot import checked_importance, cross_check
from fastrare.importance.sampling import Blend, Proposal, Widened
from fastrare.learning.learner import Learner
from fastrare.learning.loop import Loop
from fastrare.learning.schedule import run_out
from fastrare.mcmc.subset import simulate
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run

SHARE_STEPS, EVEN_SHARE = 30, 0.25
POOR_COV = 0.15
LEAST_FOR_TWO_PHASES = 100  # calls


@dataclass(frozen=True)
class Ladder:
    """Falling thresholds of the margin, the last 0, and the log probability of each."""

    thresholds: np.ndarray
    logs: np.ndarray

    @classmethod
    def of(cls, pilot: Estimate) -> "Ladder | None":
        """None where g shows no way down: failure is common, or was not found, or g is flat."""
        if not pilot.probability or len(pilot.ladder) < 2:
            return None
        thresholds, probabilities, _ = np.array(pilot.ladder).T
        ladder = cls(thresholds, np.log([*probabilities[:-1], pilot.probability]))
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


def without_flow(run: Run) -> Estimate:
    run.evaluator.stop_history()
    return simulate(run.evaluator, run.random, run.target_cov).noted(
        "No flow was trained, as g shows no way down to a rare failure region (it is flat, or "
        "failure is common or was not found). This is subset simulation."
    )


def guarded(
    run: Run, flow: Flow, earlier: Sequence[Flow], pilot: Estimate
) -> tuple[Proposal, list[str]]:
    """A proposal that reaches what the flow dropped, and notes on it.

    It mixes in earlier levels, widened inputs, and Gaussians on the pilot run's failures
    that the flow does not reach.
    """
    parts: list[Proposal] = [flow, *earlier, Widened(flow.dim)]
    shares, notes = [*(0.9 * _shares([flow, *earlier], pilot)), 0.1], []
    flows = Blend(parts[:-1], np.divide(shares[:-1], 0.9).tolist()) if earlier else flow
    if mixture := mixture_on_missed(run.evaluator, flows, pilot, run.random):
        parts.append(mixture)
        shares = [*(0.7 * np.array(shares)), 0.3]
        notes.append("The flow missed some failures, so Gaussians on those joined the proposal.")
    return Blend(parts, shares), notes


def _shares(flows: Sequence[Flow], pilot: Estimate) -> np.ndarray:
    """Those under which the pilot run's failures are likeliest, but for a part that is the same for all.

    A late level can be too narrow to learn, as a thin band is, and then an earlier one serves better.
    """
    shares = np.full(len(flows), 1 / len(flows))
    if len(flows) == 1 or not pilot.failures:
        return shares
    logs = -np.array([flow.log_weight(pilot.failures.points) for flow in flows])
    densities = np.exp(np.maximum(np.nan_to_num(logs - logs.max(axis=0)), -700))
    for _ in range(SHARE_STEPS):
        shares *= (densities / (shares @ densities)) @ pilot.failures.weights
        shares /= shares.sum()
    return EVEN_SHARE / len(flows) + (1 - EVEN_SHARE) * shares


def _expected_cov(proposal: Proposal, pilot: Estimate, calls: int) -> float:
    """Of plain importance sampling, judged at the pilot run's failures."""
    if not (pilot.failures and pilot.probability and calls):
        return 0.0
    logs = proposal.log_weight(pilot.failures.points) - np.log(pilot.probability)
    return float(np.sqrt(pilot.failures.weights @ np.exp(np.minimum(logs, 100)) / calls))


def estimate_with(
    run: Run, flow: Flow, earlier: Sequence[Flow], pilot: Estimate, two_phase: bool | None = False
) -> Estimate:
    """`two_phase` needs the evaluator's history. None leaves it to how good the proposal looks."""
    evaluator = run.evaluator
    if two_phase is False:
        evaluator.stop_history()
    proposal, notes = guarded(run, flow, earlier, pilot)
    if two_phase is None:
        is_poor = _expected_cov(proposal, pilot, evaluator.remaining) > POOR_COV
        if two_phase := is_poor and evaluator.remaining >= LEAST_FOR_TWO_PHASES:
            notes.append("The flow alone would be imprecise, so a surrogate chose the last calls.")
        else:
            evaluator.stop_history()
    if two_phase and evaluator.remaining >= LEAST_FOR_TWO_PHASES:
        loop = Loop(run, Learner(evaluator.state.inputs, 0, run.random), proposal=proposal)
        points, outputs = evaluator.history()
        evaluator.stop_history()
        loop.learner.tell(points, loop.position, outputs)
        estimate = cross_check(run_out(loop), pilot, unbiased=True)
    else:
        if two_phase:
            notes.append("Under 100 calls were left, too few for two phases.")
        estimate = checked_importance(run, proposal, pilot)
    return replace(estimate, flow=flow).noted(*notes)
