"""The points of the failure region that are locally nearest to the origin.

Each cut set (sides that must all fail) is searched apart, so that no limit hides another.
"""

import math
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.design_points.surface import Cut, Surface
from fastrare.runtime.margin import LARGEST, spread

TOLERANCE = 2e-3  # in standard deviations
ITERATIONS = 100
LONGEST_STEP = 8.0
TRIAL_POINTS, START_SPREAD = 120, 2.5
MANY_POINTS, TRIALS_A_POINT = 10, 16  # design points, of which the first trials may not show all
MOST_WASTED = 4  # searches of one cut set that find nothing new
MOST_CUTS = 4096
BEYOND = 16  # in β²: a region this much further out than the nearest adds under 0.1%


@dataclass(frozen=True)
class DesignPoint:
    """A point of the limit surface that is locally nearest to the origin, with its planes."""

    beta: float  # negative where the origin fails
    direction: np.ndarray  # a unit vector toward failure
    converged: bool
    cut: Cut
    # Each side of the cut fails, to first order, where normal · u ≥ offset.
    normals: np.ndarray
    offsets: np.ndarray
    slopes: np.ndarray  # the length of each side's gradient
    shares: np.ndarray  # of each normal in `direction`; 0 for a side that is not reached
    resolution: float = 0.0

    @property
    def point(self) -> np.ndarray:
        return self.beta * self.direction

    def shortfall(self, u: np.ndarray) -> np.ndarray:
        """How far each point is from failing, to first order, in standard deviations."""
        return (self.offsets - u @ self.normals.T).max(axis=1)

    def shift(self, values: np.ndarray) -> np.ndarray:
        """How far the surface's `values` put the limit state along `direction`."""
        slopes = self.slopes[:, None]
        return self.shares @ (np.clip(values[list(self.cut)], -50 * slopes, 50 * slopes) / slopes)

    def tangents(self) -> np.ndarray:
        """Orthonormal rows along all the sides that are reached."""
        from scipy.linalg import null_space

        return null_space(np.vstack([self.direction, self.normals[self.shares > 0]]), 1e-3).T


class DesignPoints(NamedTuple):
    """All that a search found, and whether it was complete."""

    points: list[DesignPoint]  # the nearest first
    complete: bool  # whether they explain every failure that was seen
    always_fails: bool
    unexplained: (
        np.ndarray
    )  # failing points within reach that lie short of every design point's planes


def cut_sets(event: Event) -> list[Cut]:
    """Up to one more than MOST_CUTS."""
    ways: list[list[list[int]]] = []  # in which each limit can fail
    first = 0
    for limit in event.limits:
        sides = list(range(first, first := first + len(limit.signs)))
        ways.append([sides] if limit.both else [[side] for side in sides])
    if event.gate.is_series:
        return [way for each in ways for way in each]
    choices = (
        each for cut in event.gate.cut_sets(MOST_CUTS) for each in product(*(ways[k] for k in cut))
    )
    return [[side for way in each for side in way] for each in islice(choices, MOST_CUTS + 1)]


def _inverse_hessian(pairs: list[tuple[np.ndarray, np.ndarray]], v: np.ndarray) -> np.ndarray:
    """The BFGS product from pairs of a step and a change in gradient, starting at the identity."""
    factors = []
    for s, y in reversed(pairs):
        factors.append(s @ v / (s @ y))
        v = v - factors[-1] * y
    for (s, y), factor in zip(pairs, reversed(factors), strict=True):
        v = v + (factor - y @ v / (s @ y)) * s
    return v


