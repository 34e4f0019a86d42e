"""DNF: experimental design by normalising flows, for a g that allows about a hundred calls."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri

from fastrare.base.arguments import one_of, optional, positive, whole
from fastrare.base.errors import InputError
from fastrare.flows.limit_posterior import Region, sample_limit_state
from fastrare.methods.base import Method
from fastrare.methods.monte_carlo import latin_hypercube
from fastrare.results.estimates import Estimate, approximation
from fastrare.runtime.run import Run
from fastrare.surrogates.operator import FourierOperator
from fastrare.surrogates.small_data import SmallDataFit

CRITERIA = "nfbd", "nfbd-fg", "nfbd-ag", "lhs"
MOST_CALLS = 1000
ROUNDS = 16


@dataclass(frozen=True, kw_only=True)
class DNF(Method):
    """Designs about a hundred calls with a flow, and reports a surrogate's own probability.

    It fits a surrogate G, trains a flow on exp(−|G| / λ), calls g at the flow's samples, and
    repeats. The result is an approximation with no interval.

    Args:
        criterion: "nfbd" takes the flow's samples as they come, "nfbd-fg" only those farther than
            `spacing` from all calls, and "nfbd-ag" lets the spacing grow where inputs are unlikely.
            "lhs" spends all calls on one Latin hypercube.
        surrogate: "network", or "fno" for a Fourier neural operator, which needs torch.
        field: For "fno": maps (n, inputs) to the (n, rows, columns) that they describe.
        initial: The first calls.
        batch: The calls of a round.
        spacing: In standard deviations.
        scale: λ, in units of g's typical size.
        box: The flow keeps to |u| ≤ box. By default it keeps to the inputs' density, widened.
        tolerance: It stops once two estimates in a row differ by less than this share.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 60, fr.DNF(), rng=0)
        >>> round(result.sigma)
        4

    References:
        The DNF preprint, on designing experiments for failure probabilities with a deep network and
        normalising flows.
    """

    criterion: Literal["nfbd", "nfbd-fg", "nfbd-ag", "lhs"] = "nfbd-ag"
    surrogate: Literal["network", "fno"] = "network"
    field: Callable[[np.ndarray], Any] | None = None
    initial: int | None = None
    batch: int | None = None
    spacing: float = 0.4
    scale: float = 0.05
    box: float | None = None
    tolerance: float | None = None

    name = "dnf"
    least_budget = 10

    def __post_init__(self) -> None:
        one_of("criterion", self.criterion, CRITERIA)
        one_of("surrogate", self.surrogate, ("network", "fno"))
        optional(whole, self, "initial", "batch")
        optional(positive, self, "spacing", "scale", "box", "tolerance")
        if (self.surrogate == "fno") != callable(self.field):
            raise InputError('surrogate="fno" and a function field= go together.')

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        budget = min(evaluator.remaining, MOST_CALLS)
        initial = min(self.initial or min(max(budget // 4, dim + 2), budget // 2), budget)
        initial = budget if self.criterion == "lhs" else initial
        cube = latin_hypercube(initial, dim, random)
        points = self.box * (2 * cube - 1) if self.box else (1 + 2.2 / dim**0.5) * ndtri(cube)
        return self._refined(run, points, evaluator.outputs(points), budget)

    def _refined(self, run: Run, points: np.ndarray, outputs: np.ndarray, budget: int) -> Estimate:
        """Adds calls to these until there are `budget` of them."""
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        batch = self.batch or -(-(budget - len(points)) // ROUNDS)
        fit = SmallDataFit(evaluator.rule, points, outputs, self._operator(run, points, outputs))
        history: list[float] = []
        surprises: list[float] = []
        while True:
            surrogate = fit.update(points, outputs, random, last=len(points) >= budget)
            history.append(surrogate.probability(random, 15_000))
            if len(points) >= budget or self._converged(history):
                break
            depth = -ndtri(min(max(history[-1], 1e-12), 0.1))
            region = Region(1 + (0.3 + 0.15 * depth) / dim**0.25, self.box)
            wanted = min(batch, budget - len(points))
            candidates = sample_limit_state(surrogate, region, self.scale, 40 * wanted + 60, random)
            new = self._choose(candidates, points, wanted)
            found = evaluator.outputs(new)
            surprises += fit.surprise(new, found).tolist()
            points, outputs = np.vstack([points, new]), np.vstack([outputs, found])
        probability = surrogate.probability(random, 2_000_000)
        basis = f"a surrogate fitted to {len(points)} calls"
        estimate = approximation(probability, basis).noted(history=history)
        return _judged(estimate, evaluator.margin_of(outputs), history, surprises)

    def _operator(
        self, run: Run, points: np.ndarray, outputs: np.ndarray
    ) -> FourierOperator | None:
        field, physical = self.field, run.evaluator.state.inputs.physical
        if field is None:
            return None
        return FourierOperator(lambda u: field(physical(u)), points, outputs, run.seed % 2**63)

    def _converged(self, history: list[float]) -> bool:
        if self.tolerance is None or len(history) < 2 or not history[-2]:
            return False
        return abs(history[-1] / history[-2] - 1) < self.tolerance

    def _choose(self, candidates: np.ndarray, points: np.ndarray, n: int) -> np.ndarray:
        """The first `n` that keep their distance; failing that, those that come nearest to it."""
        if self.criterion == "nfbd":
            return candidates[:n]
        spacing = np.full(len(candidates), self.spacing)
        if self.criterion == "nfbd-ag":  # in proportion to density^(−2 / d)
            squares = (candidates**2).mean(axis=1)
            spacing *= np.exp(np.clip(squares - np.median(squares), -math.log(10), math.log(10)))
        distances = np.array([np.abs(points - one).max(axis=1).min() for one in candidates])
        chosen = []
        for _ in range(n):
            chosen.append(candidates[np.minimum(distances / spacing, 1).argmax()])
            distances = np.minimum(distances, np.abs(candidates - chosen[-1]).max(axis=1))
        return np.array(chosen)


def _judged(
    estimate: Estimate, margins: np.ndarray, history: list[float], surprises: list[float]
) -> Estimate:
    """`surprises` are the surrogate's errors at new calls, as distances in standard deviations."""
    probability = estimate.probability
    if not probability or not (margins <= 0).any():
        what = "The surrogate has no failure region" if not probability else "No call failed"
        return estimate.warned("no-failures", f"{what}, so this number means little.")
    if probability > 0.999 and (margins <= 0).all():
        return estimate
    if not surprises:
        return estimate.warned("unchecked", "No fresh call tested the surrogate near the limit.")
    depth = max(-ndtri(probability), 0.5)
    error = depth * float(np.median(surprises[-max(len(surprises) // 4, 3) :]))
    recent = np.array(history[-3:]) / probability
    if error > 0.3 or recent.min() < 0.5 or recent.max() > 2:
        return estimate.warned(
            "unsettled",
            "The surrogate was still far off at the last calls, or its estimate still moving, so "
            "this number may be wrong by a large factor. Raise the budget.",
        )
    return estimate
