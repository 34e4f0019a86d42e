"""What a search moves: a constant input, or the limit of an output."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fastrare.base.errors import InputError, unknown
from fastrare.design.joint_posterior import JointPosterior
from fastrare.design.space import END, Setting, Values
from fastrare.design.study import Study
from fastrare.learning.observations import ends_of
from fastrare.runtime.margin import LARGEST, spread

SCAN_LEVELS = 9
LIMIT_LEVELS = -100, -20, -6, -2, 1, 3, 5, 7, 10, 14, 24, 60, 300  # in the output's deviations
PILOT_CALLS, PILOT_SHARE = 40, 0.1
NARROWEST = 100  # the share of two deviations below which a window narrows only slowly
STRETCH = 3.0  # deviations, beyond which a limit's scale is logarithmic where nothing else is known


@dataclass(frozen=True)
class Scale:
    """A coordinate along which the sigma level changes smoothly."""

    value: Callable[[float], float]
    levels: tuple[float, ...]  # to try first; the outer ones are the ends


class Unknown(ABC):
    """The quantity that `solve` or `quantile` searches for.

    The target must hold in each of the `conditions`, which are values of other constants.
    """

    name: str
    is_monotonic = False

    def __init__(self, study: Study, conditions: list[Values]) -> None:
        self.study, self.conditions = study, conditions

    @abstractmethod
    def setting(self, value: float, condition: Values) -> Setting: ...

    def settings(self, value: float) -> list[Setting]:
        return [self.setting(value, condition) for condition in self.conditions]

    @abstractmethod
    def first_settings(self) -> list[Setting]: ...

    @abstractmethod
    def scale(self, shared: JointPosterior, last: float | None) -> Scale:
        """Fits the posterior, near the `last` value that was tried."""

    @abstractmethod
    def plain_scale(self) -> Scale:
        """With no surrogate."""


class UnknownConstant(Unknown):
    """A constant input: the study's first axis."""

    def __init__(self, study: Study, conditions: list[Values]) -> None:
        super().__init__(study, conditions)
        self._axis = study.axes[0]
        self.name = self._axis.name

    def setting(self, value: float, condition: Values) -> Setting:
        return Setting((value, *condition))

    def first_settings(self) -> list[Setting]:
        scale = self.plain_scale()
        return [each for level in scale.levels[::2] for each in self.settings(scale.value(level))]

    def scale(self, shared: JointPosterior, last: float | None) -> Scale:
        shared.fit(Setting(()))
        return self.plain_scale()

    def plain_scale(self) -> Scale:
        return Scale(self._axis.value, tuple(np.linspace(-END, END, SCAN_LEVELS).tolist()))


class UnknownLimit(Unknown):
    """One end of one output's limit, or the half width of its window about the `centre`.

    The probability is monotonic in it.
    """

    is_monotonic = True
    centre: float | None = None

    def __init__(
        self, study: Study, conditions: list[Values], output: str | None, side: str | None
    ) -> None:
        super().__init__(study, conditions)
        self._wanted = output, side
        if study.state.layout:
            self._choose()

    def _choose(self) -> None:
        """Once g's outputs are known."""
        (output, side), state = self._wanted, self.study.state
        ends = {
            (state.output_labels[limit.column], key): (index, limit.both)
            for index, limit in enumerate(state.event.limits)
            for key in ("below", "above")
            if getattr(limit, key) is not None and not limit.is_negated
        }
        if output is not None and output not in (names := dict.fromkeys(name for name, _ in ends)):
            raise unknown("output with a limit:", output, names)
        chosen = [
            end for end in ends if output in (None, end[0]) and side in (None, "both", end[1])
        ]
        is_window = len(chosen) == 2 and ends[chosen[0]] == ends[chosen[1]]
        if not is_window and (len(chosen) != 1 or side == "both"):
            known = ", ".join(f"{name!r} {key}" for name, key in ends)
            raise InputError(f"output= and side= must pick one limit. This problem has: {known}.")
        self.name, self.side = chosen[0][0], "both" if is_window else chosen[0][1]
        self._index, is_band = ends[chosen[0]]
        if any(
            k.is_negated and state.output_labels[k.column] == self.name for k in state.event.limits
        ):
            raise InputError(f"system negates {self.name}, so its limit has no one way to move.")
        if is_band:
            raise InputError(f"{self.name} fails inside a band, which has no one limit to move.")
        if is_window:
            self.centre = float(ends_of(state.event.limits[self._index]).mean())

    def setting(self, value: float, condition: Values) -> Setting:
        limits, ends = list(self.study.state.event.limits), {self.side: value}
        if self.centre is not None:
            ends = {"below": self.centre - value, "above": self.centre + value}
        limits[self._index] = replace(limits[self._index], **ends)  # type: ignore[arg-type]
        return Setting(condition, tuple(limits))

    def _outermost(self, below: float, above: float) -> float:
        """The value that goes with these two ends of the output's range."""
        if self.centre is None:
            return below if self.side == "below" else above
        return max(self.centre - below, above - self.centre)

    def _scale(self, at: Callable[[float], float], levels: tuple[float, ...]) -> Scale:
        """`at` gives the output so many deviations above its middle. A window never closes."""
        narrowest = (at(1) - at(-1)) / NARROWEST

        def value(depth: float) -> float:
            found = self._outermost(at(-depth), at(depth))
            return (
                found
                if self.centre is None
                else max(found, narrowest * math.exp(min(depth, 0) / 10))
            )

        return Scale(value, levels)

    def first_settings(self) -> list[Setting]:
        return [Setting(condition) for condition in self.conditions]

    def _values(self, outputs: np.ndarray) -> np.ndarray:
        self._choose()
        values = outputs[:, self.study.state.event.limits[self._index].column]
        if not len(values := values[np.abs(values) < LARGEST]):
            raise InputError(f"{self.name} had no finite value in the first calls.")
        return values

    def scale(self, shared: JointPosterior, last: float | None) -> Scale:
        shared.learner.needs_values = True
        if last is None:  # the problem's own limit may lie anywhere
            values = self._values(shared.learner.outputs)
            last = self._outermost(float(values.min()), float(values.max()))
        shared.fit(setting := self.setting(last, self.conditions[0]))
        posterior, column = shared.at(setting), self.study.state.event.limits[self._index].column
        if not (forecaster := posterior.forecasters[self._index]):
            raise InputError(f"{self.name} had the same value in all of the first calls.")
        typical = posterior.predicted(
            self.study.random.standard_normal((200, posterior.dim)), column
        )
        scale = forecaster.model.scale
        middle, step = float(np.median(scale(typical))), spread(scale(typical))
        return self._scale(
            lambda z: float(scale.inverse(np.array(middle + step * z))), LIMIT_LEVELS
        )

    def plain_scale(self) -> Scale:
        study = self.study
        part = study.at(Setting(self.conditions[0]))
        with study.spending(part, max(min(PILOT_CALLS, PILOT_SHARE * study.remaining), 2)):
            points = study.random.standard_normal((part.evaluator.remaining, study.state.dim))
            outputs = part.evaluator.outputs(points)
        values = self._values(outputs)
        middle, step = float(np.median(values)), spread(values)
        return self._scale(
            lambda z: middle + step * STRETCH * math.sinh(z / STRETCH), (-30.0, 0.0, 30.0)
        )
