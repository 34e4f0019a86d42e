"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from fastrare.backends import cpu
from fastrare.design_points.search import find_design_points
from fastrare.design_points.surface import Surface
from fastrare.importance.lines import REFINEMENTS, ROOT_ERROR, failing_mass, refined, sides_along
from fastrare.importance.sampling import batch_sizes, from_sums
from fastrare.importance.second_opinion import cross_check, second_opinion
from fastrare.importance.weights import WeightSums
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

GRID = np.array([-1.5, -0.4, 0.4, 1.2, 3.0])  # about the design point
COST = len(GRID) + 1 + REFINEMENTS
HALVINGS = 10  # further refinements, where those are not enough


@dataclass(frozen=True)
class LineSampling(Method):
    """Integrates exactly along random lines that run toward the design points.

    With several design points, each direction covers the part of space that lies most along it.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 2000, fr.LineSampling(), rng=0)
        >>> round(result.sigma, 1)
        4.1

    References:
        Schuëller, Pradlwarter and Koutsourelakis (2004), A critical appraisal of reliability
        estimation procedures for high dimensions.
    """

    name = "line-sampling"
    least_budget = 100

    def _run(self, run: Run) -> Estimate:
        evaluator, random = run.evaluator, run.random
        opinion = second_opinion(run)
        with evaluator.limited(0.3 * evaluator.remaining):
            surface = Surface(run)
            points, complete, _ = find_design_points(surface, random, 8)
        if points:
            directions = np.array([point.direction for point in points])
            betas = np.clip([point.beta for point in points], -8, 30)
        elif opinion.failures:
            centre = opinion.failures.points.mean(axis=0)
            betas = np.array([np.linalg.norm(centre)])
            directions = centre[None] / betas
        else:
            return opinion
        odds = np.sqrt(ndtr(-betas))
        odds /= odds.sum()

        def draw(n: int, halvings: int, random: np.random.Generator) -> np.ndarray:
            chosen = random.choice(len(betas), n, p=odds)
            found = _line_masses(evaluator, directions, chosen, betas[chosen], halvings, random)
            return found / odds[chosen]

        sums, halvings = WeightSums(), _halvings_needed(draw, evaluator.remaining, random)
        for n in batch_sizes(evaluator, bool(run.target_cov), COST + halvings):
            masses = draw(n, halvings, random)
            sums = sums.add(np.log(masses[masses > 0]), n)
            if run.target_cov and sums.cov <= run.target_cov and sums.effective >= 30:
                break
        estimate = from_sums(sums, ROOT_ERROR) if sums.mean else upper_bound(1.0, "No line failed")
        if surface.ran_out and not complete and evaluator.rule.branch_count > 1:
            message = "The calls ran out before every limit had a direction, so the estimate may be too low."
            estimate = estimate.warned("missed-region", f"{message} Raise the budget.")
        return cross_check(estimate.noted(lines=sums.samples), opinion, unbiased=True)


def _halvings_needed(
    draw: Callable[[int, int, np.random.Generator], np.ndarray],
    calls: int,
    random: np.random.Generator,
) -> int:
    """Chords misplace a steep g's crossings, on every line alike. A few lines are tried both ways."""
    lines, seed = min(calls // (10 * (2 * COST + HALVINGS)), 16), random.integers(2**63)
    if not lines:
        return HALVINGS
    quick, careful = (draw(lines, more, np.random.default_rng(seed)) for more in (0, HALVINGS))
    return HALVINGS if np.abs(quick - careful).sum() > ROOT_ERROR * careful.sum() else 0


def _line_masses(
    evaluator: Evaluator,
    directions: np.ndarray,
    chosen: np.ndarray,
    betas: np.ndarray,
    halvings: int,
    random: np.random.Generator,
) -> np.ndarray:
    n, along = len(chosen), directions[chosen]
    z = cpu.draw_normals(random, n, evaluator.dim)
    z -= (z * along).sum(axis=1, keepdims=True) * along
    # Below this, another direction has the larger projection.
    gaps = np.maximum(1 - along @ directions.T, 1e-12)
    start = np.where(
        chosen[:, None] == np.arange(len(directions)), -np.inf, z @ directions.T / gaps
    )
    start = start.max(axis=1, keepdims=True)

    # Jitter turns the error of interpolation into noise, which the interval then includes.
    t = betas[:, None] + GRID + random.uniform(-0.4, 0.4, (n, 1))
    t = np.column_stack([np.minimum(np.maximum(start[:, 0], -t[:, -2]), t[:, 0] - 1), t])
    t, sides = refined(
        evaluator, z, along, t, sides_along(evaluator, z, along, t), halvings, _between
    )
    return failing_mass(evaluator.rule, t, sides, start, _between)


def _between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
