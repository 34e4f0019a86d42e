"""The likelihood of some observations: at g's true outputs, and as the posterior predicts it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr

from fastrare.base.errors import InputError
from fastrare.definition.event import Event
from fastrare.definition.limit_state import LimitState
from fastrare.definition.logic import Gate
from fastrare.definition.observed import Observed
from fastrare.learning.learner import MOST_LIMITS, Learner
from fastrare.learning.posterior import Posterior
from fastrare.runtime.margin import spread

SHARPEST = 1e-9  # of a quantity's spread: the error of a sure bound
TYPICAL_POINTS = 200


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For one state of the learner, and one design."""

    state: LimitState
    learner: Learner
    event: Event
    position: np.ndarray

    @cached_property
    def _posterior(self) -> Posterior:
        first, count = len(self.event.limits), len(self.event.watched)
        if count and first > MOST_LIMITS:
            raise InputError(
                f"With over {MOST_LIMITS} limits, auto cannot take an observed output."
            )
        gate = Gate(1, tuple(range(first, first + count))) if count else self.event.gate
        return self.learner.posterior(replace(self.event, gate=gate), self.position, True)

    @property
    def _observed(self) -> tuple[Observed, ...]:
        return self.state.problem._event.observed

    @cached_property
    def _spreads(self) -> dict[str, float]:
        typical = np.random.default_rng(0).standard_normal((TYPICAL_POINTS, self.state.dim))
        return {
            name: spread(values) for name, (values, _) in self._predicted(typical, False).items()
        }

    def _inputs(self, u: np.ndarray) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        inputs = self.state.inputs
        names = [each.output for each in self._observed if each.output in inputs.columns]
        x = inputs.physical(u) if names else u
        return {name: (x[:, inputs.columns[name]], np.zeros(len(u))) for name in names}

    def _predicted(self, u: np.ndarray, with_std: bool) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        found = self._inputs(u)
        for k, limit in enumerate(self.event.watched, len(self.event.limits)):
            found[self.state.output_labels[limit.column]] = (
                self._posterior.in_own_units(u, k, with_std)
                if self._posterior.forecasters[k]
                else (np.full(len(u), self.learner.outputs[0, limit.column]), np.zeros(len(u)))
            )
        return found

    def _misfits(
        self, values: dict[str, tuple[np.ndarray, np.ndarray]], blur: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Minus the log likelihood; and what the predictive deviations add to that, by its peak."""
        total = flattening = np.zeros(len(next(iter(values.values()))[0]))
        for each in self._observed:
            y, deviation = values[each.output]
            own = each.std or max(blur, SHARPEST) * self._spreads[each.output]
            total = total + each._misfit(y, std := np.hypot(own, deviation), log_ndtr)
            flattening = flattening + (each.value is not None) * np.log(std / own)
        return np.nan_to_num(total, nan=np.inf, posinf=np.inf), np.nan_to_num(flattening)

    def misfit(self, u: np.ndarray) -> np.ndarray:
        return self._misfits(self._predicted(u, False), 0.0)[0]

    def log(self, u: np.ndarray, blur: float = 0.0) -> np.ndarray:
        """A `blur` softens the sure bounds, by that share of each quantity's spread."""
        return -np.add(*self._misfits(self._predicted(u, False), blur))

    def with_errors(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood, and how far it moves if each prediction is off by its deviation."""
        values, squares = self._predicted(u, False), np.zeros(len(u))
        found = np.exp(-np.add(*self._misfits(values, 0.0)))
        for name, (y, deviation) in self._predicted(u, True).items():
            for sign in (-1, 1) if deviation.any() else ():
                moved = values | {name: (y + sign * deviation, values[name][1])}
                squares += (np.exp(-np.add(*self._misfits(moved, 0.0))) - found) ** 2 / 2
        return found, np.sqrt(squares)

    def realised(self, u: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Where a call gave no value, the prediction stands."""
        values = {
            n: (y, np.zeros(len(u)))
            for n, y in zip(self.state.output_labels, outputs.T, strict=True)
        }
        found = np.exp(-self._misfits(values | self._inputs(u), 0.0)[0])
        return np.where(self.event.undefined(outputs), np.exp(self.log(u)), found)
