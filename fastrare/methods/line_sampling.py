"""Line sampling (Koutsourelakis, Pradlwarter and Schuëller, 2004)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from fastrare.backends import cpu
from fastrare.design_points.search import DesignPoints, find_design_points
from fastrare.design_points.surface import Surface
from fastrare.importance.far_search import with_far_search
from fastrare.importance.lines import REFINEMENTS, ROOT_ERROR, failing_mass, refined, sides_along
from fastrare.importance.pilot import allowing_for, cross_check, pilot_run
from fastrare.importance.sampling import batch_sizes, from_sums
from fastrare.importance.stepped_over import (
    allowing_for_stepped_over,
    are_held_safe,
    share_stepped_over,
)
from fastrare.importance.unknown_modes import find_unknown_modes
from fastrare.importance.weights import WeightSums
from fastrare.mcmc.subset import simulate
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

GRID = np.array([-1.5, -0.4, 0.4, 1.2, 3.0])  # about the design point
COST = len(GRID) + 1 + REFINEMENTS
FEW_POINTS, MOST_DIRECTIONS = 2, 64  # the second for each cut set
MOST_TURNS, RAGGED_SHARE = 2, 0.03  # of g along a line; of the probability, on lines with more
SHORTEST_STEP = 0.02  # along a line, for telling a turn of g from its noise
MODES_SHARE = 0.2  # of the calls that are left: the most for modes that the search left out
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
        return with_far_search(run, lambda: _along_lines(run, pilot_run(run)))


@dataclass(frozen=True)
class Lines:
    """The directions that lines take, each with its design point's distance."""

    directions: np.ndarray
    betas: np.ndarray

    @property
    def odds(self) -> np.ndarray:
        roots = np.sqrt(ndtr(-self.betas))
        return roots / roots.sum()

    def draw(
        self, evaluator: Evaluator, n: int, halvings: int, random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each of `n` lines, and how often g was seen to turn along it."""
        chosen = random.choice(len(self.betas), n, p=self.odds)
        through = cpu.draw_normals(random, n, evaluator.dim)
        t, sides, start = self._scanned(evaluator, through, chosen, halvings, random)
        masses = failing_mass(evaluator.rule, t, sides, start, _between)
        return masses / self.odds[chosen], _turns(t, sides).max(axis=0)

    def hold_safe(
        self, evaluator: Evaluator, halvings: int, random: np.random.Generator, u: np.ndarray
    ) -> np.ndarray:
        """What the scan of the line through each point makes of it."""
        along = u @ self.directions.T
        t, sides, _ = self._scanned(evaluator, u, along.argmax(axis=1), halvings, random)
        return are_held_safe(evaluator.rule, t, sides, along.max(axis=1))

    def _scanned(
        self,
        evaluator: Evaluator,
        through: np.ndarray,
        chosen: np.ndarray,
        halvings: int,
        random: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places of each line's calls, the sides there, and where its direction's part starts."""
        along = self.directions[chosen]
        z = through - (through * along).sum(axis=1, keepdims=True) * along
        # Below this, another direction has the larger projection.
        gaps = np.maximum(1 - along @ self.directions.T, 1e-12)
        is_own = chosen[:, None] == np.arange(len(self.betas))
        start = np.where(is_own, -np.inf, z @ self.directions.T / gaps).max(axis=1, keepdims=True)

        # Jitter turns the error of interpolation into noise, which the interval then includes.
        t = self.betas[chosen, None] + GRID + random.uniform(-0.4, 0.4, (len(z), 1))
        t = np.column_stack([np.minimum(np.maximum(start[:, 0], -t[:, -2]), t[:, 0] - 1), t])
        sides = sides_along(evaluator, z, along, t)
        return *refined(evaluator, z, along, t, sides, halvings, _between), start

    def out_of_reach(self, u: np.ndarray, probability: float, n: int) -> np.ndarray:
        """Where one line would outweigh a third of `n` others, so that hardly any is drawn."""
        along, usual = u @ self.directions.T, max(probability, float(ndtr(-self.betas).sum()))
        return ndtr(-along.max(axis=1)) / self.odds[along.argmax(axis=1)] > usual * max(n, 3) / 3


def _along_lines(run: Run, pilot: Estimate) -> Estimate:
    evaluator, random = run.evaluator, run.random
    starts = random.permutation(pilot.failures.points) if pilot.failures else None
    with evaluator.limited(0.3 * evaluator.remaining):
        surface = Surface(run)
        searched = find_design_points(
            surface, random, MOST_DIRECTIONS, starts, keeps_unsettled=True
        )
    if searched.points:
        directions = np.array([point.direction for point in searched.points])
        lines = Lines(directions, np.clip([point.beta for point in searched.points], -8, 30))
    elif pilot.failures:
        centre = pilot.failures.points.mean(axis=0)
        lines = Lines(centre[None] / np.linalg.norm(centre), np.array([np.linalg.norm(centre)]))
    elif pilot.interval and pilot.interval[1] > 1 / max(evaluator.remaining, 1):
        note = "The pilot run found no failure to aim lines at, so this is subset simulation."
        return simulate(evaluator, random, run.target_cov).noted(note)
    else:
        return pilot

    lines, may_be_more = _with_unknown_modes(run, lines, pilot)
    found, count = _sampled(run, lines, pilot)
    found = replace(found, design_points=lines.directions * lines.betas[:, None])
    is_unreached = partial(lines.out_of_reach, probability=found.probability, n=count)
    if may_be_more or (surface.ran_out and _may_have_more(searched, evaluator.rule.branch_count)):
        message = (
            "The calls ran out before every mode had a direction, so the estimate may be too low."
        )
        found = found.warned("missed-region", f"{message} Raise the budget.")
    elif sum(not point.converged for point in searched.points) > FEW_POINTS:
        message = "The limit has many corners, and some may lack a direction, so the estimate may be too low."
        found = found.warned("missed-region", f"{message} Use `auto`.")
    elif searched.points and is_unreached(searched.unexplained).any():
        message = "g also fails where no direction leads, so the estimate may be too low."
        found = found.warned("missed-region", f"{message} Use `auto`.")
    return allowing_for(cross_check(found, pilot, unbiased=True), pilot, is_unreached)


def _with_unknown_modes(run: Run, lines: Lines, pilot: Estimate) -> tuple[Lines, bool]:
    """With a direction for each mode that the search left out, and whether there may be more."""
    evaluator = run.evaluator
    if not (pilot.failures and pilot.probability and len(pilot.ladder) > 1):
        return lines, False
    count = evaluator.remaining // COST
    is_unreached = partial(lines.out_of_reach, probability=pilot.probability, n=count)
    with evaluator.limited(MODES_SHARE * evaluator.remaining):
        centres, may_be_more = find_unknown_modes(
            evaluator, is_unreached, pilot.probability, pilot.failures, run.random
        )
    betas = np.linalg.norm(centres, axis=1)
    directions = np.vstack([lines.directions, centres / betas[:, None]])
    return Lines(directions, np.append(lines.betas, betas)), may_be_more


def _may_have_more(searched: DesignPoints, branches: int) -> bool:
    """Of a search that was cut short. Few settled points are seldom the first of many."""
    is_plain = len(searched.points) <= FEW_POINTS and all(
        point.converged for point in searched.points
    )
    return not is_plain or (branches > 1 and not searched.complete)


def _sampled(run: Run, lines: Lines, pilot: Estimate) -> tuple[Estimate, int]:
    """The estimate from the rest of the budget, and the number of its lines."""
    evaluator = run.evaluator
    sums, ragged, halvings = WeightSums(), 0.0, _halvings_needed(run, lines)
    hold_safe = partial(lines.hold_safe, evaluator, halvings, run.random)
    stepped_over = share_stepped_over(run, pilot, hold_safe, COST + halvings)
    for n in batch_sizes(evaluator, bool(run.target_cov), COST + halvings):
        weights, turns = lines.draw(evaluator, n, halvings, run.random)
        sums = sums.add(np.log(weights[weights > 0]), n)
        ragged += weights @ (turns > MOST_TURNS)
        if run.target_cov and sums.cov <= run.target_cov and sums.effective >= 30:
            break
    found = from_sums(sums, ROOT_ERROR) if sums.mean else upper_bound(1.0, "No line failed")
    if ragged > RAGGED_SHARE * sums.mean * sums.samples:
        message = (
            "g goes up and down along many lines, and a few calls on each may miss its crossings."
        )
        found = found.warned("poor-fit", f"{message} Use `auto`.")
    else:
        found = allowing_for_stepped_over(found, stepped_over)
    return found.noted(lines=sums.samples), sums.samples


def _halvings_needed(run: Run, lines: Lines) -> int:
    """Chords misplace a steep g's crossings, on every line alike. A few lines are tried both ways."""
    count = min(run.evaluator.remaining // (10 * (2 * COST + HALVINGS)), 16)
    seed = run.random.integers(2**63)
    if not count:
        return HALVINGS
    quick, careful = (
        lines.draw(run.evaluator, count, more, np.random.default_rng(seed))[0]
        for more in (0, HALVINGS)
    )
    return HALVINGS if np.abs(quick - careful).sum() > ROOT_ERROR * careful.sum() else 0


def _turns(t: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """How often each side turns from falling to rising or back, on each line."""
    is_long = np.diff(t) > SHORTEST_STEP
    last_long = np.maximum.accumulate(np.arange(t.shape[1] - 1) * is_long, axis=1)
    signs = np.sign(np.take_along_axis(np.diff(sides), last_long[None], 2))
    return (signs[..., 1:] * signs[..., :-1] < 0).sum(axis=2)


def _between(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
