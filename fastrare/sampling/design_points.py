"""The points of the limit state that are locally nearest to the origin."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.evaluation.evaluator import Evaluator
from fastrare.evaluation.margin import LARGEST
from fastrare.kernels import cpu

TOLERANCE = 2e-3  # in standard deviations
ITERATIONS = 100
LONGEST_STEP = 8.0


@dataclass(frozen=True)
class DesignPoint:
    beta: float  # negative where the origin fails
    direction: np.ndarray  # a unit vector toward failure
    slope: float  # the length of the margin's gradient
    converged: bool

    @property
    def point(self) -> np.ndarray:
        return self.beta * self.direction

    def linear_margin(self, u: np.ndarray) -> np.ndarray:
        return self.slope * (self.beta - u @ self.direction)


def _inverse_hessian(pairs: list[tuple[np.ndarray, np.ndarray]], v: np.ndarray) -> np.ndarray:
    """The BFGS product from pairs of a step and a change in gradient, starting at the identity."""
    factors = []
    for s, y in reversed(pairs):
        factors.append(s @ v / (s @ y))
        v = v - factors[-1] * y
    for (s, y), factor in zip(pairs, reversed(factors), strict=True):
        v = v + (factor - y @ v / (s @ y)) * s
    return v


def search(evaluator: Evaluator, u: np.ndarray) -> DesignPoint | None:
    """Minimises |u| on the limit state by sequential quadratic programming.

    The first step is that of Hasofer, Lind, Rackwitz and Fiessler; later ones learn the curvature.
    """
    found = last = None
    pairs: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(ITERATIONS):
        if evaluator.remaining < evaluator.gradient_cost:
            break
        (margin,), (gradient,) = evaluator.margin_and_gradient(u[None])
        slope = math.hypot(*gradient)
        if not slope or abs(margin) >= LARGEST or abs(margin) / 1e12 > slope:
            break
        direction, gap = -gradient / slope, margin / slope
        beta = float(u @ direction + gap)
        aside = float(np.linalg.norm(u - (u @ direction) * direction))
        close = abs(gap) < TOLERANCE and aside < 10 * TOLERANCE * max(abs(beta), 1)
        if close:
            return DesignPoint(beta, direction, slope, True)
        radius = float(np.linalg.norm(u))
        if abs(gap) < 0.1 and radius and (found is None or radius < abs(found.beta)):
            signed = math.copysign(radius, beta)
            found = DesignPoint(signed, u / signed, slope, False)
        if last is not None:
            step = u - last[0]
            change = step + last[2] * (gradient - last[1])
            if step @ change > 0.1 * (step @ step):
                pairs.append((step, change))
        to_origin, along = _inverse_hessian(pairs, u), _inverse_hessian(pairs, direction)
        multiplier = (gap + direction @ to_origin) / (direction @ along)
        move = multiplier * along - to_origin
        last = u, gradient, multiplier / slope
        trial = _line_search(evaluator, u, move, abs(gap), slope, 2 * max(abs(multiplier), radius))
        if trial is not None:
            u = trial
        elif pairs:
            pairs, last = [], None
        else:
            break
    return found


def _line_search(
    evaluator: Evaluator, u: np.ndarray, move: np.ndarray, gap: float, slope: float, penalty: float
) -> np.ndarray | None:
    """A point along `move` at which |u|² / 2 + penalty × the gap to the limit state is lower."""
    length = float(np.linalg.norm(move))
    step = min(1.0, max(LONGEST_STEP, float(np.linalg.norm(u))) / length)
    while step * length > TOLERANCE / 10 and evaluator.remaining:
        trial = u + step * move
        new_gap = min(abs(evaluator.margin(trial[None])[0]), 1e12 * slope) / slope
        if trial @ trial / 2 + penalty * new_gap < u @ u / 2 + penalty * gap:
            return trial
        step /= 3
    return None


def find_design_points(
    evaluator: Evaluator, random: np.random.Generator, most: int
) -> tuple[list[DesignPoint], bool]:
    """Nearest first, and whether they explain every failure that was seen.

    Searches start at the origin, then at scouts that no point so far explains.
    """
    count = min(evaluator.remaining // 8, 120 if most > 1 else 8)
    scouts = np.vstack(
        [np.zeros(evaluator.dim), 2.5 * cpu.draw_normals(random, count, evaluator.dim)]
    )
    margins = evaluator.margin(scouts)
    points: list[DesignPoint] = []
    untried = np.abs(margins) < LARGEST
    start, wasted = 0, 0
    while wasted < 4 and len(points) < most:
        untried[start] = False
        point = search(evaluator, scouts[start])
        # The far side of a bounded region is no design point, nor is a stray search's end.
        if point and ((point.beta <= 0) != (margins[0] <= 0) or (points and not point.converged)):
            point = None
        twins = [p for p in points if point and p.direction @ point.direction > 0.97]
        if point is None or twins:
            wasted += 1
        if point and all(point.beta < twin.beta - 0.01 for twin in twins):
            points = [p for p in points if not any(p is twin for twin in twins)] + [point]
            if point.beta <= 0:
                return [point], True
            if evaluator.remaining and most > 1:  # symmetric designs fail in mirror images
                scouts = np.vstack([scouts, -point.point])
                margins = np.append(margins, evaluator.margin(scouts[-1:]))
                untried = np.append(untried, abs(margins[-1]) < LARGEST)
        unexplained = untried.copy()
        for p in points:
            unexplained &= margins < p.linear_margin(scouts) - 0.5 * p.slope
        if not unexplained.any():
            break
        start = int(np.flatnonzero(unexplained)[margins[unexplained].argmin()])
    points.sort(key=lambda p: p.beta)
    reach = points[0].beta ** 2 + 16 if points else 0.0  # beyond it a region adds under 0.1%
    strays = scouts[(margins <= 0) & ((scouts**2).sum(axis=1) < reach)]
    for p in points:
        strays = strays[p.linear_margin(strays) > p.slope]
    return [p for p in points if p.beta**2 < reach], not len(strays) and len(points) < max(most, 2)
