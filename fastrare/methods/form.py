"""The first-order reliability method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from fastrare.arguments import whole
from fastrare.evaluation.evaluator import Evaluator
from fastrare.kernels import cpu
from fastrare.methods.base import Method, Run
from fastrare.sampling.design_points import DesignPoint, find_design_points
from fastrare.sampling.estimates import Estimate, approximation

PROBES = 24


@dataclass(frozen=True, kw_only=True)
class FORM(Method):
    """Replaces the limit state by its tangent planes at up to `design_points` points."""

    design_points: int = 8

    name = "form"
    least_budget = 2
    _basis = "the tangent planes at the design points"

    def __post_init__(self) -> None:
        whole("design_points", self.design_points, most=1000)

    def _curvature(self, evaluator: Evaluator, point: DesignPoint) -> np.ndarray | None:
        """The second derivatives of the limit state in the tangent plane, if they are used."""
        return None

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        points, complete = find_design_points(evaluator, run.random, int(self.design_points))
        if not points:
            return approximation(0.0, self._basis).warned(
                "no-design-point",
                "No point of the limit state was found, so this 0 means nothing: g is flat or has "
                'no root where the searches started, or the budget ran out. Try method="subset".',
            )
        curvatures = [self._curvature(evaluator, point) for point in points]
        masses = np.array([_mass(*pair) for pair in zip(points, curvatures, strict=True)])
        masses *= _own_shares(points, run.random)
        estimate = approximation(min(masses.sum(), 1.0), self._basis)
        estimate = estimate.noted(
            f"Gradients came from {evaluator.gradient_source or 'differences, counted as calls'}.",
            **_describe(evaluator, points, masses / max(masses.sum(), 1e-300)),
        )
        if self.name == "sorm" and any(curvature is None for curvature in curvatures):
            message = "Too few calls were left for the curvatures, so this is FORM's answer."
            estimate = estimate.warned("budget-too-small", message)
        if not all(point.converged for point in points):
            message = (
                "A search for a design point did not settle: g may have a kink or noise there."
            )
            estimate = estimate.warned("not-converged", message)
        if not complete:
            message = f"There seem to be more design points than the {len(points)} that were found."
            estimate = estimate.warned("missed-region", message)
        if doubt := _doubt(evaluator, points[0], curvatures[0], run.random):
            estimate = estimate.warned("poor-fit", f"{doubt} Check it with a sampling method.")
        return estimate


def _mass(point: DesignPoint, curvature: np.ndarray | None) -> float:
    """Φ(−β), with Hohenbichler and Rackwitz's factor for curvature."""
    beta, side = abs(point.beta), 1 if point.beta >= 0 else -1
    log_tail = log_ndtr(-beta)
    if curvature is not None:
        hazard = np.exp(-beta * beta / 2 - log_tail) / np.sqrt(2 * np.pi)
        factors = 1 + side * hazard * np.linalg.eigvalsh(curvature)
        log_tail -= np.log(np.maximum(factors, 0.02)).sum() / 2
    tail = float(np.exp(min(log_tail, 0.0)))
    return tail if side > 0 else 1 - tail


def _own_shares(points: Sequence[DesignPoint], random: np.random.Generator) -> np.ndarray:
    """The part of each half space that counts once overlaps are shared out. It costs no call."""
    if len(points) == 1:
        return np.ones(1)
    directions, betas = np.array([p.direction for p in points]), np.array([p.beta for p in points])
    cosines = directions @ directions.T
    along = random.multivariate_normal(np.zeros(len(points)), cosines, 4000, check_valid="ignore")
    shares = []
    for i, beta in enumerate(betas):
        depth = -ndtri_exp(log_ndtr(-beta) - random.standard_exponential(len(along)))
        inside = along + np.outer(depth - along[:, i], cosines[i]) >= betas
        shares.append(np.mean(1 / np.maximum(inside.sum(axis=1), 1)))
    return np.array(shares)


def _describe(evaluator: Evaluator, points: Sequence[DesignPoint], shares: Any) -> dict[str, Any]:
    inputs = evaluator.state.inputs
    factors = np.array([inputs.importance(point.direction) for point in points])
    physical = inputs.physical(np.array([point.point for point in points]))

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(inputs.names, values.tolist(), strict=True))

    listed = [
        {"beta": p.beta, "share": float(share), "point": by_name(x), "importance": by_name(own)}
        for p, share, x, own in zip(points, shares, physical, factors, strict=True)
    ]
    return {"design_points": listed, "importance": by_name(shares @ factors)}


def _doubt(
    evaluator: Evaluator,
    point: DesignPoint,
    curvature: np.ndarray | None,
    random: np.random.Generator,
) -> str | None:
    """Compares the model with g around the main design point, and just behind it."""
    if evaluator.remaining <= PROBES:
        return "No calls were left to compare the approximation with g."
    z = cpu.draw_normals(random, PROBES, evaluator.dim)
    z -= np.outer(z @ point.direction, point.direction)
    behind = point.point + point.direction * 1.5 / max(point.beta, 1)
    margins = evaluator.margin(np.vstack([point.point + z, behind]))
    if margins[-1] > 0:
        return "The failure region is thinner than the half space that stands for it."
    modelled = np.zeros(PROBES)
    if curvature is not None:
        modelled = ((z @ curvature) * z).sum(axis=1) / 2
        if 1 + point.beta * np.linalg.eigvalsh(curvature)[0] < 0.1:
            return "The limit state curves around the origin, where the formula does not hold."
    shifts = np.clip(margins[:-1], -50 * point.slope, 50 * point.slope) / point.slope
    found, expected = (ndtr(-point.beta - shift).mean() for shift in (shifts, modelled))
    if not 0.75 * expected <= found <= 1.33 * expected:
        return "g departs from the approximation around the design point."
    return None
