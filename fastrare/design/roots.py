"""The value that meets a target, from results near it. Sigma levels are called levels here."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from fastrare.answers.result import Result
from fastrare.base.errors import Caveat, InputError
from fastrare.base.intervals import sigma_of
from fastrare.design.unknowns import Scale, Unknown
from fastrare.results.curves import CurvePoint

SLOPE_ERROR = 0.35  # the share of a step along a slope that its interval allows for
LEAST_STEP = 0.1  # of a bracket, from either end, so that noise cannot stall the search
FAR_STEP = 0.3  # in sigma: a last step that is longer is warned of
MATTERS = 0.35  # in sigma: how near to the worst a condition must be to have a say


@dataclass(frozen=True)
class Measured:
    """A result for each condition at the coordinate `at`, and the slope of each one's level."""

    scale: Scale
    at: float
    results: list[Result]
    slopes: list[float]

    def root(self, levels: Sequence[float], wanted: float) -> float:
        """Where the worst condition has the `wanted` level, if each has these at `at`."""
        steps = [
            (wanted - level) / abs(slope) for level, slope in zip(levels, self.slopes, strict=True)
        ]
        return self.at + max(steps) * math.copysign(1, self.slopes[self.worst])

    @property
    def worst(self) -> int:
        return max(range(len(self.results)), key=lambda i: self.results[i].probability)

    def step(self, wanted: float) -> float:
        """From the worst result to the target, in sigma."""
        return abs(self.results[self.worst].sigma - wanted)

    def best_root(self, wanted: float) -> float:
        root = self.root([result.sigma for result in self.results], wanted)
        return root if math.isfinite(root) else self.at

    def roots(self, wanted: float) -> tuple[float, float] | None:
        """The 95% interval of the root."""
        intervals = [result.interval for result in self.results if result.interval]
        if len(intervals) < len(self.results):
            return None
        low, high = sorted(
            self.root([sigma_of(p) for p in ends], wanted) for ends in zip(*intervals, strict=True)
        )
        if math.isinf(self.step(wanted)):
            return -math.inf, math.inf
        allowance = SLOPE_ERROR * abs(self.best_root(wanted) - self.at)
        return low - allowance, high + allowance

    def caveats(self, wanted: float) -> list[Caveat]:
        worst = self.results[self.worst].sigma
        near = (result for result in self.results if result.sigma <= worst + MATTERS)
        found = list({each.code: each for result in near for each in result.warnings}.values())
        if self.step(wanted) > FAR_STEP:
            message = (
                f"The last calls gave {self.results[self.worst]._headline()}, far from the target, "
                "so the value is an extrapolation. Raise the budget."
            )
            found.append(Caveat("extrapolated", message))
        return found


@dataclass(frozen=True)
class Found:
    """What a search ends with: results near the root, and each condition's curve."""

    measured: Measured
    curves: list[list[CurvePoint]]  # for each condition
    warnings: tuple[Caveat, ...] = ()


def next_trial(excess: dict[float, float], scale: Scale, is_open: bool) -> float | None:
    """Where to look next for the root of the `excess` over the target, which is known at some places.

    That is by false position within the first bracket. With none, an open scale, on which the
    excess rises, is extrapolated. None if the target lies beyond the ends.
    """
    places = sorted(excess)
    for low, high in itertools.pairwise(places):
        if (excess[low] > 0) != (excess[high] > 0):
            share = (
                excess[low] / (excess[low] - excess[high])
                if math.isfinite(excess[low] - excess[high])
                else 0.5
            )
            return low + (high - low) * min(max(share, LEAST_STEP), 1 - LEAST_STEP)
    outer, inner = (places[0], places[1]) if excess[places[0]] > 0 else (places[-1], places[-2])
    if not is_open or outer in (scale.levels[0], scale.levels[-1]):
        return None
    rise = abs(excess[outer] - excess[inner])
    steps = min(1.2 * abs(excess[outer]) / rise, 3) if 0 < rise < math.inf else 2
    return min(max(outer + max(steps, 0.1) * (outer - inner), scale.levels[0]), scale.levels[-1])


def out_of_reach(unknown: Unknown, target: float, ends: dict[float, list[Result]]) -> InputError:
    def said(value: float) -> str:
        worst = max(ends[value], key=lambda result: result.probability)
        return f"{worst._headline().replace('  ', ' ')} at {unknown.name} = {value:g}"

    wanted = f"{target:.3g} ({sigma_of(target):.3g} sigma)"
    if unknown.is_monotonic:
        return InputError(
            f"No limit of {unknown.name} gives a failure probability of {wanted}: it is "
            f"{' and '.join(map(said, ends))}. Another limit may fail too often by itself."
        )
    return InputError(
        f"No value of {unknown.name} in between gives a failure probability of {wanted}: it is "
        f"{' and '.join(map(said, ends))}. Widen between."
    )
