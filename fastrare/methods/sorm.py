"""The second-order reliability method."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.design_points.search import DesignPoint
from fastrare.design_points.surface import Surface
from fastrare.methods.form import FORM

STEP, LONGEST_STEP = 0.02, 0.75  # in standard deviations
CURVATURE_ERROR = 0.005  # relative: what noise may add to the probability


@dataclass(frozen=True, kw_only=True)
class SORM(FORM):
    """The second-order reliability method: an approximation with no interval.

    It finds FORM's design points, and measures the curvatures there. The limit state is then
    replaced by a paraboloid at each.

    Args:
        design_points: The most that are sought for each limit.
        step: That of finite differences, in standard deviations. By default exact gradients are
            used where there are any, and else a step that suits the noise in the outputs.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 200, fr.SORM(), rng=0)
        >>> round(result.sigma, 1)
        4.1

    References:
        Breitung (1989), Asymptotic approximations for probability integrals.
    """

    name = "sorm"
    _basis = "the curvatures at the design points"

    def _curvature(self, surface: Surface, point: DesignPoint) -> np.ndarray | None:
        tangents = point.tangents()
        count = len(tangents)
        if not count:
            return np.zeros((surface.dim, surface.dim))
        if (2 * count if surface.source else count * (count + 1) + 1) > surface.evaluator.remaining:
            return None
        hessian = (_by_gradients if surface.source else _by_values)(surface, point, tangents)
        return tangents.T @ (hessian + hessian.T) @ tangents / 2


def _by_gradients(surface: Surface, point: DesignPoint, tangents: np.ndarray) -> np.ndarray:
    def gradient(u: np.ndarray) -> np.ndarray:
        linear = surface.linearised(u, point.cut)
        if linear is None:
            raise RuntimeError("the calls for the curvatures were counted beforehand")
        return (point.shares / point.slopes) @ linear[1]

    changes = [
        gradient(point.point + step) - gradient(point.point - step) for step in STEP * tangents
    ]
    return np.array(changes) @ tangents.T / (2 * STEP)


def _by_values(surface: Surface, point: DesignPoint, tangents: np.ndarray) -> np.ndarray:
    """Noise enters a second difference over the step's square, so it needs a long step."""
    count = len(tangents)
    wanted = math.sqrt(point.resolution * max(point.beta, 1) * count / CURVATURE_ERROR)
    step = min(max(STEP, wanted), LONGEST_STEP)
    centre = point.shift(surface.values(point.point[None]))[0]
    second = np.zeros((count, count))  # along tangents[i] + tangents[j]
    for i in range(count):
        moves = step * (tangents[i] + tangents[: i + 1])
        ends = point.shift(surface.values(point.point + np.vstack([moves, -moves]))) - centre
        second[i, : i + 1] = second[: i + 1, i] = np.add(*np.split(ends, 2)) / step**2
    diagonal = np.diag(second) / 4
    return (second - diagonal - diagonal[:, None]) / 2
