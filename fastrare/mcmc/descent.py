"""One run of subset simulation: level after level, down to the failure region."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from fastrare.mcmc.levels import Level
from fastrare.mcmc.ranks import RankedLevel
from fastrare.mcmc.selection import count_at_most, order_statistic, select
from fastrare.results.estimates import Failures, Point, Strata
from fastrare.runtime.limit import Limit, LimitOfOutputs

RAREST = 1e-40  # the probability at which a descent gives up
PLATEAU_SEEDS = 200  # enough to go on from, below a plateau

# The calls that a level should have, given its threshold and the calls that remain.
Sizes = Callable[[float, int], float]


@dataclass(frozen=True)
class Descent:
    """The outcome of one run: its levels, its probability with its variance, and its failures."""

    probability: float  # of failure; if `failures` is None, an upper bound on it
    variance: float  # relative
    freedom: float
    thresholds: list[float]
    level_probabilities: list[float]
    level_variances: list[float]
    first_size: int
    failures: Failures | None
    hits: int = 0
    largest_family: float = 0.0  # the share of the hits that descend from one first sample
    stopped: str = ""  # why, where it found no failure
    nearest: np.ndarray | None = None  # where it found none: points of the last level
    is_stuck: bool = False  # more calls would not help
    # Where there are several limits:
    strata: Strata | None = None
    ranked_limits: int = 0
    starved: bool = False

    @property
    def ladder(self) -> tuple[Point, ...]:
        """Each level's threshold, probability and CoV, with the failure region last if it was reached."""
        covs = np.sqrt(self.level_variances).tolist()
        levels = list(zip(self.thresholds, self.level_probabilities, covs, strict=True))
        if self.failures:
            levels.append((0.0, self.probability, math.sqrt(self.variance)))
        return tuple(levels)


def descend(
    limit: Limit,
    random: np.random.Generator,
    sizes: Sizes,
    *,
    p0: float = 0.1,
    componentwise: bool = False,
    spare: int = 0,
    keep: int = 1000,
    rarest: float = RAREST,
) -> Descent:
    """Beyond its size a level may take `spare` calls: to get off a plateau or, if last, for precision."""
    source = cast(LimitOfOutputs, limit)
    if not hasattr(limit, "outputs") or (source.has_rule and source.rule.branch_count == 1):
        return _descend(
            Level(limit, random, componentwise), limit, random, sizes, p0, spare, keep, rarest
        )
    level = RankedLevel(source, random, componentwise)
    found = _descend(level, limit, random, sizes, p0, spare, keep, rarest)
    return replace(
        found, strata=level.strata(), ranked_limits=level.ranked_limits, starved=level.starved
    )


def _descend(
    level: Level,
    limit: Limit,
    random: np.random.Generator,
    sizes: Sizes,
    p0: float,
    spare: int,
    keep: int,
    rarest: float,
) -> Descent:
    probability = 1.0
    thresholds: list[float] = []
    reached: list[float] = []
    variances: list[float] = []
    within = 0.0  # the variance if levels were independent
    first_size = 0

    def bound(why: str, is_stuck: bool = False) -> Descent:
        # 3.7 / n is the exact bound for independent samples; a chain counts as one.
        upper = (
            probability * math.exp(3 * math.sqrt(within)) * min(1.0, 3.69 / max(level.chains, 1))
        )
        return Descent(
            upper,
            math.inf,
            0,
            thresholds,
            reached,
            variances,
            first_size,
            None,
            stopped=why,
            nearest=level.points(np.arange(level.size)[-keep:]),
            is_stuck=is_stuck,
        )

    while True:
        wanted = sizes(thresholds[-1] if thresholds else math.inf, limit.remaining)
        level.grow(min(max(int(wanted), 1), limit.remaining))
        threshold = _threshold(level, limit, p0, spare)
        first_size = first_size or level.size
        if threshold is None:
            out = "the budget ran out" if not limit.remaining else "g is flat there"
            return bound(f"No sample failed, and {out}")
        inside, variance = select(level.margins, threshold, level.chains)
        probability *= len(inside) / level.size
        within += variance
        # Samples with different roots are independent, so this sees all correlation, between levels too.
        second, fourth, largest = level.families(inside, first_size)
        variance = max(within, (second - 1 / first_size) / max(1 - second, 0.2), 0.0)
        if threshold <= 0:
            break
        reached.append(probability)
        variances.append(variance)
        thresholds.append(level.descend(inside, threshold))
        if probability < rarest or level.levelling_off(thresholds):
            return bound("No sample failed, and the margin levels off short of the limit", True)

    kept = inside if len(inside) <= keep else random.choice(inside, keep, False)
    ancestors = level.roots(kept) if thresholds else None
    failures = Failures.equal(level.points(kept), level.margins[kept], ancestors)
    return Descent(
        probability,
        variance,
        second**2 / fourth,
        thresholds,
        reached,
        variances,
        first_size,
        failures,
        len(inside),
        largest,
    )


def _threshold(level: Level, limit: Limit, p0: float, spare: int) -> float | None:
    """The next threshold, 0 on the last level, or None if no sample is better than the rest."""
    spare = whole_spare = min(spare, limit.remaining)
    while True:
        margins, rank = level.margins, max(round(p0 * level.size), 1) - 1
        threshold = order_statistic(margins, rank)
        failing, inside = count_at_most(margins, 0.0), count_at_most(margins, threshold)
        if failing >= 0.5 * p0 * level.size or (failing and not limit.remaining):
            level.grow(spare)
            return 0.0
        if not limit.remaining:
            return None
        if inside <= (1 + p0) / 2 * level.size:
            return max(threshold, 0.0)

        # A plateau gives no direction, so only more samples of this level can find its edge.
        lower = margins[margins < threshold]
        going_on = len(lower) > failing
        more = min(level.size, spare - int(0.3 * whole_spare) * going_on)
        if more <= 0 or (going_on and len(lower) >= PLATEAU_SEEDS):
            return max(float(lower.max()), 0.0) if len(lower) else None
        level.grow(more)
        spare -= more
