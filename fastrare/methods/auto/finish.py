"""Spends the rest of the budget on the unbiased two-phase estimate."""

from dataclasses import dataclass, replace

from fastrare.errors import Caveat
from fastrare.importance.sampling import Proposal
from fastrare.importance.second_opinion import cross_check
from fastrare.importance.two_phase import TwoPhase, TwoPhaseSums
from fastrare.methods.auto.state import UNSURE, USELESS, Learning
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run

ROUGHEST_PILOT = 0.4  # the CoV beyond which the surrogate's guesses are left out
VAST_BUDGET, FINEST_COV = 10**6, 3e-4  # beyond the first, the run stops at the second
NOISY_NOTE = (
    "No surrogate could tell failures well (g may be noisy or rough), so the estimate "
    "is close to plain importance sampling."
)
EARLY_NOTE = "The run stopped early, at a CoV of {:.2%}."


@dataclass(frozen=True)
class Final:
    """The final estimate so far, which a larger budget can add to."""

    state: Learning
    proposal: Proposal
    opinion: Estimate  # of a short subset run
    sums: TwoPhaseSums
    notes: tuple[str, ...] = ()


def finish(run: Run, final: Final) -> Estimate:
    evaluator, state = run.evaluator, final.state
    evaluator.stop_history()
    trusting = (state.pilots[-1].cov or 0) <= ROUGHEST_PILOT and state.misclassified < USELESS
    stage = TwoPhase(evaluator, final.proposal, state.belief, trusting, sums=final.sums, final=True)
    if not state.audited:
        message = (
            f"The surrogate did not foresee {state.missed:.0%} of the failures among widely "
            "scattered points. It may have missed a failure region, and the estimate be too low."
        )
        stage = replace(stage, warnings=(Caveat("missed-region", message),))
    found = stage.run(
        run.random, run.target_cov or (FINEST_COV if evaluator.remaining > VAST_BUDGET else None)
    )
    if evaluator.remaining and not run.target_cov:
        found = found.noted(EARLY_NOTE.format(FINEST_COV))
    if state.misclassified > UNSURE:
        found = found.noted(NOISY_NOTE)
    if state.errs_far_out and found.interval and found.probability:
        # The rare samples that get there weigh much, and most runs draw none.
        found = replace(
            found,
            interval=(found.interval[0], min(found.interval[1] ** 2 / found.probability, 1.0)),
        )
    pilots = [pilot.probability for pilot in state.pilots]
    found = found.noted(
        *final.notes,
        surrogate_error=state.belief.error,
        misjudged=state.misclassified,
        pilots=pilots,
    )
    return cross_check(replace(found, convergence=state.convergence), final.opinion, unbiased=True)
