"""One set of Gaussian processes over the inputs and the design values, which every slice teaches."""

from collections.abc import Sequence

import numpy as np

from fastrare.definition.event import Event
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.errors import Caveat
from fastrare.methods.auto import schedule
from fastrare.methods.auto.by_network import DISTINCT
from fastrare.methods.kriging.learning import (
    CHOOSE_AGAIN,
    DRIFT_FROM,
    RECENT,
    VETTED,
    Doubt,
    Learner,
    first_count,
    first_points,
)
from fastrare.methods.kriging.survey import survey
from fastrare.runtime.margin import spread
from fastrare.surrogates.kriging.model import Features, Processes
from fastrare.surrogates.probes import Prober

RAREST = 1e-18  # below it a slice is said to have no failure region
FIRST_PLAN = 200  # the calls that the first ones are scaled to
STALE = 0.05  # of an output's spread: how far a repeated call may lie from a known run

Lessons = tuple[np.ndarray, np.ndarray, np.ndarray]  # points, design coordinates and outputs


class Shared:
    def __init__(self, study: Study, features: Features, prober: Prober) -> None:
        self.study, self.features, self.prober = study, features, prober
        self.points = 0  # that the last fit had
        self.fits: list[tuple[int, Processes]] = []  # the latest, by their points
        self.surprises: list[np.ndarray] = []
        self.untried_axes: list[int] = []
        self.taught: list[Lessons] = []
        self._learners: dict[Setting, SliceLearner] = {}
        self._chosen_at, self._is_chosen = 0, False

    def learner(self, setting: Setting) -> "SliceLearner":
        if setting not in self._learners:
            self._learners[setting] = SliceLearner(self, setting)
        return self._learners[setting]

    def event(self, setting: Setting) -> Event:
        own = self.study.state.event
        return Event(setting.limits or own.limits, own.gate)

    def lessons(self) -> Lessons:
        parts = list(self.taught)
        for setting, learner in self._learners.items():
            u, y = learner.lessons()
            parts.append((u, np.tile(self.study.position(setting.values), (len(u), 1)), y))
        u, design, y = map(np.vstack, zip(*parts, strict=True))
        return u, design, y

    def fit(self, setting: Setting, choose: bool = False) -> None:
        """Around the limits of `setting`, if there is anything new to learn."""
        u, design, y = self.lessons()
        if len(u) == self.points and (self._is_chosen or not choose):
            return
        self.points, before = len(u), self.fits[-1][1] if self.fits else None
        self._is_chosen = choose or len(u) >= CHOOSE_AGAIN * self._chosen_at
        self._chosen_at = len(u) if self._is_chosen else self._chosen_at
        model = Processes(self.event(setting), self.features, u, y, before, self._is_chosen, design)
        self.fits = [*self.fits[-RECENT:], (len(u), model)]

    def at(self, setting: Setting, model: Processes | None = None) -> Processes:
        model = model or self.fits[-1][1]
        return model.at(self.study.position(setting.values), self.event(setting))

    def doubt_at(self, setting: Setting) -> Doubt | None:
        """None where the processes have no failure region, or the limits leave nothing safe."""
        if any(
            k.below is not None and k.above is not None and not k.both and k.below >= k.above
            for k in setting.limits or ()
        ):
            return None
        learner = self.learner(setting)
        learner.refit()
        return learner.doubt if learner.doubt.probability else None

    def teach(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Calls that were made before. The points end with the varied constants."""
        u, values = np.split(points, [self.study.state.dim], axis=1)
        usable = self.features.usable(u) & ~self.study.state.event.undefined(outputs)
        self.taught.append((u[usable], self.study.position(values[usable]), outputs[usable]))

    def call(self, setting: Setting, count: int) -> None:
        """Where the slice's last `refit` left most doubt."""
        learner = self.learner(setting)
        with self.study.spending(learner.part, count):
            if calls := learner.run.evaluator.remaining:
                learner.call(calls)


class SliceLearner(Learner):
    """Its `refit` takes the shared processes at its own setting."""

    def __init__(self, shared: Shared, setting: Setting) -> None:
        self.shared, self.part = shared, shared.study.at(setting)
        super().__init__(self.part.run, shared.features, _surprises=shared.surprises)
        self._kept: tuple[np.ndarray, np.ndarray] | None = None

    def retire(self) -> None:
        """Its further calls teach nothing."""
        self._kept = self.lessons()

    def lessons(self) -> tuple[np.ndarray, np.ndarray]:
        return self._kept or super().lessons()

    def seen_outputs(self) -> np.ndarray:
        return self.shared.lessons()[2]

    def recent_models(self) -> list[Processes]:
        shared = self.shared
        recent = (model for points, model in shared.fits if points >= DRIFT_FROM * shared.points)
        return [shared.at(self.part.setting, model) for model in recent]

    def scattered(self, count: int) -> np.ndarray:
        self._axes = self.shared.untried_axes
        points = super().scattered(count)
        self.shared.untried_axes = self._axes
        return points

    def _fit(self, choose: bool) -> None:
        self.shared.fit(self.part.setting, choose)
        self.model, self.points = self.shared.at(self.part.setting), self.shared.points
        self._rarest = RAREST

    @property
    def convergence(self) -> tuple[()]:
        """A slice's own calls say little of how its estimate came about."""
        return ()


def begin(study: Study, settings: Sequence[Setting]) -> Shared | None:
    """Makes the first calls, spread over these settings. None if no process could learn g."""
    if not study.request.method.learns:
        return None
    central = study.at(min(settings, key=lambda each: np.abs(study.position(each.values)).sum()))
    with study.spending(central, study.remaining):
        is_small = study.remaining < schedule.LEAST_BUDGET
        surveyed = survey(
            central.run, study.remaining if is_small else schedule.survey_size(central.run)
        )
    if surveyed.features is None or (surveyed.kinked and not surveyed.settled):
        return None
    shared, focus = Shared(study, surveyed.features, surveyed.prober), surveyed.features.focus
    count = first_count(focus.dim + len(study.axes), min(study.remaining, FIRST_PLAN))
    if study.known or study.attempt.earlier_count > 2 * count:
        count = max(count // 2, 1)
    points = study.random.permutation(first_points(focus, count, study.random))
    others = [each for each in settings if each != central.setting]
    called = [central.setting, *(others[i] for i in study.random.permutation(len(others)))][:count]
    outputs = []
    for turn, setting in enumerate(called):
        part = shared.learner(setting).part
        with study.spending(part, count):
            outputs.append(part.evaluator.outputs(points[turn :: len(called)]))
    if len(np.unique(central.evaluator.margin_of(np.vstack(outputs)))) < DISTINCT * count:
        return None
    if earlier := study.attempt.earlier_calls():
        shared.teach(*earlier)
    if study.known:
        _teach_known(shared, *study.known.usable())
    return shared


def _teach_known(shared: Shared, points: np.ndarray, outputs: np.ndarray) -> None:
    """Unless g gives other values at a few of them."""
    study, dim = shared.study, shared.study.state.dim
    columns = [limit.column for limit in study.state.event.limits]
    allowed, differs = [STALE * spread(outputs[:, column]) for column in columns], []
    for row in study.random.permutation(len(points))[: min(VETTED, study.remaining // 4)]:
        part = study.at(Setting(tuple(points[row, dim:].tolist())))
        with study.spending(part, 1), part.evaluator.unrecorded():
            now = part.evaluator.outputs(points[None, row, :dim])[0]
        differs.append(not (np.abs(now - outputs[row])[columns] <= allowed).all())
    if 2 * sum(differs) > len(differs):
        message = (
            "Repeated calls disagree with the known runs, so those were left out. Are they from "
            "another version of the model, or in other units?"
        )
        study.warnings.append(Caveat("stale-runs", message))
    else:
        shared.teach(points, outputs)
        study.notes.append(f"{len(points):,} known runs had values to learn from.")
