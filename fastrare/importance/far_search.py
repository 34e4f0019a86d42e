"""Checks a gradual method's estimate against calls far out, where none of its steps led."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from fastrare.importance.sampling import Proposal, Widened
from fastrare.importance.shifted import ShiftedMixture
from fastrare.importance.weights import WeightSums
from fastrare.intervals import log_student
from fastrare.results.estimates import Estimate, Failures
from fastrare.runtime.run import Run

SHARE, SHARE_OF_REST = 0.02, 0.1  # the most that it takes of the budget, and of what is left
LEAST_CALLS, USEFUL_CALLS, MOST_SAMPLES = 30, 50, 200  # a small budget gives the second, if it can
AXIS_VALUES = 2**22  # coordinates of the points on the axes
# In standard deviations from the depth √(−2 log p):
WALL = 1.0  # no input goes further, since simulators break where nothing would ever get
CENTRE, KNOWN = -0.3, -2.0  # of the samples about an axis; of known failures that lie along it
KNOWN_SHARE = 0.02
FEW_INPUTS = 8  # beyond which widened samples show nothing
# Times the top of the interval, for a warning: the samples' mean, or the foot of their own interval.
SURPRISE, SURE_SURPRISE = 3, 1.5
SURELY_ABOVE = 1.15  # that foot over the estimate, from which its interval grows
NEAR = 0.5  # in standard deviations: a sample this close to a known failure shows no new region


def with_far_search(run: Run, estimate: Callable[[], Estimate]) -> Estimate:
    """`estimate` may spend all but the search's calls.

    If the search's own interval lies above the estimate, the top of the interval rises to it. If it
    lies well above the whole interval, there is a warning.
    """
    evaluator, calls = run.evaluator, _search_calls(run)
    with evaluator.limited(evaluator.remaining - calls):
        found = estimate()
    if not (calls and found.interval and found.probability and len(found.ladder) > 1):
        return found
    with evaluator.limited(calls):
        u, weights = _far_samples(run, math.sqrt(-2 * math.log(found.probability)), found.failures)
    if found.failures:
        is_new = cdist(u, found.failures.points).min(axis=1) > NEAR
        if np.mean(weights * is_new) < (SURELY_ABOVE - 1) * found.probability:
            return found
    (low, high), mean, (foot, top) = found.interval, float(weights.mean()), _interval(weights)
    # Without the largest weight, so that one lucky point proves nothing.
    is_far_above = mean > SURPRISE * high and mean - weights.max() / len(weights) > high
    is_warned = any(warning.code == "missed-region" for warning in found.warnings)
    if is_warned or not (is_far_above or foot > SURE_SURPRISE * high):
        is_above = foot > SURELY_ABOVE * found.probability
        return replace(found, interval=(low, max(high, top))) if is_above else found
    return found.warned(
        "missed-region",
        f"Widely scattered points suggest a probability near {mean:.1g}, in a region that "
        "the method did not reach. Use `auto`, or return each way to fail as an output of its own.",
    )


def _search_calls(run: Run) -> int:
    evaluator, journal = run.evaluator, run.evaluator.dispatcher.journal
    if journal and journal.calls_only:  # it is replayed as it was, rather than bought again
        return 0
    share = max(SHARE * (evaluator.calls + evaluator.remaining), USEFUL_CALLS)
    most = share, SHARE_OF_REST * evaluator.remaining
    calls = int(min(*most, MOST_SAMPLES + _most_axes(evaluator.dim)))
    return calls if calls >= LEAST_CALLS else 0


def _most_axes(dim: int) -> int:
    return min(2 * dim, AXIS_VALUES // dim)


def _far_samples(run: Run, depth: float, known: Failures | None) -> tuple[np.ndarray, np.ndarray]:
    """And their weights, 0 for a safe one. The mean is unbiased, so it is seldom far too high."""
    evaluator = run.evaluator
    proposal = _on_failing_axes(run, depth, known) or Widened(evaluator.dim, [max(depth / 2, 1.0)])
    u, log_weights = proposal.draw(evaluator.remaining, run.random)
    # A sample beyond the wall is put on it. Its weight is too small for that to matter.
    failed = evaluator.fails_if_defined(np.clip(u, -depth - WALL, depth + WALL))
    return u, np.exp(log_weights) * failed


def _on_failing_axes(run: Run, depth: float, known: Failures | None) -> Proposal | None:
    """About the inputs that fail on their own, as a hidden way to fail most often hangs on one.

    None if widened samples would serve better: there is no such input, or none that is news.
    """
    evaluator, dim = run.evaluator, run.evaluator.dim
    samples = min(evaluator.remaining // 2, MOST_SAMPLES)
    count = min(_most_axes(dim), evaluator.remaining - samples)
    inputs, sides = np.divmod(run.random.permutation(2 * dim)[:count], 2)
    axes = np.zeros((count, dim))
    axes[np.arange(count), inputs] = 2 * sides - 1
    axes = axes[evaluator.fails_if_defined((depth + WALL) * axes)]
    if not len(axes):
        return None
    centres = (depth + CENTRE) * axes
    if known and len(known.points):
        shares = known.weights @ (known.points @ axes.T > depth + KNOWN)
        if dim <= FEW_INPUTS and (shares > KNOWN_SHARE).all():
            return None
        centres = np.vstack([centres, known.weights @ known.points])
    return ShiftedMixture(centres, np.full(len(centres), 1 / len(centres)))


def _interval(weights: np.ndarray) -> tuple[float, float]:
    if np.count_nonzero(weights) < 2:
        return 0.0, 1.0
    sums = WeightSums().add(np.log(weights[weights > 0]), len(weights))
    return log_student(min(sums.mean, 1.0), sums.cov, sums.freedom)
