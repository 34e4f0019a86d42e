"""Directional simulation (Bjerager, 1988; Ditlevsen, Melchers and Gluver, 1990)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtr, chdtrc, chdtri

from fastrare.backends import cpu
from fastrare.importance.lines import REFINEMENTS, ROOT_ERROR, failing_mass, refined, sides_along
from fastrare.importance.pilot import cross_check, pilot_run
from fastrare.importance.sampling import batch_sizes, from_sums
from fastrare.importance.stepped_over import (
    allowing_for_stepped_over,
    are_held_safe,
    share_stepped_over,
)
from fastrare.importance.weights import WeightSums
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

SCANS = 4, 16, 64  # points of a ray: the fewest that step over no known failures
NEGLIGIBLE = 0.01  # a share of those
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
        pilot = pilot_run(run)
        farthest = float(chdtri(dim, LEFT_OUT * (pilot.probability or UNKNOWN))) ** 0.5
        origin = np.zeros((1, dim))
        at_origin = sides_along(evaluator, origin, origin, np.zeros((1, 1)))
        # With no failure to check it against, the coarsest scan is not trusted.
        for scanned in SCANS if pilot.failures else SCANS[1:]:
            rays = Rays(evaluator, at_origin, farthest, scanned)
            hold_safe = partial(rays.hold_safe, random=run.random)
            if (missed := share_stepped_over(run, pilot, hold_safe, rays.cost)) <= NEGLIGIBLE:
                break
        sums = WeightSums()
        for n in batch_sizes(evaluator, bool(run.target_cov), rays.cost):
            masses = rays.masses(n, run.random)
            sums = sums.add(np.log(masses[masses > 0]), n)
            if run.target_cov and sums.cov <= run.target_cov and sums.effective >= 30:
                break
        estimate = from_sums(sums, ROOT_ERROR) if sums.mean else upper_bound(1.0, "No ray failed")
        estimate = allowing_for_stepped_over(estimate, missed)
        return cross_check(estimate.noted(directions=sums.samples), pilot, unbiased=True)


@dataclass(frozen=True, eq=False)
class Rays:
    """How g is scanned along a ray."""

    evaluator: Evaluator
    at_origin: np.ndarray  # the distance to each limit
    farthest: float
    scanned: int  # points, beside the origin

    @property
    def cost(self) -> int:
        return self.scanned + REFINEMENTS + HALVINGS

    def masses(self, n: int, random: np.random.Generator) -> np.ndarray:
        """The failing probability along each of `n` random rays."""
        along = cpu.draw_normals(random, n, self.evaluator.dim)
        masses = np.zeros(n)
        for rows, t, sides in self._scans(along, random):
            start = np.zeros((len(rows), 1))
            masses[rows] = failing_mass(self.evaluator.rule, t, sides, start, self._between)
        return masses

    def hold_safe(self, points: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """What the scan of the ray through each point makes of it."""
        radii, safe = np.linalg.norm(points, axis=1), np.zeros(len(points), bool)
        for rows, t, sides in self._scans(points, random):
            safe[rows] = are_held_safe(self.evaluator.rule, t, sides, radii[rows])
        return safe

    def _scans(
        self, toward: np.ndarray, random: np.random.Generator
    ) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Rows, radii and sides: of all the rays, and then refined, of those that cross a limit."""
        evaluator, n, scanned = self.evaluator, len(toward), self.scanned
        along, origins = toward / np.linalg.norm(toward, axis=1, keepdims=True), 0 * toward
        # Jitter lets some rays meet a region that is thinner than a step.
        t = self.farthest * (np.arange(1, scanned + 1) - random.uniform(0, 1, (n, 1)))
        t /= scanned - 0.5
        t[:, -1] = np.maximum(t[:, -1], self.farthest)
        sides = sides_along(evaluator, origins, along, t)
        sides = np.concatenate([self.at_origin.repeat(n, 1), sides], 2)
        t = np.column_stack([np.zeros(n), t])
        yield np.arange(n), t, sides
        if len(rows := np.flatnonzero(np.diff(sides <= 0).any(axis=(0, 2)))):
            lines = origins[rows], along[rows], t[rows], sides[:, rows]
            yield rows, *refined(evaluator, *lines, HALVINGS, self._between)

    def _between(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        dim = self.evaluator.dim
        outer = chdtrc(dim, low**2) - chdtrc(dim, high**2)
        return np.where(low**2 > dim, outer, chdtr(dim, high**2) - chdtr(dim, low**2))
