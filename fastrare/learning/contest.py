"""The models of one output compete by their forecasts of calls that they have not seen.

The same forecasts calibrate the winner's errors. Nothing else chooses a model.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from fastrare.learning import calibration, perceptron
from fastrare.learning.calibration import Forecaster
from fastrare.learning.features import View
from fastrare.learning.half_spaces import HalfSpaces
from fastrare.learning.kriging import LEAST_MEASURED, KrigingModel
from fastrare.learning.observations import NEAR, Model, Observations, ends_of
from fastrare.learning.perceptron import Perceptron
from fastrare.learning.pieces import Pieces
from fastrare.learning.screening import FEW_INPUTS, screened
from fastrare.learning.sorted_planes import SortedPlanes
from fastrare.surrogates.warps import Warp

MOST_KRIGED = 300  # calls
MOST_NETWORK_INPUTS = 256  # beyond which the networks too read the screened features
JUDGED = 24, 500  # the fewest and the most forecasts that a model is judged by
GROWTH = 1.6  # of the calls, after which a loser is fitted again, and kriging chooses anew
RIVAL = 1.25  # times the winner's loss, within which a loser is kept up to date
EXACT = 1e-3  # a loss that no other model need try to beat
RIGID = 3.0  # on the loss of sorted planes, which cannot take up a new region or say where they err
FAR_WEIGHT = 0.1  # in the loss, of the calls that were not aimed at the limit

# Of a forecast: the call's number, its loss, and what `calibration.by_errors` takes.
_RECORD = np.dtype(
    [
        ("call", int),
        ("fails", bool),
        ("is_wrong", bool),
        *((name, float) for name in ("loss", "error", "std", "beyond")),
    ]
)


@dataclass
class _Entry:
    """One model, with the record of its forecasts."""

    forecaster: Forecaster
    fitted_at: int
    record: np.ndarray = field(default_factory=lambda: np.empty(0, _RECORD))
    loss: float = math.inf  # the mean absolute error, on the contest's common scale
    misses: float = 0.0  # the share of the latest far calls that lay far below their forecasts
    wrong: float = math.inf  # the share of the latest verdicts that it got wrong


class Contest:
    """Model selection for one output, by prequential validation (Dawid, 1984)."""

    def __init__(self, is_kriging_only: bool, random: np.random.Generator) -> None:
        self._is_kriging_only, self._random = is_kriging_only, random
        self._entries: dict[str, _Entry] = {}
        self._common = Warp(math.nan, 1.0)
        self._views: list[View] = []
        self._chosen_at = 0

    @property
    def _winner(self) -> _Entry | None:
        """Half-spaces forecast no values, so they go by their verdicts."""
        of_values = (entry for name, entry in self._entries.items() if name != "half-spaces")
        best, rival = (
            min(of_values, key=lambda entry: entry.loss, default=None),
            self._entries.get("half-spaces"),
        )
        return rival if rival and best and rival.wrong < best.wrong else best

    @property
    def best(self) -> Forecaster | None:
        """None while no model can be fitted."""
        return self._winner.forecaster if self._winner else None

    @property
    def misses(self) -> float:
        """The best model's share of far calls that lay far nearer to failure than it forecast."""
        return self._winner.misses if self._winner else 0.0

    @property
    def has_measurements(self) -> bool:
        return "kriging" in self._entries and not (
            self.best and isinstance(self.best.model, HalfSpaces)
        )

    @property
    def loss(self) -> float:
        """That of the best model of the values."""
        return min(
            (e.loss for name, e in self._entries.items() if name != "half-spaces"), default=math.inf
        )

    def judge(self, seen: Observations, first: int, is_aimed: np.ndarray, since: int) -> None:
        """Forecasts the calls from number `first` on, and judges by those from `since` on."""
        for entry in self._entries.values():
            model, unit, *_ = entry.forecaster
            own = seen.as_verdicts if isinstance(model, HalfSpaces) else seen
            entry.record = np.r_[entry.record, self._forecasts(model, unit, own, first)]
            entry.wrong = _wrong_share(entry.record, since)
            was_aimed = is_aimed[entry.record["call"]]
            near, far = (_recent(entry.record[rows], since) for rows in (was_aimed, ~was_aimed))
            near = near if len(near) >= LEAST_MEASURED else np.r_[near, far]
            entry.loss = near["loss"].mean() + FAR_WEIGHT * far["loss"].sum() / max(len(far), 1)
            entry.loss *= RIGID if isinstance(model, SortedPlanes) else 1
            entry.misses = np.sum((far["loss"] > NEAR) & (far["error"] > 0)) / max(len(far), 1)
            fitted = calibration.by_errors(near["error"], near["std"], near["beyond"])
            entry.forecaster = Forecaster(model, unit, *fitted)

    def _forecasts(self, model: Model, unit: float, seen: Observations, first: int) -> np.ndarray:
        """How far past a limit a call lies is not worth forecasting, so that is taken as a bound."""
        common, limit = self._common, seen.limit
        values, beyond = seen.values[first:], seen.beyond[first:]
        for end, sign in () if limit.both else zip(ends_of(limit), limit.signs, strict=True):
            deep = common.inverse(common(end) - sign * NEAR)
            is_deep = sign * (values - deep) < 0
            values, beyond = np.where(is_deep, deep, values), np.where(is_deep, -sign, beyond)
        features = np.hstack([model.view(seen.u[first:]), seen.design[first:]])
        mean, std = model.predict(features, True)
        errors, toward = common(values) - common(model.scale.inverse(mean)), -limit.signs[0]
        record = np.empty(len(values), _RECORD)
        record["call"], record["beyond"] = first + np.arange(len(values)), toward * beyond
        record["fails"] = seen.fails[first:]
        record["is_wrong"] = record["fails"] != limit.is_passed(model.scale.inverse(mean))
        record["loss"] = np.minimum(np.abs(errors), 2 * NEAR) * (errors * beyond >= 0)
        record["error"] = toward * (model.scale(values) - mean) / unit
        record["std"] = np.hypot(std, model.noise) / unit
        return record

    def fit(
        self, seen: Observations, typical: np.ndarray, effort: float, needs_values: bool = False
    ) -> None:
        """`typical` are points from the inputs' own distribution. `effort` is 1 for a lone output."""
        measured, pivot = seen.values[seen.measured], float(ends_of(seen.limit).mean())
        has_predicted_all = (
            self.loss < EXACT**2 and not HalfSpaces.suits(seen) and self._common.pivot == pivot
        )
        is_constant = not len(measured) and seen.fails.all() == seen.fails.any()
        if has_predicted_all or is_constant:
            return
        if self._common.pivot != pivot or len(seen.values) < 4 * JUDGED[0]:
            self._common = Warp(pivot, _usual_distance(seen, pivot))
        refit = partial(self._refit, seen, typical, effort)
        if len(measured) >= LEAST_MEASURED and np.ptp(measured):
            refit("kriging", self._kriging)
        else:
            self._entries.pop("kriging", None)
        if self._is_kriging_only or needs_values or not HalfSpaces.suits(seen):
            self._entries.pop("half-spaces", None)
        else:
            refit(
                "half-spaces", lambda seen, before, _: HalfSpaces.fitted(seen, self._common, before)
            )
        is_untried = self.best and math.isinf(self.loss) and effort < 1  # among several outputs
        if self._is_kriging_only or is_untried:
            return
        if not SortedPlanes.suits(seen):
            self._entries.pop("planes", None)
        elif "planes" in self._entries or (self.loss > EXACT and effort >= 1):
            refit("planes", lambda seen, before, _: SortedPlanes.fitted(seen, before, self._random))
        if self.loss >= EXACT:
            refit("pieces", self._pieces)
        is_large = len(measured) > perceptron.LEAST_CALLS and seen.u.shape[1] <= MOST_NETWORK_INPUTS
        if is_large and (self.loss >= EXACT or "perceptron" in self._entries) and effort >= 1:
            refit("perceptron", self._perceptron)

    def _refit(
        self,
        seen: Observations,
        typical: np.ndarray,
        effort: float,
        name: str,
        fit: Callable[[Observations, Any, float], Model],
    ) -> None:
        entry, count = self._entries.get(name), len(seen.values)
        is_behind = entry and name != "half-spaces" and entry.loss > RIVAL * self.loss
        if entry and is_behind and count < GROWTH * entry.fitted_at:
            return
        model = fit(seen, entry and entry.forecaster.model, effort)
        design = np.resize(seen.design, (len(typical), seen.design.shape[1]))
        usual = model.predict(np.hstack([model.view(typical), design]), False)[0]
        # Where the model is flat among typical points, its limit lies some four deviations out.
        distance = np.abs(model.scale(ends_of(seen.limit)) - np.median(usual)).min()
        unit = max(math.hypot(usual.std(), min(distance, 1e3) / 4), 1e-9)
        entry = self._entries.setdefault(name, _Entry(Forecaster(model, unit), count))
        entry.forecaster, entry.fitted_at = entry.forecaster._replace(model=model, unit=unit), count

    def _kriging(self, seen: Observations, before: KrigingModel | None, effort: float) -> Model:
        count, most = len(seen.values), int(MOST_KRIGED * np.clip(effort, 0.1, 1) ** 0.5)
        is_wide = seen.u.shape[1] > FEW_INPUTS
        has_its_features = not is_wide or self.loss < EXACT
        # The likelihood sees only the measured values, so it may not overrule exact forecasts.
        is_settled = count < GROWTH * self._chosen_at or self.loss < EXACT**2
        if before and has_its_features and is_settled:
            return before.updated(seen, most)
        if is_wide:
            values = seen.values[seen.measured]
            scale, ranks = before.scale if before else self._common, rankdata(values)
            self._views = [screened(seen, [scale(values), ndtri(ranks / (len(ranks) + 1))])]
        elif not self._views:
            self._views = [View(), *([View(physical=seen.physical)] if seen.physical else [])]
        self._chosen_at = count
        return KrigingModel.chosen(seen, self._views, before, most)

    def _perceptron(self, seen: Observations, before: Perceptron | None, effort: float) -> Model:
        return Perceptron.fitted(seen, self._common.knee, before, effort, self._random)

    def _pieces(self, seen: Observations, before: Pieces | None, effort: float) -> Model:
        if seen.u.shape[1] > MOST_NETWORK_INPUTS and self._views:
            view = self._views[0]
        else:
            view = before.view if before else View(physical=seen.physical)
        return Pieces.fitted(seen, view, self._common, before, max(effort, 0.2), self._random)


def _usual_distance(seen: Observations, pivot: float) -> float:
    """Of the values from the limit. Those of far calls may be larger by powers of ten."""
    rows = seen.measured[seen.values[seen.measured] != pivot]
    distances = np.abs(seen.values[rows] - pivot)[np.argsort((seen.u[rows] ** 2).sum(axis=1))]
    if not len(distances):
        return 1.0
    return float(min(np.median(distances), np.median(distances[: len(rows) // 8 + 1])))


def _recent(record: np.ndarray, since: int) -> np.ndarray:
    return record[-int(np.clip(np.sum(record["call"] >= since), *JUDGED)) :]


def _wrong_share(record: np.ndarray, since: int) -> float:
    """Failing calls weigh as much as safe ones, or a model that allows no failure would do best."""
    sides = [_recent(record[record["fails"] == side], since)["is_wrong"] for side in (False, True)]
    return float(np.mean([(own.sum() + 0.5) / (len(own) + 1) for own in sides]))
