"""Finds the root on the shared posterior, calls g near it, and corrects it by true calls."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fastrare.base.errors import Caveat
from fastrare.base.intervals import log_half_width, sigma_of
from fastrare.design.joint_posterior import LEAST_CORRECTING, ROUGH, JointPosterior
from fastrare.design.roots import MATTERS, Found, Measured, next_trial, out_of_reach
from fastrare.design.space import Setting
from fastrare.design.unknowns import Scale, Unknown
from fastrare.results.curves import CurvePoint

DEPTH = 1e-5  # how far below the target a rough probability is followed
NARROWING, CLOSE = 6, 0.35  # steps at most; the gap in sigma from which a line will do
AT_AN_END = 0.2  # in sigma: a root that may lie within the range after all
STENCIL, FINE_COV, RECENTRINGS = 0.3, 4e-3, 3  # the first is in sigma
FINE_EFFORT = 0.1
TWO_STAGES_FROM, FIRST_STAGE = 0.05, 0.3  # a share of misjudged failures; a share of the calls
ROUGH_COV = 0.1  # of a pool's probability
END_CALLS = 100  # that confirm that an end misses the target
CURVE_LEVELS = -2.0, -1.0, 1.0, 2.0  # in sigma from the root
FLATTEST = 1e-3  # slope


class Place(NamedTuple):
    """Where the posterior meets the target or, with no `slope`, comes nearest to it."""

    scale: Scale
    at: float
    slope: float | None
    crossings: int = 1

    @property
    def value(self) -> float:
        return self.scale.value(self.at)


class Search:
    """Alternates between finding the posterior's root and calling g there."""

    def __init__(self, shared: JointPosterior, unknown: Unknown, target: float) -> None:
        self._shared, self._study, self._unknown = shared, shared.study, unknown
        self._target, self._wanted = target, sigma_of(target)
        self._bracket: tuple[float, float] | None = None  # the levels that last held the root

    def run(self) -> Found | None:
        """None if the posterior has no root, though true calls bracket one."""
        shared, study, unknown = self._shared, self._study, self._unknown
        end, place = shared.learning_end(len(unknown.conditions)), self._locate(None)
        while study.calls < end and not shared.is_sure(settings := unknown.settings(place.value)):
            shared.teach(self._likeliest_worst(settings), end)
            place = self._locate(place)
        self._bracket = None
        if (place := self._locate(place)).slope is None:
            self._refuse_unless_bracketed(place.scale)
            return None
        at, slopes, levels = self._refined(place)
        expectation = shared.expectation(unknown.settings(place.value)[int(np.argmin(levels))])
        if study.remaining > 4 * LEAST_CORRECTING and not (
            expectation and expectation.misjudged < TWO_STAGES_FROM
        ):
            first = self._measured(place.scale, at, slopes, levels, FIRST_STAGE * study.remaining)
            at = _within(place.scale, first.best_root(self._wanted))
        curves = self._curves(place.scale, at, slopes[int(np.argmin(levels))])
        measured = self._measured(place.scale, at, slopes, levels, study.remaining)
        if place.crossings == 1:
            return Found(measured, curves)
        message = f"The target is met at several values of {unknown.name}, and this is the lowest."
        return Found(measured, curves, (Caveat("several-solutions", message),))

    def _likeliest_worst(self, settings: list[Setting]) -> list[Setting]:
        """The two that are worst on the posterior, and one of the others."""
        if len(settings) <= 3:
            return settings
        first, second, *others = sorted(settings, key=self._level)
        return [first, second, others[self._study.random.integers(len(others))]]

    def _level(self, setting: Setting, cov: float | None = None) -> float:
        """On the posterior: rough, or to this `cov`."""
        rarest = DEPTH * self._target
        if cov:
            probability = self._shared.loop(setting).integral(cov, FINE_EFFORT)
        else:
            probability = self._shared.rough_probability(setting, rarest)
        return sigma_of(min(max(probability, rarest), 1 - (1 - self._target) / ROUGH))

    def _excess(self, scale: Scale, at: float) -> float:
        return min(map(self._level, self._unknown.settings(scale.value(at)))) - self._wanted

    def _locate(self, before: Place | None) -> Place:
        scale = self._unknown.scale(self._shared, before and before.value)
        seen: dict[float, float] = {}

        def excess(at: float) -> float:
            if at not in seen:
                seen[at] = self._excess(scale, at)
            return seen[at]

        def crosses(ends: tuple[float, float]) -> bool:
            return (excess(ends[0]) > 0) != (excess(ends[1]) > 0)

        brackets = list(itertools.pairwise(scale.levels))
        if self._bracket and crosses(self._bracket):
            brackets = [self._bracket]
        elif self._unknown.is_monotonic:
            while len(brackets) > 1:
                half = len(brackets) // 2
                brackets = brackets[:half] if excess(brackets[half][0]) > 0 else brackets[half:]
        if not (brackets := [ends for ends in brackets if crosses(ends)]):
            return self._nearest(scale, seen)
        low, high = self._bracket = brackets[0]
        # Rough levels also cross by chance where they run close to the target.
        signs = [seen[at] > 0 for at in sorted(seen) if abs(seen[at]) > AT_AN_END]
        crossings = max(sum(a != b for a, b in itertools.pairwise(signs)), 1)
        for _ in range(NARROWING):
            if abs(seen[high] - seen[low]) < 3 * CLOSE:
                break
            at = next_trial({low: seen[low], high: seen[high]}, scale, False) or 0.0
            low, high = (at, high) if (excess(at) > 0) == (seen[low] > 0) else (low, at)
        slope = (seen[high] - seen[low]) / (high - low)
        return Place(scale, low - seen[low] / slope, slope, crossings)

    def _nearest(self, scale: Scale, seen: dict[float, float]) -> Place:
        self._bracket = None
        at, (first, *_, last) = min(seen, key=lambda each: abs(seen[each])), scale.levels
        if abs(seen[at]) < AT_AN_END and at in (first, last) and not self._unknown.is_monotonic:
            return Place(scale, at, (seen[last] - seen[first]) / (last - first) or FLATTEST)
        return Place(scale, at, None)

    def _refuse_unless_bracketed(self, scale: Scale) -> None:
        """Raises if true calls at the ends of the range agree that the target lies beyond it."""
        shared, unknown = self._shared, self._unknown
        outer = (scale.levels[2], scale.levels[-3]) if unknown.is_monotonic else scale.levels
        values = scale.value(outer[0]), scale.value(outer[-1])
        calls = min(END_CALLS, self._study.remaining // (4 * len(unknown.conditions)))
        ends = {
            value: shared.measure(dict.fromkeys(unknown.settings(value), calls)) for value in values
        }
        if (
            len({max(r.probability for r in results) > self._target for results in ends.values()})
            == 1
        ):
            raise out_of_reach(unknown, self._target, ends)

    def _refined(self, place: Place) -> tuple[float, list[float], list[float]]:
        """The posterior's own root, with each condition's slope and level there."""
        scale, at, (first, *_, last) = place.scale, place.at, place.scale.levels
        levels = [self._level(setting) for setting in self._unknown.settings(place.value)]
        near = [i for i, level in enumerate(levels) if level < min(levels) + 2 * MATTERS]
        spacing = min(STENCIL / max(abs(place.slope or 0), FLATTEST), (last - first) / 4)
        for _ in range(RECENTRINGS):
            centre = min(max(at, first + spacing), last - spacing)
            stencil = [
                self._unknown.settings(scale.value(centre + k * spacing)) for k in (-1, 0, 1)
            ]
            fine = [[self._level(settings[i], FINE_COV) for i in near] for settings in stencil]
            parabolas = np.polyfit([-1, 0, 1], fine, 2).T
            steps = np.linspace(-1.5, 1.5, 6001)
            worst = np.min([np.polyval(parabola, steps) for parabola in parabolas], axis=0)
            step = float(steps[np.abs(worst - self._wanted).argmin()])
            at = _within(scale, centre + step * spacing)
            if abs(step) <= 1.2 or at in (first, last):
                break
        step = min(max((at - centre) / spacing, -1), 1)
        own = [float(np.polyval(np.polyder(parabola), step)) / spacing for parabola in parabolas]
        for i, parabola in zip(near, parabolas, strict=True):
            levels[i] = float(np.polyval(parabola, step))
        slopes = dict(
            zip(near, (math.copysign(max(abs(s), FLATTEST), s) for s in own), strict=True)
        )
        usual = slopes[min(near, key=levels.__getitem__)]
        return at, [slopes.get(i, usual) for i in range(len(levels))], levels

    def _measured(
        self,
        scale: Scale,
        at: float,
        slopes: list[float],
        levels: list[float],
        calls: float,
    ) -> Measured:
        """The conditions that are far from the worst get no more calls than a check needs."""
        matter = [level < min(levels) + MATTERS for level in levels]
        check = min(LEAST_CORRECTING, int(calls / len(levels)))
        share = int((calls - check * matter.count(False)) / matter.count(True))
        settings = self._unknown.settings(scale.value(at))
        counts = [share if matters else check for matters in matter]
        return Measured(
            scale, at, self._shared.measure(dict(zip(settings, counts, strict=True))), slopes
        )

    def _curves(self, scale: Scale, at: float, slope: float) -> list[list[CurvePoint]]:
        """What the posterior says on either side of the root."""
        places = {_within(scale, at + level / slope) for level in CURVE_LEVELS} - {at}
        curves: list[list[CurvePoint]] = [[] for _ in self._unknown.conditions]
        for value in sorted(map(scale.value, places)):
            for curve, setting in zip(curves, self._unknown.settings(value), strict=True):
                if expectation := self._shared.expectation(setting):
                    p = min(expectation.mean, 1.0)
                    factor = math.exp(log_half_width(math.hypot(expectation.misjudged, ROUGH_COV)))
                    curve.append(CurvePoint(value, p, p / factor, min(p * factor, 1.0)))
        return curves


def _within(scale: Scale, at: float) -> float:
    return min(max(at, scale.levels[0]), scale.levels[-1])
