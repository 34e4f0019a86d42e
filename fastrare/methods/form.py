"""The first-order reliability method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr

from fastrare.backends import cpu
from fastrare.base.arguments import optional, positive, whole
from fastrare.design_points import polyhedra
from fastrare.design_points.search import DesignPoint, find_design_points
from fastrare.design_points.surface import Surface
from fastrare.inputs.discrete import conditions
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, approximation
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal.replay import Following
from fastrare.runtime.run import Run

PROBES = 24
NEGLIGIBLE = 0.002  # of the probability: what the values of discrete inputs that are left may have
LEAST_GRADIENTS = 12  # that each set of their values gets the calls for
WARNINGS = {
    "no-design-point": "No point of the limit state was found, so this 0 means nothing: g is flat or "
    'has no root where the searches started, or the budget ran out. Try method="subset".',
    "budget-too-small": "Too few calls were left for the curvatures, so this is FORM's answer.",
    "not-converged": "A search for a design point did not settle: g may have a kink or noise there.",
    "missed-region": "There seem to be more design points than those that were found.",
}


@dataclass
class _Analysis:
    """The design points and the first-order probability.

    Of the continuous inputs, at one set of values of the discrete ones.
    """

    surface: Surface
    probability: float = 0.0
    points: list[DesignPoint] = field(default_factory=list)
    masses: np.ndarray = field(default_factory=lambda: np.empty(0))
    curvature: np.ndarray | None = None  # at the first point
    codes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class FORM(Method):
    """The first-order reliability method: an approximation with no interval.

    It finds the likeliest failing points, and replaces the limit state by its tangent planes there.
    A parallel system is the intersection of its outputs' planes, and discrete inputs are taken
    value by value.

    Args:
        design_points: The most that are sought for each limit.
        step: That of finite differences, in standard deviations. By default exact gradients are
            used where there are any, and else a step that suits the noise in the outputs.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 200, fr.FORM(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Hasofer and Lind (1974), Exact and invariant second-moment code format. Der Kiureghian and
        Dakessian (1998), Multiple design points in first and second-order reliability.
    """

    design_points: int = 8
    step: float | None = None

    name = "form"
    least_budget = 2
    following = Following.SAME_POINTS
    _basis = "the tangent planes at the design points"

    def __post_init__(self) -> None:
        whole("design_points", self.design_points, most=1000)
        optional(positive, self, "step")

    def _curvature(self, surface: Surface, point: DesignPoint) -> np.ndarray | None:
        """The second derivatives of the limit state in the tangent plane, if they are used."""
        return None

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        cases = conditions(evaluator.state.inputs)
        done: list[tuple[float, _Analysis]] = []
        total, untried = 0.0, np.cumsum([chance for chance, _ in cases][::-1])[::-1]
        for (chance, fixed), rest in zip(cases, untried, strict=True):
            if rest < NEGLIGIBLE * total or not evaluator.remaining:
                break
            share = evaluator.remaining / min(len(cases) - len(done), 40)
            with evaluator.limited(max(share, LEAST_GRADIENTS * (evaluator.dim + 1))):
                done.append((chance, self._analysis(Surface(run, self.step, fixed), run.random)))
            total += chance * done[-1][1].probability
        estimate = self._judged(done, total, run.random)
        if len(done) < len(cases) and (rest := untried[len(done)]) >= NEGLIGIBLE * total:
            message = f"Discrete values with a probability of {rest:.2g} got no calls."
            return estimate.warned("budget-too-small", message)
        return estimate

    def _analysis(self, surface: Surface, random: np.random.Generator) -> _Analysis:
        if not surface.dim:
            fails = surface.evaluator.margin(surface.embedded(np.empty((1, 0))))[0] <= 0
            return _Analysis(surface, float(fails))
        points, complete, always_fails, _ = find_design_points(
            surface, random, int(self.design_points)
        )
        if not points:
            return _Analysis(
                surface,
                float(always_fails),
                codes=[] if complete or always_fails else ["missed-region"],
            )
        curvatures = [self._curvature(surface, point) for point in points]
        drawn = [polyhedra.draw(point, random) for point in points]
        masses = np.array([_mass(*each) for each in zip(points, drawn, curvatures, strict=True)])
        masses *= polyhedra.own_shares(points, drawn, random)
        doubts = {
            "budget-too-small": self.name == "sorm" and any(each is None for each in curvatures),
            "not-converged": not all(p.converged for p in points) or drawn[0].cov > 0.05,
            "missed-region": not complete,
        }
        codes = [code for code, holds in doubts.items() if holds]
        return _Analysis(surface, min(masses.sum(), 1.0), points, masses, curvatures[0], codes)

    def _judged(
        self, done: list[tuple[float, _Analysis]], total: float, random: np.random.Generator
    ) -> Estimate:
        estimate = approximation(min(total, 1.0), self._basis)
        if not total:
            return estimate.warned("no-design-point", WARNINGS["no-design-point"])
        # A case without a design point could hold any share of its own chance.
        weighty = [
            analysis
            for chance, analysis in done
            if chance * (analysis.probability if analysis.points else 1.0) > 0.01 * total
        ]
        for code in dict.fromkeys(code for analysis in weighty for code in analysis.codes):
            estimate = estimate.warned(code, WARNINGS[code])
        if not (searched := [pair for pair in done if pair[1].points]):
            return estimate
        main = max(searched, key=lambda pair: pair[0] * pair[1].probability)[1]
        surface = main.surface
        source = (
            surface.source or f"differences, counted as calls, with a step of {surface.step:.2g}"
        )
        estimate = estimate.noted(
            f"Gradients came from {source}.", **_describe(surface.evaluator, searched, total)
        )
        estimate = replace(estimate, design_points=surface.embedded(main.points[0].point[None]))
        if doubt := _doubt(surface, main.points[0], main.curvature, random):
            estimate = estimate.warned("poor-fit", f"{doubt} Check it with a sampling method.")
        return estimate


def _mass(point: DesignPoint, drawn: polyhedra.Drawn, curvature: np.ndarray | None) -> float:
    """That of the tangent planes, with Hohenbichler and Rackwitz's factor for curvature."""
    beta, side = abs(point.beta), 1 if point.beta >= 0 else -1
    log_factor = 0.0
    if curvature is not None and (beta or len(point.cut) == 1):
        hazard = np.exp(-beta * beta / 2 - log_ndtr(-beta)) / np.sqrt(2 * np.pi)
        factors = 1 + side * hazard * np.linalg.eigvalsh(curvature)
        log_factor = -np.log(np.maximum(factors, 0.02)).sum() / 2
    if len(point.cut) > 1:
        return min(float(drawn.weights.mean() * np.exp(min(log_factor, 700))), 1.0)
    tail = float(np.exp(min(log_ndtr(-beta) + log_factor, 0.0)))
    return tail if side > 0 else 1 - tail


def _describe(
    evaluator: Evaluator, searched: Sequence[tuple[float, _Analysis]], total: float
) -> dict[str, Any]:
    inputs = evaluator.state.inputs

    def by_name(values: np.ndarray) -> dict[str, float]:
        return dict(zip(inputs.names, values.tolist(), strict=True))

    listed, importance = [], np.zeros(len(inputs.names))
    for chance, analysis in searched:
        for point, mass in zip(analysis.points, analysis.masses, strict=True):
            direction, share = np.zeros(evaluator.dim), float(chance * mass / total)
            direction[analysis.surface.free] = point.direction
            own = inputs.importance(direction)
            x = inputs.physical(analysis.surface.embedded(point.point[None]))[0]
            listed.append(
                {
                    "beta": point.beta,
                    "share": share,
                    "point": by_name(x),
                    "importance": by_name(own),
                }
            )
            importance += share * own
    return {"design_points": listed, "importance": by_name(importance / (importance.sum() or 1.0))}


def _doubt(
    surface: Surface, point: DesignPoint, curvature: np.ndarray | None, random: np.random.Generator
) -> str | None:
    """Compares the model with g around the main design point, and just behind it."""
    if len(point.cut) == 1:
        inside = point.point[None] + point.direction * 1.5 / max(point.beta, 1)
    else:
        inside = polyhedra.draw(point, random).points(PROBES, random)
    if surface.evaluator.remaining < PROBES + len(inside):
        return "No calls were left to compare the approximation with g."
    tangents = point.tangents()
    z = cpu.draw_normals(random, PROBES, surface.dim) @ tangents.T @ tangents
    values = surface.values(np.vstack([point.point + z, inside]))
    failing = (values[list(point.cut), PROBES:] <= 0).all(axis=0).mean()
    if failing < (0.5 if curvature is None else 0.2):
        return "The failure region is thinner than the planes that stand for it."
    modelled = np.zeros(PROBES)
    if curvature is not None:
        modelled = ((z @ curvature) * z).sum(axis=1) / 2
        if 1 + point.beta * np.linalg.eigvalsh(curvature)[0] < 0.1:
            return "The limit state curves around the origin, where the formula does not hold."
    if len(point.cut) > 1 and not point.beta:  # the origin is no point of the limit state
        return None
    shifts = point.shift(values[:, :PROBES])
    found, expected = (ndtr(-point.beta - shift).mean() for shift in (shifts, modelled))
    allowed = 1.33 * np.exp(3 * abs(point.beta) * point.resolution)
    if not expected / allowed <= found <= expected * allowed:
        return "g departs from the approximation around the design point."
    return None
