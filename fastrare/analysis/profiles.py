"""Each output's quantiles from its median out to its limit, for the normal-quantile plot.

They come from subset simulation on the traced graph or on a surrogate, or from a subset run on g.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrare.analysis.run_record import RunRecord
from fastrare.backends import cpu
from fastrare.base.intervals import sigma_of
from fastrare.mcmc.on_models import descend_to_limit, distances_to_limit
from fastrare.results.curves import Profile
from fastrare.results.estimates import OutputModel, Strata

MOST_PROFILES = 8
BEYOND_FAILURES = 0.1  # of the failure probability: a surrogate has seen no call much further out
BULK, BULK_SAMPLES = (0.98, 0.9, 0.75, 0.5), 1000  # probabilities that plain samples give
LEAST_STRATUM = 15  # samples beyond a point

Rows = list[tuple[float, float]]  # distances to the limit, with their probabilities


@dataclass(frozen=True)
class _GraphModel:
    """A traced g as an `OutputModel`."""

    kernel: cpu.Kernel
    dim: int

    def predicted(self, points: np.ndarray, column: int) -> np.ndarray:
        return self.kernel(points)[:, column]


def find_profiles(
    record: RunRecord, failing: list[str], random: np.random.Generator
) -> list[Profile]:
    """The outputs in `failing` are the first to get one."""
    found, labels, graph = record.estimate, record.output_labels, record.graph
    sides = [
        (limit, end, sign)
        for limit in record.event.limits
        for end, sign in ((limit.below, 1), (limit.above, -1))
        if end is not None
    ]
    order = sorted(range(len(sides)), key=lambda i: labels[sides[i][0].column] not in failing)
    model = _GraphModel(cpu.Kernel(*graph), record.inputs.dim) if graph else found.surrogate
    profiles = []
    for index in order[:MOST_PROFILES]:
        limit, end, sign = sides[index]
        if limit.both:
            continue
        if model:
            rows = _by_descent(model, limit.column, end, sign, random)
            rows = [row for row in rows if graph or row[1] >= BEYOND_FAILURES * found.probability]
            basis = "the traced model" if graph else "the surrogate"
        elif found.strata and len(found.strata.sides) == len(sides):
            rows, basis = _from_strata(found.strata, index), "subset simulation"
        else:
            continue
        rows = [(distance, p) for distance, p in rows if abs(distance) < 1e299 and 0 < p < 1]
        side: Any = "below" if sign > 0 else "above"
        values, sigmas = [end + sign * d for d, _ in rows], [sigma_of(p) for _, p in rows]
        name = labels[limit.column]
        profiles.append(
            Profile(output=name, side=side, limit=end, values=values, sigmas=sigmas, basis=basis)
        )
    return [profile for profile in profiles if len(profile.values) > 1]


def _by_descent(
    model: OutputModel, column: int, end: float, sign: int, random: np.random.Generator
) -> Rows:
    plain = cpu.draw_normals(random, BULK_SAMPLES, model.dim)
    quantiles = np.quantile(distances_to_limit(model, column, end, sign, plain), BULK)
    rows = list(zip(quantiles.tolist(), BULK, strict=True))
    ladder = descend_to_limit(model, column, end, sign, random).ladder
    return rows + [(d, p) for d, p, _ in ladder if d < quantiles[-1] and p < BULK[-1]]


def _from_strata(strata: Strata, side: int) -> Rows:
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
