"""How likely each point is to fail, at one set of design values and limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri_exp

from fastrare.definition.event import Event, OutputLimit
from fastrare.learning.calibration import CERTAIN, Forecaster, errors_of, normal_scores
from fastrare.learning.features import Subspace, View
from fastrare.runtime.margin import Margin

LEAST_STD = 1e-9


@dataclass(frozen=True, eq=False)
class Posterior:
    """The predictive distribution of each output, joined by the system's logic.

    Points are in its `space`. A margin is at most 0 where the system fails, and is roughly in
    standard deviations of the inputs. A score z says that it fails with the probability Φ(−z).

    `shift` and `stretch` calibrate the scores, by the verdicts of calls that it had not seen. A
    limit with no forecaster has had the same value in every call, and `constant` has its margin.
    """

    event: Event
    forecasters: Sequence[Forecaster | None]
    constant: Sequence[float]
    position: np.ndarray  # of the design values: one row, or one for each point that is asked about
    space: Subspace
    shift: float = 0.0
    stretch: float = 1.0
    pooling: Margin | None = None  # if its one limit is that of the whole system's margin
    knows_only_verdicts: bool = False

    @property
    def dim(self) -> int:
        return self.space.dim

    @cached_property
    def cost(self) -> float:
        """Of one point, in nanoseconds, roughly."""
        return (
            100
            + 10 * self.dim
            + sum(50 + self.dim + each.model.cost for each in self.forecasters if each)
        )

    @cached_property
    def _views(self) -> list[View | None]:
        return [each.model.view.within(self.space) if each else None for each in self.forecasters]

    @cached_property
    def _limits(self) -> list[OutputLimit]:
        """On each model's scale, in its units."""

        def moved(end: float | None, each: Forecaster | None) -> float | None:
            return end if end is None or not each else each.model.scale(np.array(end)) / each.unit

        return [
            replace(limit, below=moved(limit.below, each), above=moved(limit.above, each))
            for limit, each in zip(self.event.limits, self.forecasters, strict=True)
        ]

    def _predict(self, z: np.ndarray, k: int, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean, and the predictive standard deviation or else only its constant part."""
        each, view = self.forecasters[k], self._views[k]
        assert each and view
        x = view(z)
        if axes := self.position.shape[-1]:
            x = np.hstack([x, np.broadcast_to(self.position, (len(z), axes))])
        mean, std = each.model.predict(x, with_std)
        own = each.factor * np.hypot(std, each.model.noise) / each.unit
        return mean / each.unit, np.hypot(own, each.floor) + LEAST_STD

    def _joined(self, each: list[np.ndarray]) -> np.ndarray:
        return self.event.gate.join(each, np.minimum, np.maximum)

    def margin(self, z: np.ndarray, errors: np.ndarray | None = None) -> np.ndarray:
        """Of the mean, or with these standard normal `errors` of the forecasts."""
        found = []
        for k, limit in enumerate(self._limits):
            if not (each := self.forecasters[k]):
                found.append(np.full(len(z), self.constant[k]))
                continue
            mean, std = self._predict(z, k, errors is not None)
            if errors is not None:
                toward = errors_of(self.shift - self.stretch * errors, each.tail)
                mean = mean - limit.signs[0] * std * toward
            found.append(limit.margin(mean))
        return self._joined(found)

    def observed(self, outputs: np.ndarray) -> np.ndarray:
        """The margin of these outputs of g."""
        outputs = self.pooling(outputs)[:, None] if self.pooling else outputs
        found = []
        for limit, each, constant in zip(
            self._limits, self.forecasters, self.constant, strict=True
        ):
            values = each and each.model.scale(outputs[:, limit.column]) / each.unit
            found.append(
                np.full(len(outputs), constant) if values is None else limit.margin(values)
            )
        return np.nan_to_num(self._joined(found), nan=-CERTAIN)

    def forecast(self, z: np.ndarray, with_std: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The scores before `shift` and `stretch`, and the margins of the mean."""
        raw_scores, margins = self._joined(self.by_limit(z, with_std))
        return raw_scores, margins

    def by_limit(self, z: np.ndarray, with_std: bool) -> list[np.ndarray]:
        """As `forecast`, for each limit."""
        found = []
        for k, limit in enumerate(self._limits):
            if not (each := self.forecasters[k]):
                found.append(np.full((2, len(z)), self.constant[k]))
                continue
            mean, std = self._predict(z, k, with_std)
            sides = np.array(limit.margins(mean))
            if limit.both:
                found.append(np.array([_band_score(sides / std), sides.max(axis=0)]))
            else:
                margins = sides.min(axis=0)
                found.append(np.array([normal_scores(margins / std, each.tail), margins]))
        return found

    def in_own_units(self, z: np.ndarray, k: int, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        """The output of a limit that has a model, and its predictive standard deviation."""
        each, (mean, std) = self.forecasters[k], self._predict(z, k, with_std)
        assert each
        low, middle, high = (
            each.model.scale.inverse((mean + s * std) * each.unit) for s in (-1, 0, 1)
        )
        return middle, np.minimum(high - middle, middle - low)

    def limits_moved(self, margin: float) -> tuple[OutputLimit, ...]:
        """The limits at which points with this margin would just fail."""

        def moved(end: float | None, sign: int, each: Forecaster | None) -> float | None:
            if end is None or not each:
                return end
            scale = each.model.scale
            return float(scale.inverse(scale(np.array(end)) + sign * margin * each.unit))

        return tuple(
            replace(limit, below=moved(limit.below, 1, each), above=moved(limit.above, -1, each))
            for limit, each in zip(self.event.limits, self.forecasters, strict=True)
        )

    def calibrated(self, raw_scores: np.ndarray) -> np.ndarray:
        return (raw_scores - self.shift) / self.stretch

    def score(self, z: np.ndarray) -> np.ndarray:
        return self.calibrated(self.forecast(z)[0])

    def failure_chance(self, z: np.ndarray) -> np.ndarray:
        """The chance of failure if the models' means and noises are right."""
        return ndtr(-self.forecast(z, False)[0])

    def predicted(self, points: np.ndarray, column: int) -> np.ndarray:
        """An output in its own units."""
        k = [limit.column for limit in self.event.limits].index(column)
        if not (each := self.forecasters[k]):
            return np.full(len(points), np.nan)
        return each.model.scale.inverse(self._predict(points, k, False)[0] * each.unit)


def _band_score(sides: np.ndarray) -> np.ndarray:
    """From the scores of a band's two sides, both of which must be passed."""
    farther, nearer = sides.max(axis=0), sides.min(axis=0)
    entered, left = (
        log_ndtr(-farther.clip(-CERTAIN, CERTAIN)),
        log_ndtr(nearer.clip(-CERTAIN, CERTAIN)),
    )
    inside = entered + np.log1p(-np.exp(np.minimum(left - entered, -1e-12)))
    return np.where(np.abs(farther) < CERTAIN, -ndtri_exp(np.minimum(inside, -1e-300)), farther)
