"""Shares a budget among the rounds of the learning loop."""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from fastrare.learning.estimator import FINEST_COV
from fastrare.learning.features import MOST_VALUES
from fastrare.learning.loop import KEPT_ROUNDS, Loop
from fastrare.results.estimates import Estimate

FIRST_SHARE = 0.2  # of the budget
FIRST_CALLS = 12, 200  # the least, and the most beside two for each input
FIRST_WIDTHS, WALL = (0.5, 2.8), 6.0
ROUNDS, MOST_GROWTH = 10, 1.6
MULTIPLE = 4  # of a batch, to keep workers busy
LARGEST_ROUND = 100_000
DESCENT_FROM = 0.25  # of the calls: a posterior with fewer may yet gain skill
VAST_BUDGET = 10**6  # beyond which a run stops once its integral limits it


def first_count(dim: int, budget: int) -> int:
    wanted = max(FIRST_SHARE * budget, FIRST_CALLS[0], 2 * min(dim, 24) + 2)
    count = int(min(wanted, FIRST_CALLS[1] + 2 * dim, budget / 2))
    return max(count - count % MULTIPLE * (count > 4 * MULTIPLE), 1)


def first_points(dim: int, count: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube whose points lie ever further out, in a random order."""
    u = ndtri(qmc.LatinHypercube(dim, seed=random).random(count).clip(1e-9, 1 - 1e-9))
    widest = max(FIRST_WIDTHS[1] * min(count / 60, 1) ** 0.3, min(7 / math.sqrt(dim), 3.5))
    widths = FIRST_WIDTHS[0] + (widest - FIRST_WIDTHS[0]) * np.sqrt(np.linspace(0, 1, count))
    return random.permutation(np.clip(u * widths[:, None], -WALL, WALL))


def next_count(spent: int, left: int, rounds: int) -> int:
    """Batches grow geometrically, so that about so many more `rounds` spend what is left."""
    spent = max(spent, FIRST_CALLS[0])
    growth = min(((spent + left) / spent) ** (1 / max(rounds, 1)), MOST_GROWTH)
    count = MULTIPLE * math.ceil(spent * (growth - 1) / MULTIPLE - 1e-9)
    return left if left < 1.5 * count else count


def run_out(loop: Loop, least: int = 0) -> Estimate:
    """Spends the budget or, after the `least` calls, ends at the run's target."""
    evaluator, target = loop.run.evaluator, loop.run.target_cov
    began, budget = evaluator.calls, evaluator.remaining
    goal = target or (2 * FINEST_COV if budget > VAST_BUDGET else None)
    largest = max(min(LARGEST_ROUND, MOST_VALUES // evaluator.dim), 1)
    planned = min(budget, 2 * least) if target and least else budget
    if budget and (missing := first_count(evaluator.dim, planned) - loop.learner.count // 2) > 0:
        count = min(loop.run.whole_batches(missing), budget)
        loop.call(first_points(evaluator.dim, count, loop.run.random))
    rounds = round(ROUNDS * (budget / (began + budget)) ** 0.5) if budget else 0
    while (
        evaluator.remaining and sum(len(r.points) > largest / 2 for r in loop.rounds) < KEPT_ROUNDS
    ):
        if goal and evaluator.calls >= least and len(loop.rounds) > 1 and loop.expected_cov < goal:
            found = loop.estimate(goal)
            if (found.cov or 0) <= goal and not found.warnings:
                return found if target else _stopped_early(found)
        count = next_count(evaluator.calls, evaluator.remaining, rounds)
        count = min(count, max(evaluator.calls // 4, 2 * MULTIPLE)) if target else count
        is_ripe = evaluator.calls > DESCENT_FROM * min(began + budget, VAST_BUDGET // 100)
        count = (
            loop.run.whole_batches(min(count, largest)) if count < evaluator.remaining else count
        )
        count = min(count, loop.run.whole_batches(largest), evaluator.remaining)
        loop.advance(count, is_ripe and not evaluator.batch)
        rounds -= 1
    found = loop.estimate()
    return _stopped_early(found) if evaluator.remaining else found


def _stopped_early(found: Estimate) -> Estimate:
    return found.noted("The run stopped early, as more calls would hardly make it more precise.")
