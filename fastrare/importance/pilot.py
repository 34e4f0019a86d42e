"""A short pilot run of subset simulation, and the checks of an importance sampler against it.

A proposal that drops a failure region cannot tell so from its own samples.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from fastrare.importance.far_search import with_far_search
from fastrare.importance.sampling import Blend, Proposal, sample_importance
from fastrare.importance.shifted import ShiftedMixture
from fastrare.importance.unknown_modes import find_unknown_modes
from fastrare.mcmc.subset import simulate, with_thresholds
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run

MOST_UNREACHED = 0.1  # of the pilot run's failures, with no warning
MODES_SHARE = 0.35  # of the calls that are left: the most that the search for unknown modes takes
NEW_SHARES = 0.2, 0.7  # of the samples, for those modes: the least and the most
MORE_MODES = (
    "The calls ran out before the search for other ways to fail had ended, so the estimate may be too "
    "low. Use `auto`, or return each way to fail as an output of its own."
)


def pilot_run(run: Run, share: float = 0.12, rescale: bool = True) -> Estimate:
    """A short run of subset simulation, which shares no weakness with importance sampling.

    With several limits it also shows how far away each one is, and from then on the evaluator's
    margin is in standard deviations, unless `rescale` is False.
    """
    evaluator, budget = run.evaluator, run.evaluator.remaining
    with evaluator.limited(min(max(share * budget, min(1400, 0.3 * budget), 1), 30_000)):
        found = simulate(evaluator, run.random)
    if found.strata and rescale:
        evaluator.rescale(evaluator.rule.with_scores(*found.strata))
    return with_thresholds(found, evaluator.rule)


def cross_check(estimate: Estimate, pilot: Estimate, unbiased: bool = False) -> Estimate:
    """An `unbiased` estimate cannot be far too high, so there the pilot run is the one at fault."""
    estimate = replace(estimate, ladder=pilot.ladder, strata=estimate.strata or pilot.strata)
    if not pilot.probability:
        if estimate.kind == "bound" and estimate.interval == (0, 1):
            return pilot
        return estimate
    ratio = estimate.probability / pilot.probability
    noise = math.sqrt(math.log1p((pilot.cov or 0) ** 2) + math.log1p((estimate.cov or 0) ** 2))
    if unbiased:
        agree = ratio > math.exp(-max(3.5 * noise, 0.3))
    else:
        guess = estimate.probability, estimate.probability
        (low, high), (least, most) = estimate.interval or guess, pilot.interval or (0, 1)
        agree = ratio > 0 and low <= 1.1 * most and least <= 1.1 * high
    if agree:
        return estimate
    return estimate.warned(
        "disagreement",
        f"A short run of subset simulation gave {pilot.probability:.2g} instead. This method "
        "may not suit the problem; try another.",
    )


def out_of_reach(proposal: Proposal, u: np.ndarray, probability: float, n: float) -> np.ndarray:
    """Where one sample would outweigh a third of `n` others, so that hardly any is drawn."""
    return proposal.log_weight(u) > math.log(probability * max(n, 3) / 3)


def allowing_for(
    estimate: Estimate, pilot: Estimate, is_unreached: Callable[[np.ndarray], np.ndarray]
) -> Estimate:
    """With room for the pilot run's failures that the samples hardly reach, or a warning if many."""
    if not (estimate.probability and estimate.interval and pilot.failures) or estimate.warnings:
        return estimate
    missed = float(pilot.failures.weights @ is_unreached(pilot.failures.points))
    if missed > MOST_UNREACHED:
        return estimate.warned(
            "missed-region",
            f"{missed:.0%} of the failures that a short run of subset simulation found lie "
            "where the samples hardly reach, so the estimate is probably too low.",
        )
    low, high = estimate.interval
    return replace(estimate, interval=(low, min(high / (1 - missed), 1.0)))


def checked_importance(run: Run, proposal: Proposal, pilot: Estimate) -> Estimate:
    sampled = partial(_sampled, run, proposal, pilot)
    return with_far_search(run, sampled) if len(pilot.ladder) > 1 else sampled()


def _sampled(run: Run, proposal: Proposal, pilot: Estimate) -> Estimate:
    is_rare = len(pilot.ladder) > 1
    whole, may_be_more = _with_unknown_modes(run, proposal, pilot) if is_rare else (proposal, False)
    before = run.evaluator.calls
    found = cross_check(sample_importance(run, whole), pilot, unbiased=True)
    samples = run.evaluator.calls - before
    if may_be_more:
        found = found.warned("missed-region", MORE_MODES)
    return allowing_for(found, pilot, lambda u: out_of_reach(whole, u, found.probability, samples))


def _with_unknown_modes(run: Run, proposal: Proposal, pilot: Estimate) -> tuple[Proposal, bool]:
    """With a Gaussian on each mode that it did not reach, and whether there may be more of them."""
    evaluator = run.evaluator
    if not (pilot.failures and pilot.probability):
        return proposal, False
    samples = math.sqrt(evaluator.remaining)
    is_unreached = partial(out_of_reach, proposal, probability=pilot.probability, n=samples)
    with evaluator.limited(MODES_SHARE * evaluator.remaining):
        centres, may_be_more = find_unknown_modes(
            evaluator, is_unreached, pilot.probability, pilot.failures, run.random
        )
    if not len(centres):
        return proposal, may_be_more
    masses = ndtr(-np.linalg.norm(centres, axis=1))
    share = float(np.clip(masses.sum() / (masses.sum() + pilot.probability), *NEW_SHARES))
    added = ShiftedMixture(centres, np.sqrt(masses) / np.sqrt(masses).sum())
    return Blend([proposal, added], [1 - share, share]), may_be_more
