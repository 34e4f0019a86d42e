"""Checks a gradual method's estimate by scattered calls, as the learning loop checks its posterior."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from fastrare.importance.sampling import Proposal, density_ratio
from fastrare.importance.scattered import (
    FOLLOWED_SHARE,
    LEAST_DEPTH,
    SLACK,
    Scattered,
    is_beyond,
    with_missed,
)
from fastrare.importance.shifted import ShiftedMixture
from fastrare.results.estimates import Estimate
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

SHARE, MOST_SHARE = 0.02, 0.12  # of the budget; the second where that is needed for the least calls
CALLS = 30, 100, 400  # the fewest that are worth making, the least that are wanted, and the most
FOLLOWING_STAGES = 3


def _reserved_calls(evaluator: Evaluator) -> int:
    budget = evaluator.calls + evaluator.remaining
    most = min(CALLS[2], MOST_SHARE * budget, FOLLOWED_SHARE * evaluator.remaining)
    calls = int(min(max(SHARE * budget, CALLS[1]), most))
    return calls if calls >= CALLS[0] else 0


def with_far_search(run: Run, estimate: Callable[[], Estimate]) -> Estimate:
    """`estimate` may spend all but the search's calls."""
    evaluator = run.evaluator
    calls = _reserved_calls(evaluator)
    with evaluator.limited(evaluator.remaining - calls):
        found = estimate()
    if not (calls and found.interval and 0 < found.probability < 0.05):
        return found
    with evaluator.limited(calls):
        return with_missed(found, _missed(run, found))


def _missed(run: Run, found: Estimate) -> np.ndarray:
    """The probability that each failing call stands for, if no known failure explains it.

    Scattered calls look for such failures, and Gaussians on the nearest few then weigh their regions.
    """
    evaluator, random = run.evaluator, run.random
    depth = max(-float(ndtri(found.probability)), LEAST_DEPTH)
    known = (
        found.failures.thinned(CALLS[2] // 2, random).points
        if found.failures
        else np.empty((0, evaluator.dim))
    )
    if len(known) and np.linalg.norm(mean := known.mean(axis=0)) > depth - SLACK:
        known = np.vstack([known, mean * depth / np.linalg.norm(mean)])
    if found.design_points is not None:
        known = np.vstack([known, found.design_points])
    scattered, count = Scattered(evaluator.dim, depth), evaluator.remaining
    drawn = scattered.points(2 * count + 50, random)
    rows = np.flatnonzero(~is_beyond(drawn, known) & scattered.is_far(drawn))[:count]
    u, draws = known[:0], 0
    for half in np.array_split(rows, 2):  # the second if there is nothing to follow
        if len(half) and not len(u):
            draws, u = half[-1] + 1, drawn[half][evaluator.fails_if_defined(drawn[half])]
    if not len(u):
        return np.empty(0)
    stages: list[tuple[int, Proposal]] = [(draws, scattered)]
    for left in range(FOLLOWING_STAGES, 0, -1):
        if count := evaluator.remaining // left:
            centres = _centres(u, depth)
            about = ShiftedMixture(centres, np.full(len(centres), 1 / len(centres)))
            more = about.draw(count, random)[0]
            u = np.vstack([u, more[evaluator.fails_if_defined(more) & ~is_beyond(more, known)]])
            stages.append((count, about))
    return 1 / (np.sum([count * density_ratio(each, u) for count, each in stages], axis=0) + 1e-300)


def _centres(failing: np.ndarray, depth: float) -> np.ndarray:
    """Guesses at the design points of the nearest few: along the mean of the points on each one's side,
    or among many inputs along the input that is far out in most of them."""
    dim = failing.shape[1]
    if dim > depth**2:
        sides = np.r_[(failing > depth - 1).sum(axis=0), (failing < 1 - depth).sum(axis=0)]
        inputs = np.argsort(-sides)[:2]
        centres = np.zeros((len(inputs), dim))
        centres[np.arange(len(inputs)), inputs % dim] = np.where(inputs < dim, depth, -depth)
        return centres
    lengths = np.linalg.norm(failing, axis=1)
    units = failing / lengths[:, None]
    are_alike = units[np.argsort(lengths)[:2]] @ units.T > 0.4
    normals = are_alike @ (units / lengths[:, None] ** 2)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    onsets = [
        np.median(failing[rows] @ normal) for rows, normal in zip(are_alike, normals, strict=True)
    ]
    return normals * np.minimum(np.array(onsets) - SLACK, depth)[:, None]
