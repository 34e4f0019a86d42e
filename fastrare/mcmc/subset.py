"""Subset simulation within a budget: a pilot finds the depth, and runs are sized to fit it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fastrare.mcmc.descent import Descent, descend
from fastrare.results.estimates import Estimate, Failures, from_count, from_moments, upper_bound
from fastrare.runtime.limit import Limit
from fastrare.runtime.margin import LARGEST, Margin

LEVEL_VALUES = 2**26  # coordinates in one level; beyond this, runs are repeated
UNSEEN_FAMILIES = 2
LEAST_PILOT = 50
SEEDS_A_LIMIT, LARGEST_P0 = 8, 0.3


def simulate(
    limit: Limit,
    random: np.random.Generator,
    target_cov: float | None = None,
    *,
    p0: float = 0.1,
    componentwise: bool = False,
    keep: int = 1000,
) -> Estimate:
    run = partial(descend, limit, random, p0=p0, componentwise=componentwise, keep=keep)
    budget, largest = limit.remaining, max(LEVEL_VALUES // (limit.dim + 8), 1000)
    if budget < 30 * LEAST_PILOT:  # too little for a pilot
        return pooled([run(lambda _, left: max(budget / 8, 10), spare=budget)], [1])
    size = min(max(budget // 150, LEAST_PILOT, int(5 / p0)), 300 if target_cov else 1000)
    end = 0.6 * budget
    pilot = run(lambda _, left: size if left > end else left / 4)
    if pilot.is_stuck and not pilot.failures:
        # A pilot's few chains may all have settled in one basin.
        pilot = run(lambda *_: 10 * size)
    if pilot.is_stuck or limit.remaining < size:
        return pooled([pilot], [1])

    logs = np.log([*pilot.level_probabilities[::-1], 1.0])
    knots = np.array([*pilot.thresholds[::-1], 1e300])

    def levels_left(threshold: float) -> float:
        here = float(np.interp(threshold, knots, logs))
        depth = (math.log(pilot.probability) - here) / math.log(p0)
        return max(depth, 1.0) + (0.4 if pilot.failures else 2.0)

    # Each limit that is followed by its ranks needs seeds of its own.
    wanted_share = SEEDS_A_LIMIT * pilot.ranked_limits * levels_left(math.inf) / limit.remaining
    p0 = max(p0, min(2 * wanted_share, LARGEST_P0))
    run = partial(run, p0=p0)
    depth = levels_left(math.inf)
    runs: list[Descent] = []
    costs: list[int] = []
    wanted = depth**2 * 2.5 * (1 - p0) / p0 / target_cov**2 if target_cov else math.inf
    while True:
        before = limit.remaining
        calls = min(max(wanted, 10 * size), largest * depth)
        reserved = int(before - calls) if before > 1.3 * calls else 0

        def sizes(
            threshold: float, left: int, reserved: int = reserved, calls: float = calls
        ) -> float:
            share = (left - reserved) / levels_left(threshold)
            return max(share, calls / depth) if reserved else max(share, min(left, size))

        spare = before
        if reserved:
            spare = 0 if pilot.failures else int(calls / depth)
        runs.append(run(sizes, spare=min(spare, largest)))
        costs.append(before - limit.remaining)
        estimate = pooled(runs, costs)
        cov = estimate.cov or 0.0
        if runs[-1].is_stuck or limit.remaining < costs[-1] / 4:
            break
        if target_cov:
            if cov <= target_cov:
                break
            wanted = sum(costs) * min(max(1.1 * (cov / target_cov) ** 2 - 1, 0.3), 10)
    if not estimate.probability and pilot.failures:
        return pooled([pilot], [1])
    first = budget - limit.remaining - sum(costs), pilot.probability, math.sqrt(pilot.variance)
    return replace(estimate, convergence=(first,)) if pilot.failures else estimate


def pooled(runs: list[Descent], costs: list[int]) -> Estimate:
    """Independent runs as one estimate, each weighted by its calls."""
    # A run that was cut short says nothing, unlike one that looked and found no failure.
    pairs = [(r, c) for r, c in zip(runs, costs, strict=True) if r.failures or not r.thresholds]
    found = [run for run, _ in pairs if run.failures]
    if len(pairs) == len(runs) and not any(run.thresholds for run in runs):
        samples = sum(run.first_size for run in runs)
        return from_count(sum(run.hits for run in runs), samples, _largest(found))
    if not found:
        best = min(runs, key=lambda run: run.probability)
        return replace(
            upper_bound(best.probability, best.stopped), ladder=best.ladder, strata=best.strata
        )
    total = sum(cost for _, cost in pairs)
    parts = np.array([run.probability * cost / total for run, cost in pairs if run.failures])
    variances = (parts / parts.sum()) ** 2 * [run.variance for run in found]
    variance = float(variances.sum())
    freedom = variance**2 / max(float(variances**2 @ [1 / run.freedom for run in found]), 1e-300)
    estimate = from_moments(
        float(parts.sum()), math.sqrt(variance), freedom, failures=_largest(found)
    ).noted(thresholds=found[-1].thresholds, level_probabilities=found[-1].level_probabilities)
    # A mode that early levels hardly lead to rests on a few large families, and a run that drew
    # too few of them also shows too little variance.
    unseen = UNSEEN_FAMILIES * max(parts * [run.largest_family for run in found])
    low, high = estimate.interval or (0.0, 1.0)
    estimate = replace(estimate, interval=(low, min(high + float(unseen), 1.0)))
    estimate = replace(estimate, ladder=found[-1].ladder, strata=found[-1].strata)
    if found[-1].starved:
        message = "The levels were too small to follow every limit, so the estimate may be too low."
        estimate = estimate.warned("missed-region", f"{message} Raise the budget.")
    if variance > 1:
        message = "The failing samples descend from too few first ones for a sound interval."
        return estimate.warned("few-ancestors", f"{message} Raise the budget.")
    return estimate


def _largest(runs: list[Descent]) -> Failures | None:
    return max(runs, key=lambda run: run.hits).failures if runs else None


def with_thresholds(found: Estimate, rule: Margin) -> Estimate:
    """Of a run on several limits, with the margins under `rule` that have its levels' probabilities."""
    if not (found.strata and found.probability and found.ladder):
        return found
    sides, weights = found.strata
    with np.errstate(over="ignore"):
        margins = np.clip(rule.combine(rule.scaled(sides)), -LARGEST, LARGEST)
    order = np.argsort(margins)
    _, probabilities, covs = np.array(found.ladder)[:-1].T
    thresholds = margins[order][np.searchsorted(np.cumsum(weights[order])[:-1], probabilities)]
    kept = (thresholds > 0) & (np.diff(thresholds, prepend=np.inf) < 0)
    levels = zip(*(part[kept].tolist() for part in (thresholds, probabilities, covs)), strict=True)
    return replace(found, ladder=(*levels, found.ladder[-1])).noted(
        thresholds=thresholds[kept].tolist(), level_probabilities=probabilities[kept].tolist()
    )
