"""Levels of subset simulation for an event with several limits, chosen so that none hides another.

A level moves every limit outward by a distance of its own. These distances follow from each limit's
ranks among the samples, so a monotone change of an output does not change them. With many limits
there are too few samples for that. Those whose outputs are nearly normal then compete on one scale.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fastrare.mcmc.levels import Level
from fastrare.results.estimates import Strata
from fastrare.runtime.limit import LimitOfOutputs
from fastrare.runtime.margin import LARGEST, Margin, spread

ALWAYS_RANKED = 3  # limits
SAMPLES_A_LIMIT = 200  # of a level, for every limit to be ranked however many there are
LEAST_SEEDS = 2  # of a limit that only its ranks keep in the run
MILD_SKEW, MILD_TAILS = 0.3, 0.02  # as the log-deviation of a lognormal, and a cubic term
KEPT = 2000  # samples of a level, for the limits' distributions


@dataclass(frozen=True)
class _CommonScale:
    """Distances to the limits in standard deviations, if each output is a mildly skewed normal."""

    suited: np.ndarray  # which branches it suits
    middle: np.ndarray
    width: np.ndarray
    skew: np.ndarray  # positive where the tail stretches toward failure

    @classmethod
    def fit(cls, branches: np.ndarray) -> "_CommonScale":
        n = branches.shape[1]
        z = ndtri((np.arange(n) + 0.5) / n)
        ordered = np.sort(branches)
        middle = ordered[:, n // 2, None]
        scales = np.array([spread(row) for row in ordered])[:, None]
        hermite = np.column_stack([z**0, z, z**2 - 1, z**3 - 3 * z])
        scaled = np.clip(ordered - middle, -1e9 * scales, 1e9 * scales) / scales
        _, slope, square, cube = np.linalg.lstsq(hermite, scaled.T)[0]
        slope = np.maximum(slope, 1e-9)
        skew, noise = -2 * square / slope, 0.8 / math.sqrt(n)
        skew = np.where(np.abs(skew) > 3 * noise, skew, 1e-9)[:, None]
        width = slope[:, None] * scales
        mild = (np.abs(skew[:, 0]) < MILD_SKEW) & (np.abs(cube / slope) < MILD_TAILS + 2 * noise)
        in_reach = (1 + skew * middle / width > 0.15)[:, 0]
        return cls(mild & in_reach, middle, width, np.where((mild & in_reach)[:, None], skew, 1e-9))

    def _score(self, branches: np.ndarray | float) -> np.ndarray:
        bounded = np.clip(self.middle - branches, -1e8 * self.width, 1e8 * self.width)
        return -np.log1p(np.maximum(self.skew * bounded / self.width, -0.999)) / self.skew

    def distances(self, branches: np.ndarray) -> np.ndarray:
        return self._score(branches) - self._score(0.0)

    def branches_at(self, distance: float) -> np.ndarray:
        exponent = np.minimum(-self.skew * (distance + self._score(0.0)), 600)
        return (self.middle - self.width * np.expm1(exponent) / self.skew)[:, 0]


class _Relaxed:
    """A `Limit` with each branch's threshold moved outward. It keeps the distances of accepted points."""

    def __init__(self, limit: LimitOfOutputs) -> None:
        self.limit, self.dim = limit, limit.dim
        self.moved: np.ndarray | None = None  # on the first level, every point is accepted
        self.sides: list[np.ndarray] = []

    @property
    def remaining(self) -> int:
        return self.limit.remaining

    def margin(self, u: np.ndarray) -> np.ndarray:
        y = self.limit.outputs(u)
        rule = self.limit.rule
        if rule.branch_count == 1:
            return rule.finite(y)
        sides = rule.finite_distances(y)
        if self.moved is None:
            self.sides.append(sides)
            return np.zeros(len(u))
        margins = rule.joined(rule.branches(sides) - self.moved[:, None])
        self.sides.append(sides[:, margins <= 0])
        return margins


