"""One posterior over the inputs and the design values, which the calls at every setting teach."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fastrare.answers.result import Result
from fastrare.base.errors import Caveat
from fastrare.definition.event import Event
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.learning.chains import Chains
from fastrare.learning.estimator import Expectation
from fastrare.learning.known import REPEATED, differs
from fastrare.learning.learner import Learner
from fastrare.learning.loop import Loop
from fastrare.learning.pool import USUAL_SIZE, from_chains, populate
from fastrare.learning.posterior import Posterior
from fastrare.learning.schedule import MULTIPLE, first_count, first_points
from fastrare.learning.survey import Reading, Survey
from fastrare.learning.updating import updating
from fastrare.learning.weighted_loop import WeightedLoop
from fastrare.methods.auto import MOST_KRIGING_CALLS, Kriging
from fastrare.results.estimates import Estimate
from fastrare.runtime.known import KnownRuns

LEARNING_SHARE, MOST_LEARNING = 0.55, 4000  # of the calls, where the rest can correct the posterior
LEAST_CORRECTING = 24  # calls for each setting
GROWTH = 0.15  # of the calls, in a round
CORRECTING_ROUNDS, LARGEST_ROUND = 3, 20_000
EFFORT = 0.2  # of a lone run's integral, as there are many settings
FEW_SETTINGS = 9  # beyond which each gets less still
ROUGH, ROUGH_EFFORT, RAREST = 300, 0.04, 1e-30  # samples of a rough probability; a survey for one


class JointPosterior:
    """One learner over inputs and design values, with a learning loop for each setting.

    With a `reading`, the probability at a setting is that one's last answer.
    """

    def __init__(self, study: Study, reading: Reading | None = None) -> None:
        self.study, self._is_kriging = study, isinstance(study.request.method, Kriging)
        width = sum(axis.width for axis in study.axes)
        self.learner = Learner(study.state.inputs, width, study.random, self._is_kriging)
        self._reading = reading or updating(study.state, study.random)
        self._loops: dict[Setting, Loop] = {}

    def loop(self, setting: Setting) -> Loop:
        if setting not in self._loops:
            study, position = self.study, self.study.position(setting.values)
            run = study.at(setting).run
            self._loops[setting] = (
                WeightedLoop(run, self.learner, self._reading, study.attempt.end, position)
                if self._reading
                else Loop(run, self.learner, position)
            )
        return self._loops[setting]

    def _event(self, setting: Setting) -> Event:
        own = self.study.state.event
        event = replace(own, limits=setting.limits or own.limits)
        return event if setting.only is None else event.of_only(setting.only)

    def fit(self, setting: Setting) -> None:
        """Around the limits of `setting`, if there is anything new to learn."""
        self.learner.fit(self._event(setting), insist=True)

    def at(self, setting: Setting, is_whole: bool = False) -> Posterior:
        position = self.study.position(setting.values)
        return self.learner.posterior(self._event(setting), position, is_whole)

    def _survey(self, setting: Setting, effort: float) -> Survey | None:
        assert self._reading
        position = self.study.position(setting.values)
        return self._reading.survey(self.learner, self._event(setting), position, effort)

    def rough_probability(self, setting: Setting, rarest: float) -> float:
        """The posterior's own, to some 0.07 sigma. It may be 0 below `rarest`."""
        if self._reading:
            return (
                float(survey.values[-1]) if (survey := self._survey(setting, ROUGH_EFFORT)) else 0.0
            )
        _, mass, has_failures = Chains(self.at(setting), self.study.random, 1.0).descend(
            ROUGH, rarest
        )
        return mass * has_failures

    def rough_expectation(self, setting: Setting) -> Expectation:
        if self._reading:
            return self.loop(setting).expectation()
        posterior = self.at(setting)
        return Expectation.of(
            posterior, from_chains(posterior, ROUGH // 2, RAREST, self.study.random)
        )

    def expectation(self, setting: Setting) -> Expectation | None:
        """None where the posterior has no failure region, or the limits leave nothing safe."""
        if any(
            k.below is not None and k.above is not None and not k.both and k.below >= k.above
            for k in setting.limits or ()
        ):
            return None
        expectation = self.loop(setting).expectation()
        return expectation if expectation.mean else None

    def near_failure(self, setting: Setting) -> tuple[np.ndarray, np.ndarray] | None:
        """Whole points in and around the posterior's failures, weighted by the inputs' law."""
        if self._reading:
            return (
                (survey.points, survey.law) if (survey := self._survey(setting, EFFORT)) else None
            )
        posterior, random = self.at(setting), self.study.random
        failing = posterior.space.inside(self.learner.failing(posterior.event)[0])
        pool = populate(posterior, USUAL_SIZE, failing, RAREST, random)
        return (
            (posterior.space.lifted(pool.points, random), pool.weights)
            if pool.has_failures
            else None
        )

    def learning_end(self, settings: int) -> int:
        """The calls after which the rest go to the final results, at so many settings."""
        left = self.study.remaining
        if self._is_kriging or (1 - LEARNING_SHARE) * left < settings * LEAST_CORRECTING:
            return self.study.calls + min(left, MOST_KRIGING_CALLS if self._is_kriging else left)
        return self.study.calls + min(int(LEARNING_SHARE * left), MOST_LEARNING)

    def teach(self, settings: Sequence[Setting], end: int, growth: float = GROWTH) -> None:
        """A round of calls, up to about the calls' `end`. A setting gets a share each time it is listed."""
        study = self.study
        wanted = max(growth * study.calls * min(len(settings), 3) ** 0.5, MULTIPLE * len(settings))
        self._round(Counter(settings), study.round_of(min(wanted, end - study.calls)))

    def _round(
        self,
        shares: Mapping[Setting, float],
        calls: int,
        spare: Mapping[Setting, int] | None = None,
    ) -> None:
        """In one batch. A setting that has calls to `spare` may make a level of subset simulation instead."""
        study, batches = self.study, []
        ends = np.rint(calls * np.cumsum([0, *shares.values()]) / sum(shares.values()))
        for setting, count in zip(shares, np.diff(ends).astype(int).tolist(), strict=True):
            part, own = study.at(setting), spare[setting] if spare else count
            with study.spending(part, own):
                if count and (batch := self.loop(setting).propose(count, bool(spare))):
                    batches.append((part, batch))
        if batches:
            found = study.call([(part, batch.points) for part, batch in batches])
            for (_, batch), outputs in zip(batches, found, strict=True):
                batch.learn(outputs)

    def is_sure(self, settings: Sequence[Setting]) -> bool:
        """Whether the posterior already meets the study's `target_cov` at these settings."""
        target = self.study.request.target_cov
        if not target or self.study.calls < 10 * LEAST_CORRECTING:
            return False
        return all((each := self.expectation(s)) and each.misjudged < target / 2 for s in settings)

    def correct(self, calls: Mapping[Setting, float]) -> dict[Setting, Estimate]:
        """Makes about so many more calls at each setting. Gives those that met `target_cov` sooner."""
        study, target, found = self.study, self.study.request.target_cov, dict[Setting, Estimate]()
        ends = {setting: study.at(setting).evaluator.calls + own for setting, own in calls.items()}
        for turn in range(0 if self._is_kriging else CORRECTING_ROUNDS, 0, -1):
            left = {
                s: int(end - study.at(s).evaluator.calls)
                for s, end in ends.items()
                if s not in found
            }
            counts = {
                setting: min(max(own // turn, 2 * LEAST_CORRECTING), LARGEST_ROUND, own)
                for setting, own in left.items()
                if own > 0
            }
            total, batch = sum(counts.values()), study.request.batch
            if turn == 1 and study.remaining - total <= len(calls):  # which rounding has left
                total = study.remaining
            if not (counts and study.remaining) or 2 * total < min(batch or 0, study.remaining):
                continue
            may_descend = (
                turn < CORRECTING_ROUNDS and not batch and sum(left.values()) <= study.remaining
            )
            self._round(
                counts,
                min(total, study.remaining) if may_descend else study.round_of(total),
                left if may_descend else None,
            )
            for setting in counts if target else ():
                own = self.loop(setting).estimate(target or 0.0, EFFORT)
                found |= {setting: own} if (own.cov or 0) <= (target or 0) else {}
        return found

    def measure(self, calls: Mapping[Setting, float]) -> list[Result]:
        """With about so many more calls at each setting."""
        study, found = self.study, self.correct(calls)
        effort = EFFORT * min(FEW_SETTINGS / len(calls), 1) ** 0.5
        return [
            study.result(study.at(s), found.get(s) or self.loop(s).estimate(0.0, effort))
            for s in calls
        ]

    def tell(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Calls that were made before. The points end with the varied constants."""
        u, values = np.split(points, [self.study.state.dim], axis=1)
        self.learner.tell(u, self.study.position(values), outputs)

    def tell_known(self, known: KnownRuns, rows: np.ndarray, now: Sequence[np.ndarray]) -> None:
        """Unless g has `now` given other values at most of these `rows`."""
        study, trial = self.study, JointPosterior(self.study)
        points, outputs = known.usable(study.request.on_failure)
        if not len(points):
            return
        trial.tell(points, outputs)
        trial.fit(Setting(()))
        then, teaches = known.outputs(), known.teaching(study.request.on_failure)
        stale = [
            differs(trial.at(_setting_of(known, row)), known.points[None, row], then[None, row], y)[
                0
            ]
            for row, y in zip(rows, now, strict=True)
            if teaches[row]
        ]
        if 2 * sum(stale) > len(stale):
            message = (
                "Repeated calls disagree with the known runs, so those were left out. Are they from "
                "another version of the model, or in other units?"
            )
            study.warnings.append(Caveat("stale-runs", message))
        else:
            self.tell(points, outputs)
            study.notes.append(f"{len(points):,} known runs had values to learn from.")


def _setting_of(known: KnownRuns, row: int) -> Setting:
    return Setting(tuple(known.settings[row].tolist()))


def begin(
    study: Study, settings: Sequence[Setting], reading: Reading | None = None
) -> JointPosterior:
    """Makes the first calls, spread over these settings. A few of them repeat known runs."""
    shared, dim, known, random = (
        JointPosterior(study, reading),
        study.state.dim,
        study.known,
        study.random,
    )
    count = first_count(dim + shared.learner.design.shape[1], study.remaining)
    if known or study.attempt.earlier_count > 2 * count:
        count = max(count // 2, 1)
    rows = random.permutation(len(known.points) if known else 0)[
        : min(REPEATED, study.remaining // 4)
    ]
    count = study.round_of(count + len(rows)) - len(rows)
    points = first_points(dim, count, random)
    called = [settings[i] for i in random.permutation(len(settings))[:count]]
    asked = [(setting, points[turn :: len(called)]) for turn, setting in enumerate(called)]
    asked += [(_setting_of(known, row), known.points[None, row]) for row in rows if known]
    found = study.call([(study.at(setting), u) for setting, u in asked])
    design = [np.tile(study.position(s.values), (len(u), 1)) for s, u in asked[: len(called)]]
    u = np.vstack([u for _, u in asked[: len(called)]])
    shared.learner.tell(u, np.vstack(design), np.vstack(found[: len(called)]))
    if earlier := study.attempt.earlier_calls():
        shared.tell(*earlier)
    if known:
        shared.tell_known(known, rows, found[len(called) :])
    return shared
