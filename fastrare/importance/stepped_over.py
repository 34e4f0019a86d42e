"""Checks a scan along lines against known failures, as its calls can step over a band of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fastrare.results.estimates import Estimate
from fastrare.runtime.margin import Margin
from fastrare.runtime.run import Run

CHECK_SHARE, MOST_CHECKED = 0.08, 200  # lines: of the calls that are left, and at most
MOST_STEPPED_OVER = 0.05  # with no warning


def are_held_safe(rule: Margin, t: np.ndarray, sides: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether `failing_mass` leaves out one place on each line."""
    there = [[np.interp(*line) for line in zip(places, t, side, strict=True)] for side in sides]
    return rule.combine(np.array(there)) > 0


def share_stepped_over(
    run: Run, pilot: Estimate, hold_safe: Callable[[np.ndarray], np.ndarray], cost: int
) -> float:
    """Of the pilot run's failures, and so of the probability. A line takes `cost` calls."""
    count = min(int(CHECK_SHARE * run.evaluator.remaining / cost), MOST_CHECKED)
    if not (count and pilot.failures):
        return 0.0
    points = run.random.choice(pilot.failures.points, count, p=pilot.failures.weights)
    return float(hold_safe(points).mean())


def allowing_for_stepped_over(estimate: Estimate, share: float) -> Estimate:
    if share > MOST_STEPPED_OVER:
        return estimate.warned(
            "poor-fit",
            f"g goes up and down along the lines, whose calls step over {share:.0%} of the failures "
            "that a short run of subset simulation found. The estimate is probably too low. "
            "Use `auto`.",
        )
    if not estimate.interval:
        return estimate
    low, high = estimate.interval
    return replace(estimate, interval=(low, min(high / (1 - share), 1.0)))