class RankedLevel(Level):
    """A level for an event with several limits.

    Its `margins` are ranks, but at most 0 where a sample fails. With one limit it is a `Level`.
    """

    def __init__(
        self, limit: LimitOfOutputs, random: np.random.Generator, componentwise: bool
    ) -> None:
        self._relaxed = _Relaxed(limit)
        super().__init__(self._relaxed, random, componentwise)
        self._common: _CommonScale | None = None
        self._ranked = np.empty(0, bool)
        self._history: list[np.ndarray] = []
        self._strata: list[Strata] = []
        self._probability = 1.0
        self.starved = False  # whether some limit had too few samples to be followed

    @property
    def _rule(self) -> Margin:
        return self._relaxed.limit.rule

    @property
    def _sides(self) -> np.ndarray:
        stored = self._relaxed.sides
        stored[:] = [np.hstack(stored)] if len(stored) > 1 else stored
        return stored[0][:, self._chains.where[: self.size]]

    @property
    def margins(self) -> np.ndarray:
        if self._rule.branch_count == 1:
            return super().margins
        branches = self._rule.branches(self._sides)
        own, common = self._ranks(branches)
        if self._rule.event.gate.is_series:
            ranks = np.minimum(own.min(axis=0), common)
        else:
            ranks = self._rule.joined(np.where(branches <= 0, 0.0, own))
        plain = self._rule.joined(branches)
        return np.where(plain <= 0, plain, np.minimum(ranks, LARGEST))

    def _ranks(self, branches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each branch's own, and those on the common scale, which is to give half of the seeds."""
        if self._relaxed.moved is None:
            self._divide(branches)
        inside = self._inside(branches)
        own = np.full(branches.shape, np.inf)
        for k in np.flatnonzero(self._ranked):
            own[k] = _rank(inside[k]) * self._ranked.sum()
        return own, _rank(self._on_common_scale(inside))

    def _inside(self, branches: np.ndarray) -> np.ndarray:
        """A limit is never moved out again, so a sample past where it stands is out of its running."""
        moved = self._relaxed.moved
        return branches if moved is None else np.where(branches <= moved[:, None], branches, np.inf)

    def _on_common_scale(self, branches: np.ndarray) -> np.ndarray:
        if self._common is None:
            return np.full(branches.shape[1], np.inf)
        distances = np.where(branches < np.inf, self._common.distances(branches), np.inf)
        return distances[self._common.suited].min(axis=0, initial=np.inf)

    def _divide(self, branches: np.ndarray) -> None:
        """Settles, on the first level, which branches are ranked and which are on the common scale."""
        count, n = branches.shape
        self._ranked, self._common, self.starved = np.ones(count, bool), None, False
        if count <= ALWAYS_RANKED or not self._rule.event.gate.is_series or n < 8:
            return
        common = self._common = _CommonScale.fit(branches)
        if n < SAMPLES_A_LIMIT * count:
            self._ranked = ~common.suited & (np.ptp(branches, axis=1) > 0)
        if self._ranked.sum() > n / 5:
            self._ranked[:], common.suited[:], self.starved = False, True, True

    @property
    def ranked_limits(self) -> int:
        return int(self._ranked.sum())

    def descend(self, samples: np.ndarray, threshold: float) -> float:
        if self._rule.branch_count == 1:
            return super().descend(samples, threshold)
        sides, relaxed = self._sides, self._relaxed
        branches = self._rule.branches(sides)
        own, common = self._ranks(branches)
        seeds = own <= threshold
        # Just short of the best sample that is left out: at the last one taken, it would be biased.
        first_out = np.where(seeds, LARGEST, branches).min(axis=1)
        moved = np.where(self._ranked, np.maximum(np.nextafter(first_out, 0), 0.0), 0.0)
        needy = (moved > 0) & (np.ptp(branches, axis=1) > 0)
        if self._common and (common <= threshold).any():
            distance = float(
                self._on_common_scale(self._inside(branches))[common <= threshold].max()
            )
            reach = np.where(self._common.suited, self._common.branches_at(distance + 1e-9), 0.0)
            moved, needy = np.maximum(moved, reach), needy & ~self._common.suited
        self.starved |= bool(needy.any() and np.median(seeds.sum(axis=1)[needy]) < LEAST_SEEDS)
        relaxed.moved = moved if relaxed.moved is None else np.minimum(moved, relaxed.moved)
        self._history.append(relaxed.moved)
        self._strata.append(self._stratum(np.delete(sides, samples, axis=1)))
        self._probability *= len(samples) / self.size
        super().descend(samples, 0.0)  # which puts `samples` in the order of the new chains
        relaxed.sides = [sides[:, samples]]
        return 1000 + math.log(self._probability)

    def _stratum(self, sides: np.ndarray) -> Strata:
        kept = sides[:, :: sides.shape[1] // KEPT + 1]
        mass = self._probability * sides.shape[1] / self.size
        return Strata(kept, np.full(kept.shape[1], mass / max(kept.shape[1], 1)))

    def strata(self) -> Strata | None:
        if self._rule.branch_count == 1:
            return None
        parts = [*self._strata, self._stratum(self._sides)]
        return Strata(
            np.hstack([p.sides for p in parts]), np.concatenate([p.weights for p in parts])
        )

    def levelling_off(self, thresholds: list[float]) -> bool:
        if not self._history:
            return super().levelling_off(thresholds)
        moving = [row.tolist() for row in np.array(self._history).T if 0 < row[-1] < row[0]]
        return bool(moving) and all(map(super().levelling_off, moving))


def _rank(values: np.ndarray) -> np.ndarray:
    """How many are at most as large, so that a plateau ranks with its last member."""
    ranks = np.searchsorted(np.sort(values), values, side="right")
    return np.where(values < np.inf, ranks, np.inf)
