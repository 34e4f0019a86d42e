"""An estimate from runs that the user already has, with no new call.

A table of plain Monte Carlo ends near three sigma, so the models extrapolate. They are judged by a
backtest: fitted to the safer runs, they forecast those nearest to failure. The interval allows for
how far the answer moved with those, and for the distance that no run has covered.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtr
from scipy.stats import kstest

from fastrare.base import intervals
from fastrare.base.intervals import sigma_of
from fastrare.learning.learner import MOST_CALLS
from fastrare.learning.loop import Loop
from fastrare.results.estimates import Estimate, Failures, from_count, upper_bound

NEAREST, LEAST_NEAREST = 0.08, 6  # the share of the runs that are held back, and their fewest
BACKTEST = 2.0  # times the sigma by which the nearest runs moved the answer
UNSEEN_BEND = 0.12  # in sigma, for each sigma between the nearest run and the limit
FAR = 0.5  # in sigma: a longer way than this is warned of
SAME_LAW = 1e-3  # the p-value below which runs are no plain sample of the inputs
BY_MODEL = (
    "No call was made. The interval rests on a model of the known runs, and cannot allow for a way "
    "to fail that none of them came near."
)
BY_COUNT = "No call was made. The known runs look like plain Monte Carlo, and this is their count."


def from_known_runs(loop: Loop, u: np.ndarray, y: np.ndarray) -> Estimate:
    """The loop has learnt nothing yet, and afterwards knows the runs."""
    margins = loop.run.evaluator.margin_of(y)
    found = _by_model(loop, u, y, np.argsort(margins, kind="stable"))
    if not _is_plain_sample(u):
        return found
    failures = Failures.equal(u[margins <= 0], margins[margins <= 0])
    counted = from_count(len(failures.points), len(u), failures)
    (low, high), (least, most) = found.interval or (0, 1), counted.interval or (0, 1)
    is_finer = low * most > least * high or not least
    if found.probability and least <= found.probability <= most and is_finer:
        return replace(found, interval=(max(low, least), min(high, most)))
    return counted.noted(BY_COUNT, rests_on="calls")


def _by_model(loop: Loop, u: np.ndarray, y: np.ndarray, order: np.ndarray) -> Estimate:
    """`order` has the runs nearest to failure first."""
    nearest = max(int(NEAREST * min(len(u), MOST_CALLS)), LEAST_NEAREST)
    safer = loop.run.random.permutation(order[nearest:])[: MOST_CALLS - nearest]
    sigmas = []
    for rows, is_near in (safer, False), (order[:nearest], True):
        loop.learner.tell(u[rows], loop.position, y[rows], is_near)
        found = loop.estimate(0.0 if is_near else 0.1)
        sigmas.append(sigma_of(found.probability))
    if not math.isfinite(sigma := sigmas[1]):
        return upper_bound(1.0, "A model of the known runs finds no failure").noted(
            rests_on="model"
        )
    margins = loop.look()[0].observed(y)
    gap = max(sigma, 0) * float(np.clip(margins.min() / max(np.median(margins), 1e-9), 0, 1))
    allowance = math.hypot(BACKTEST * min(abs(sigmas[0] - sigma), 10), UNSEEN_BEND * gap)
    most, least = (sigma_of(end) for end in found.interval or (0.0, 1.0))
    low = float(ndtr(-sigma - math.hypot(most - sigma, allowance)))
    high = float(ndtr(-sigma + math.hypot(sigma - least, allowance)))
    spread = math.log(high / found.probability) / intervals.NORMAL_95
    cov = math.sqrt(math.expm1(min(spread, 10) ** 2))
    found = replace(found, interval=(low, high), cov=cov, notes=(BY_MODEL,), convergence=())
    if gap > FAR:
        found = found.warned(
            "extrapolated",
            f"The limit lies {gap:.1f} sigma beyond the nearest run, so this is an extrapolation. "
            "Run the next points to confirm it.",
        )
    return found.noted(rests_on="model")


def _is_plain_sample(u: np.ndarray) -> bool:
    """By the law of the radius, and by each input's mean and variance."""
    count, dim = u.shape
    scores = np.r_[u.mean(axis=0), ((u**2).mean(axis=0) - 1) / math.sqrt(2)] * math.sqrt(count)
    is_centred = 4 * dim * ndtr(-np.abs(scores).max()) > SAME_LAW
    return bool(is_centred and kstest((u**2).sum(axis=1), "chi2", (dim,)).pvalue > SAME_LAW)
