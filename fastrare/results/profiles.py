"""Each output's quantiles from its median out to its limit, for the normal-quantile plot."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from fastrare.backends import cpu
from fastrare.results.estimates import StandIn, Strata

SAMPLES, LEAST_SAMPLES, MOST_VALUES = 1200, 200, 60_000  # the last is of the normals in one move
LEVEL, MOVES, ACCEPTED = 0.25, 3, 0.35  # as in subset simulation
RAREST = 1e-16
BULK = 0.98, 0.9, 0.75, 0.5  # probabilities that the first level gives too
LEAST_STRATUM = 15  # samples beyond a point


@dataclass(frozen=True, kw_only=True)
class Profile:
    """`output` is `side` each of `values` with the probability of that many `sigmas`, roughly."""

    output: str
    side: Literal["below", "above"]
    limit: float
    values: list[float]
    sigmas: list[float]
    basis: str  # in words


@dataclass(frozen=True)
class GraphStandIn:
    kernel: cpu.Kernel
    dim: int

    def foretold(self, points: np.ndarray, column: int) -> np.ndarray:
        return self.kernel(points)[:, column]


def by_descent(
    stand_in: StandIn, column: int, end: float, sign: int, random: np.random.Generator
) -> list[tuple[float, float]]:
    """Distances to the limit, with their probabilities."""

    def distances(points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(
            sign * (stand_in.foretold(points, column) - end), nan=1e300, posinf=1e300, neginf=-1e300
        )

    size = int(np.clip(MOST_VALUES / stand_in.dim, LEAST_SAMPLES, SAMPLES))
    points, step, mass = cpu.draw_normals(random, size, stand_in.dim), 0.6, 1.0
    values = distances(points)
    rows = [(float(np.quantile(values, share)), share) for share in BULK]
    while mass > RAREST and rows[-1][0] > 0:
        level = float(np.quantile(values, LEVEL))
        if level >= rows[-1][0] or len(kept := np.flatnonzero(values <= level)) > 0.9 * size:
            break
        mass *= len(kept) / size
        rows.append((level, mass))
        parents = np.resize(random.permutation(kept), size)
        points, values = points[parents], values[parents]
        for _ in range(MOVES):
            moved = math.sqrt(1 - step**2) * points + step * cpu.draw_normals(random, *points.shape)
            there = distances(moved)
            accepted = there <= level
            points[accepted], values[accepted] = moved[accepted], there[accepted]
            step = min(step * math.exp(2 * (accepted.mean() - ACCEPTED)), 0.95)
    return rows


def from_strata(strata: Strata, side: int) -> list[tuple[float, float]]:
    order = np.argsort(strata.sides[side])
    distances, masses = (
        strata.sides[side][order],
        np.cumsum(strata.weights[order]) / strata.weights.sum(),
    )
    if len(order) <= LEAST_STRATUM or masses[LEAST_STRATUM] >= BULK[-1]:
        return []
    wanted = [*BULK[:-1], *np.geomspace(BULK[-1], masses[LEAST_STRATUM], 12)]
    rows = np.unique(np.minimum(np.searchsorted(masses, wanted), len(order) - 2))[::-1]
    return list(zip(distances[rows].tolist(), masses[rows].tolist(), strict=True))


def as_profile(
    output: str, end: float, sign: int, rows: list[tuple[float, float]], basis: str
) -> Profile:
    side: Any = "below" if sign > 0 else "above"
    rows = [(distance, p) for distance, p in rows if abs(distance) < 1e299 and 0 < p < 1]
    values, sigmas = (
        [end + sign * distance for distance, _ in rows],
        [-NormalDist().inv_cdf(p) for _, p in rows],
    )
    return Profile(output=output, side=side, limit=end, values=values, sigmas=sigmas, basis=basis)
