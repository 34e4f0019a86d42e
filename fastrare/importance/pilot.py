"""A second opinion. A proposal that drops a failure region cannot tell from its own samples."""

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

MOST_UNREACHED = 0.1  # of the short run's failures, with no warning
MODES_SHARE = 0.35  # of the calls that are left: the most that the search for unknown modes takes
NEW_SHARES = 0.2, 0.7  # of the samples, for those modes: the least and the most
MORE_MODES = (
    "The calls ran out before the search for other ways to fail had ended, so the estimate may be too "
    "low. Use `auto`, or return each way to fail as an output of its own."
)


def second_opinion(run: Run, share: float = 0.12, rescale: bool = True) -> Estimate:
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


def cross_check(estimate: Estimate, opinion: Estimate, unbiased: bool = False) -> Estimate:
    """An `unbiased` estimate cannot be far too high, so there the second opinion is the one at fault."""
    estimate = replace(estimate, ladder=opinion.ladder, strata=estimate.strata or opinion.strata)
    if not opinion.probability:
        if estimate.kind == "bound" and estimate.interval == (0, 1):
            return opinion
        return estimate
    ratio = estimate.probability / opinion.probability
    noise = math.sqrt(math.log1p((opinion.cov or 0) ** 2) + math.log1p((estimate.cov or 0) ** 2))
    if unbiased:
        agree = ratio > math.exp(-max(3.5 * noise, 0.3))
    else:
        guess = estimate.probability, estimate.probability
        (low, high), (least, most) = estimate.interval or guess, opinion.interval or (0, 1)
        agree = ratio > 0 and low <= 1.1 * most and least <= 1.1 * high
    if agree:
        return estimate
    return estimate.warned(
        "disagreement",
        f"A short run of subset simulation gave {opinion.probability:.2g} instead. This method "
        "may not suit the problem; try another.",
    )


def out_of_reach(proposal: Proposal, u: np.ndarray, probability: float, n: float) -> np.ndarray:
    """Where one sample would outweigh a third of `n` others, so that hardly any is drawn."""
    return proposal.log_weight(u) > math.log(probability * max(n, 3) / 3)


def allowing_for(
    estimate: Estimate, opinion: Estimate, is_unreached: Callable[[np.ndarray], np.ndarray]
) -> Estimate:
    """With room for the short run's failures that the samples hardly reach, or a warning if many."""
    if not (estimate.probability and estimate.interval and opinion.failures) or estimate.warnings:
        return estimate
    missed = float(opinion.failures.weights @ is_unreached(opinion.failures.points))
    if missed > MOST_UNREACHED:
        return estimate.warned(
            "missed-region",
            f"{missed:.0%} of the failures that a short run of subset simulation found lie "
            "where the samples hardly reach, so the estimate is probably too low.",
        )
    low, high = estimate.interval
    return replace(estimate, interval=(low, min(high / (1 - missed), 1.0)))


def checked_importance(run: Run, proposal: Proposal, opinion: Estimate) -> Estimate:
    sampled = partial(_sampled, run, proposal, opinion)
    return with_far_search(run, sampled) if len(opinion.ladder) > 1 else sampled()


def _sampled(run: Run, proposal: Proposal, opinion: Estimate) -> Estimate:
    is_rare = len(opinion.ladder) > 1
    whole, may_be_more = (
        _with_unknown_modes(run, proposal, opinion) if is_rare else (proposal, False)
    )
    before = run.evaluator.calls
    found = cross_check(sample_importance(run, whole), opinion, unbiased=True)
    samples = run.evaluator.calls - before
    if may_be_more:
        found = found.warned("missed-region", MORE_MODES)
    return allowing_for(
        found, opinion, lambda u: out_of_reach(whole, u, found.probability, samples)
    )


def _with_unknown_modes(run: Run, proposal: Proposal, opinion: Estimate) -> tuple[Proposal, bool]:
    """With a Gaussian on each mode that it did not reach, and whether there may be more of them."""
    evaluator = run.evaluator
    if not (opinion.failures and opinion.probability):
        return proposal, False
    reach = 3 * math.sqrt(evaluator.remaining)
    is_unreached = partial(out_of_reach, proposal, probability=opinion.probability, n=reach)
    with evaluator.limited(MODES_SHARE * evaluator.remaining):
        centres, may_be_more = find_unknown_modes(
            evaluator, is_unreached, opinion.probability, opinion.failures, run.random
        )
    if not len(centres):
        return proposal, may_be_more
    masses = ndtr(-np.linalg.norm(centres, axis=1))
    share = float(np.clip(masses.sum() / (masses.sum() + opinion.probability), *NEW_SHARES))
    added = ShiftedMixture(centres, np.sqrt(masses) / np.sqrt(masses).sum())
    return Blend([proposal, added], [1 - share, share]), may_be_more