def _multipliers(products: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Of a quadratic programme. One side must be met exactly, and several must each be passed."""
    if len(targets) == 1:
        return targets / products[0, 0]
    from scipy.optimize import nnls

    root = np.linalg.cholesky(
        (products + products.T) / 2 + 1e-11 * np.trace(products) * np.eye(len(targets))
    )
    return nnls(root.T, np.linalg.solve(root, targets), maxiter=100 * len(targets))[0]


def _violation(gaps: np.ndarray) -> float:
    return abs(float(gaps[0])) if len(gaps) == 1 else float(np.maximum(gaps, 0).max())


def _tangent_model(
    u: np.ndarray, cut: Cut, normals: np.ndarray, gaps: np.ndarray, slopes: np.ndarray
) -> DesignPoint:
    """The design point of the planes that touch the sides at `u`."""
    offsets = normals @ u + gaps
    if len(cut) == 1:
        return DesignPoint(
            float(offsets[0]), normals[0], True, cut, normals, offsets, slopes, np.ones(1)
        )
    multipliers = _multipliers(normals @ normals.T, offsets)
    if not (beta := float(np.linalg.norm(multipliers @ normals))):  # the origin fails
        nearest = np.eye(len(cut))[offsets.argmax()]
        return DesignPoint(0.0, nearest @ normals, True, cut, normals, offsets, slopes, nearest)
    shares = multipliers / beta
    return DesignPoint(beta, shares @ normals, True, cut, normals, offsets, slopes, shares)


def search(
    surface: Surface, cut: Cut, u: np.ndarray, farthest: float, random: np.random.Generator
) -> DesignPoint | None:
    """Minimises |u| on the limit state by sequential quadratic programming.

    The first step is that of Hasofer, Lind, Rackwitz and Fiessler; later ones learn the curvature.
    """
    found = last = None
    first = True
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    if surface.noise is None:
        surface.measure_noise(u, cut, random)
    # The last printed digit is another one at the limit, so noise is measured there again.
    remeasure = surface.noise is not None and bool(surface.noise.any())
    for _ in range(ITERATIONS):
        if (linear := surface.linearised(u, cut)) is None:
            break
        values, gradients = linear
        slopes = np.hypot.reduce(np.abs(gradients), axis=1)
        if (
            not slopes.all()
            or np.abs(values).max() >= LARGEST
            or (np.abs(values) / 1e12 > slopes).any()
        ):
            break
        normals, gaps = -gradients / slopes[:, None], values / slopes
        at_origin, first = first and not u.any(), False
        if at_origin and len(cut) == 1 and gaps[0] > 0:
            u = _first_step(surface, cut, normals[0], float(gaps[0]), values[0], farthest)
            if u.any():
                continue
        if remeasure and _violation(gaps) < 1:
            surface.measure_noise(u, cut, random)
            remeasure = False
            continue
        resolution = surface.resolution(cut, slopes)
        model = replace(_tangent_model(u, cut, normals, gaps, slopes), resolution=resolution)
        radius, miss = float(np.linalg.norm(u)), u - model.point
        along = float(miss @ model.direction)
        turn = max(10 * TOLERANCE, 3 * resolution * math.sqrt(surface.dim) / surface.step)
        close = max(abs(along), _violation(gaps)) < max(TOLERANCE, 4 * resolution)
        if close and np.linalg.norm(miss - along * model.direction) < turn * max(
            abs(model.beta), 1
        ):
            return model
        if _violation(gaps) < 0.1 and radius and (found is None or radius < abs(found.beta)):
            found = _unsettled(model, u)
        if last is not None:
            step = u - last[0]
            change = step + last[2] @ (gradients - last[1])
            if step @ change > 0.1 * (step @ step) and step @ step > (100 * resolution) ** 2:
                pairs.append((step, change))
        to_origin = _inverse_hessian(pairs, u)
        toward = np.array([_inverse_hessian(pairs, normal) for normal in normals])
        multipliers = _multipliers(normals @ toward.T, gaps + normals @ to_origin)
        last = u, gradients, multipliers / slopes
        penalty = 2 * max(float(np.abs(multipliers).sum()), radius)
        move = multipliers @ toward - to_origin
        trial = _line_search(surface, cut, u, move, _violation(gaps), slopes, penalty, farthest)
        if trial is not None:
            u = trial
        elif pairs:
            pairs, last = [], None
        else:
            break
    return found


def _first_step(
    surface: Surface, cut: Cut, direction: np.ndarray, gap: float, value: float, farthest: float
) -> np.ndarray:
    """Onto the limit along `direction`, or nowhere. Newton's method crawls on a skewed output, and
    pays a gradient for each step."""
    longest = min(LONGEST_STEP, farthest)
    for distance in dict.fromkeys((min(gap, longest), longest)):
        if surface.evaluator.remaining < 20:
            break
        end = surface.values(distance * direction[None])[cut[0], 0]
        if abs(end) < 0.01 * value and distance == gap:
            return distance * direction
        if end <= 0:
            return _crossing(surface, cut, 0 * direction, distance * direction, 12)
    return 0 * direction


def _unsettled(model: DesignPoint, u: np.ndarray) -> DesignPoint:
    """At a kink the gradient does not point at the origin, so the point itself gives the plane."""
    if len(model.cut) > 1:
        return replace(model, converged=False)
    beta = math.copysign(float(np.linalg.norm(u)), model.beta)
    return replace(
        model,
        beta=beta,
        direction=u / beta,
        normals=u[None] / beta,
        offsets=np.array([beta]),
        converged=False,
    )


def _line_search(
    surface: Surface,
    cut: Cut,
    u: np.ndarray,
    move: np.ndarray,
    violation: float,
    slopes: np.ndarray,
    penalty: float,
    farthest: float,
) -> np.ndarray | None:
    """A point along `move` at which |u|² / 2 + penalty × the gap to the limit state is lower."""
    length, radius = float(np.linalg.norm(move)), float(np.linalg.norm(u))
    step = min(1.0, max(LONGEST_STEP, radius) / max(length, 1e-300))
    while step * length > TOLERANCE / 10 and surface.evaluator.remaining:
        trial = u + step * move
        if np.linalg.norm(trial) <= max(farthest, radius):
            values = surface.values(trial[None])[list(cut), 0]
            new = _violation(np.clip(values, -1e12 * slopes, 1e12 * slopes) / slopes)
            if trial @ trial / 2 + penalty * new < u @ u / 2 + penalty * violation:
                return trial
        elif radius > farthest - 0.5:
            break
        step /= 3
    return None


def _crossing(
    surface: Surface, cut: Cut, safe: np.ndarray, failing: np.ndarray, halvings: int
) -> np.ndarray:
    """By bisection, which neither the outputs' scale nor their rounding can mislead."""
    for _ in range(min(halvings, surface.evaluator.remaining)):
        middle = (safe + failing) / 2
        if (surface.values(middle[None])[list(cut)] <= 0).all():
            failing = middle
        else:
            safe = middle
    return (safe + failing) / 2


def _on_the_step(surface: Surface, point: DesignPoint) -> DesignPoint:
    """A rounded output fails from the edge of its last digit, half a digit short of the limit."""
    if len(point.cut) > 1 or point.resolution < TOLERANCE / 10:
        return point
    reach = 8 * point.resolution * point.direction
    edge = _crossing(surface, point.cut, point.point - reach, point.point + reach, 6)
    beta = float(edge @ point.direction)
    return replace(point, beta=beta, offsets=np.array([beta]))


def find_design_points(
    surface: Surface,
    random: np.random.Generator,
    most: int,
    failures: np.ndarray | None = None,
    keeps_unsettled: bool = False,
) -> DesignPoints:
    """Up to `most` for each cut set, the likeliest first. Known `failures` are starts to try.

    A search that did not settle, as at a kink, gives a point on the limit that is no use as a plane.
    Beyond a cut set's first, such points are dropped unless it `keeps_unsettled` ones.
    """
    evaluator = surface.evaluator
    count = min(evaluator.remaining // 8, TRIAL_POINTS if most > 1 else 8)
    trials = np.vstack([np.zeros(surface.dim), _scattered(count, surface.dim, random)])
    if failures is not None:
        trials = np.vstack([trials, failures[: count // 2]])
    values = surface.values(trials)
    cuts = cut_sets(evaluator.rule.event)
    scaled = values / np.array([[spread(side)] for side in values]) if len(values) > 1 else values
    margins = [scaled[list(cut)].max(axis=0) for cut in cuts]
    failing = np.min(margins, axis=0) <= 0
    points: list[DesignPoint] = []
    complete = len(cuts) <= MOST_CUTS
    order = sorted(range(len(cuts)), key=lambda k: (-np.sum(margins[k] <= 0), margins[k].min()))
    for k in order:
        own = _of_cut(
            surface, cuts[k], trials, values, _reach(points), most, keeps_unsettled, random
        )
        complete &= len(own) < max(most, 2)
        points += own
        if surface.ran_out:
            complete &= k == order[-1] and bool(own)
            break
    reach = _reach(points)
    unexplained = trials[failing & (np.linalg.norm(trials, axis=1) < reach)]
    for point in points:
        unexplained = unexplained[point.shortfall(unexplained) > 1]
    near = sorted((point for point in points if point.beta < reach), key=lambda point: point.beta)
    return DesignPoints(near, complete and not len(unexplained), bool(failing.all()), unexplained)


def _scattered(count: int, dim: int, random: np.random.Generator) -> np.ndarray:
    return START_SPREAD * cpu.draw_normals(random, count, dim)


def _reach(points: list[DesignPoint]) -> float:
    return min((math.sqrt(max(point.beta, 0) ** 2 + BEYOND) for point in points), default=math.inf)


def _of_cut(
    surface: Surface,
    cut: Cut,
    trials: np.ndarray,
    values: np.ndarray,
    farthest: float,
    most: int,
    keeps_unsettled: bool,
    random: np.random.Generator,
) -> list[DesignPoint]:
    """Searches start at the origin, then at trial points that no point so far explains."""
    own = values[list(cut)]
    origin_fails = bool((own[:, 0] <= 0).all())
    untried = (np.abs(own) < LARGEST).all(axis=0)
    points: list[DesignPoint] = []
    start, wasted = 0, 0
    while wasted < MOST_WASTED and len(points) < most:
        untried[start], u = False, trials[start]
        if not origin_fails and (own[:, start] <= 0).all():
            u = _crossing(surface, cut, trials[0], u, 6)
        point = search(surface, cut, u, farthest + 1, random)
        # The far side of a bounded region is no design point, nor is the end of a search that wandered.
        wrong_side = point and (point.beta <= 0) != origin_fails and abs(point.beta) > TOLERANCE
        if point and (wrong_side or (points and not (point.converged or keeps_unsettled))):
            point = None
        twins = [p for p in points if point and p.direction @ point.direction > 0.97]
        if point is None or twins:
            wasted += 1
        if point and all(
            point.beta < twin.beta - max(0.01, 8 * point.resolution) for twin in twins
        ):
            points = [p for p in points if not any(p is twin for twin in twins)] + [point]
            if point.beta <= 0:
                points = [point]
                break
            if surface.evaluator.remaining and most > 1:  # symmetric designs fail in mirror images
                trials = np.vstack([trials, -point.point])
                own = np.hstack([own, surface.values(trials[-1:])[list(cut)]])
                untried = np.append(untried, np.abs(own[:, -1]).max() < LARGEST)
        start = _next_start(trials, own, untried, points, farthest < math.inf)
        if start < 0 and MANY_POINTS <= len(points) < most:
            count = min(TRIALS_A_POINT * len(points), surface.evaluator.remaining // 2)
            if count:
                trials = np.vstack([trials, _scattered(count, surface.dim, random)])
                own = np.hstack([own, surface.values(trials[-count:])[list(cut)]])
                untried = np.append(untried, (np.abs(own[:, -count:]) < LARGEST).all(axis=0))
                start = _next_start(trials, own, untried, points, farthest < math.inf)
        if start < 0:
            break
    return [_on_the_step(surface, point) for point in points]


def _next_start(
    trials: np.ndarray,
    own: np.ndarray,
    untried: np.ndarray,
    points: list[DesignPoint],
    others_found: bool,
) -> int:
    """The nearest trial point that fails where no plane has it fail, or else one that is nearer to failing
    than the planes say. −1 if there is none, or if the cut seems far beyond others."""
    fails, unexplained, closer = (own <= 0).all(axis=0), untried.copy(), untried.copy()
    for point in points:
        shortfall, slopes = point.shortfall(trials), point.slopes[:, None]
        unexplained &= shortfall > 0.5
        closer &= (own < slopes * (shortfall - 0.5)).all(axis=0)
    if (unexplained & fails).any():
        return int(np.where(unexplained & fails, (trials**2).sum(axis=1), np.inf).argmin())
    if not closer.any() or (others_found and not points):
        return -1
    ranks = np.argsort(np.argsort(own)).max(axis=0)
    return int(np.where(closer, ranks, np.inf).argmin())
