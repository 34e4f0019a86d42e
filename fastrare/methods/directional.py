"""Directional simulation (Bjerager, 1988; Ditlevsen, Melchers and Gluver, 1990)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri

from fastrare.backends import cpu
from fastrare.importance.lines import REFINEMENTS, ROOT_ERROR, failing_mass, refined, sides_along
from fastrare.importance.sampling import batch_sizes, from_sums
from fastrare.importance.second_opinion import cross_check, second_opinion
from fastrare.importance.weights import WeightSums
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

SCANNED = 4  # points of a ray, beside the origin
HALVINGS = 4  # of a crossing's bracket, after the chords
LEFT_OUT = 1e-4  # the share of the probability that may lie beyond the last point of a ray
UNKNOWN = 1e-12  # the probability to scan for where subset simulation saw no failure


@dataclass(frozen=True)
class Directional(Method):
    """Integrates exactly along rays from the origin, in random directions.

    It needs no design point, and finds every mode alike. With more than about ten inputs, too few
    rays meet a rare failure.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 10_000, fr.Directional(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Bjerager (1988), Probability integration by directional simulation.
    """

    name = "directional"
    least_budget = 100

    def _run(self, run: Run) -> Estimate:
        evaluator, dim = run.evaluator, run.evaluator.dim
        opinion = second_opinion(run)
        farthest = float(chdtri(dim, LEFT_OUT * (opinion.probability or UNKNOWN))) ** 0.5
        origin = np.zeros((1, dim))
        at_origin = sides_along(evaluator, origin, origin, np.zeros((1, 1)))
        sums = WeightSums()
        for n in batch_sizes(evaluator, bool(run.target_cov), SCANNED + REFINEMENTS + HALVINGS):
            masses = _ray_masses(evaluator, at_origin, farthest, n, run.random)
            sums = sums.add(np.log(masses[masses > 0]), n)
            if run.target_cov and sums.cov <= run.target_cov and sums.effective >= 30:
                break
        estimate = from_sums(sums, ROOT_ERROR) if sums.mean else upper_bound(1.0, "No ray failed")
        return cross_check(estimate.noted(directions=sums.samples), opinion, unbiased=True)


def _ray_masses(
    evaluator: Evaluator,
    at_origin: np.ndarray,
    farthest: float,
    n: int,
    random: np.random.Generator,
) -> np.ndarray:
    dim = evaluator.dim

    def between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        outer = chdtrc(dim, low**2) - chdtrc(dim, high**2)
        return np.where(low**2 > dim, outer, chdtr(dim, high**2) - chdtr(dim, low**2))

    along = cpu.draw_normals(random, n, dim)
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    # Jitter lets some rays meet a region that is thinner than a step.
    t = farthest * (np.arange(1, SCANNED + 1) - random.uniform(0, 1, (n, 1))) / (SCANNED - 0.5)
    t[:, -1] = np.maximum(t[:, -1], farthest)
    origins = np.zeros((n, dim))
    sides = np.concatenate([at_origin.repeat(n, 1), sides_along(evaluator, origins, along, t)], 2)
    t, start = np.column_stack([np.zeros(n), t]), np.zeros((n, 1))
    masses = failing_mass(evaluator.rule, t, sides, start, between)
    if len(rows := np.flatnonzero(np.diff(sides <= 0).any(axis=(0, 2)))):
        lines = origins[rows], along[rows]
        t, sides = refined(evaluator, *lines, t[rows], sides[:, rows], HALVINGS, between)
        masses[rows] = failing_mass(evaluator.rule, t, sides, start[rows], between)
    return masses
