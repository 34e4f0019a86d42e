"""The second-order reliability method."""

from dataclasses import dataclass

import numpy as np

from fastrare.evaluation.evaluator import Evaluator
from fastrare.methods.form import FORM
from fastrare.sampling.design_points import DesignPoint

STEP = 0.02


@dataclass(frozen=True, kw_only=True)
class SORM(FORM):
    """Replaces the limit state by a paraboloid at each of up to `design_points` points."""

    name = "sorm"
    _basis = "the curvatures at the design points"

    def _curvature(self, evaluator: Evaluator, point: DesignPoint) -> np.ndarray | None:
        dim = evaluator.dim
        needed = 2 * (dim - 1) if evaluator.gradient_source else dim * (dim - 1) + 1
        if dim == 1:
            return np.zeros((1, 1))
        if needed > evaluator.remaining:
            return None
        tangents = np.linalg.qr(point.direction[:, None], mode="complete")[0][:, 1:].T
        steps = STEP * tangents
        if evaluator.gradient_source:
            _, gradients = evaluator.margin_and_gradient(point.point + np.vstack([steps, -steps]))
            hessian = np.subtract(*np.split(gradients, 2)) @ tangents.T / (2 * STEP)
        else:
            centre = evaluator.margin(point.point[None])[0]
            second = np.zeros((dim - 1, dim - 1))  # along steps[i] + steps[j]
            for i in range(dim - 1):
                moves = steps[i] + steps[: i + 1]
                ends = evaluator.margin(point.point + np.vstack([moves, -moves])) - centre
                second[i, : i + 1] = second[: i + 1, i] = np.add(*np.split(ends, 2)) / STEP**2
            diagonal = np.diag(second) / 4
            hessian = (second - diagonal - diagonal[:, None]) / 2
        return tangents.T @ (hessian + hessian.T) @ tangents / (2 * point.slope)
