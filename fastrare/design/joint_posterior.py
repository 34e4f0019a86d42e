"""One posterior over the inputs and the design values, which the calls at every setting teach."""

from collections.abc import Sequence

import numpy as np

from fastrare.answers.result import Result
from fastrare.base.errors import Caveat
from fastrare.definition.event import Event
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.learning.estimator import Expectation
from fastrare.learning.known import REPEATED, differs
from fastrare.learning.learner import Learner
from fastrare.learning.loop import Loop
from fastrare.learning.posterior import Posterior
from fastrare.learning.schedule import MULTIPLE, first_count, first_points
from fastrare.methods.auto import MOST_KRIGING_CALLS, Kriging

LEARNING_SHARE, MOST_LEARNING = 0.55, 4000  # of the calls, where the rest can correct the posterior
LEAST_CORRECTING = 24  # calls for each setting
GROWTH = 0.15  # of the calls, in a round
CORRECTING_ROUNDS, LARGEST_ROUND = 3, 20_000
EFFORT = 0.2  # of a lone run's integral, as there are many settings


class JointPosterior:
    """One learner over inputs and design values, with a learning loop for each setting."""

    def __init__(self, study: Study) -> None:
        self.study, self._is_kriging = study, isinstance(study.request.method, Kriging)
        self.learner = Learner(study.state.inputs, len(study.axes), study.random, self._is_kriging)
        self._loops: dict[Setting, Loop] = {}

    def loop(self, setting: Setting) -> Loop:
        if setting not in self._loops:
            position = self.study.position(setting.values)
            self._loops[setting] = Loop(self.study.at(setting).run, self.learner, position)
        return self._loops[setting]

    def _event(self, setting: Setting) -> Event:
        own = self.study.state.event
        return Event(setting.limits or own.limits, own.gate)

    def fit(self, setting: Setting) -> None:
        """Around the limits of `setting`, if there is anything new to learn."""
        self.learner.fit(self._event(setting), insist=True)

    def at(self, setting: Setting) -> Posterior:
        return self.learner.posterior(self._event(setting), self.study.position(setting.values))

    def expectation(self, setting: Setting) -> Expectation | None:
        """None where the posterior has no failure region, or the limits leave nothing safe."""
        if any(
            k.below is not None and k.above is not None and not k.both and k.below >= k.above
            for k in setting.limits or ()
        ):
            return None
        expectation = Expectation.of(*self.loop(setting).look())
        return expectation if expectation.mean else None

    def learning_end(self, settings: int) -> int:
        """The calls after which the rest go to the final results, at so many settings."""
        left = self.study.remaining
        if self._is_kriging or (1 - LEARNING_SHARE) * left < settings * LEAST_CORRECTING:
            return self.study.calls + min(left, MOST_KRIGING_CALLS if self._is_kriging else left)
        return self.study.calls + min(int(LEARNING_SHARE * left), MOST_LEARNING)

    def teach(self, settings: Sequence[Setting], end: int) -> None:
        """A round of calls at each of these settings, up to the calls' `end`."""
        share = max(int(GROWTH * self.study.calls / len(settings) ** 0.5), MULTIPLE)
        for setting in settings:
            if (calls := min(share, end - self.study.calls)) > 0:
                with self.study.spending(self.study.at(setting), calls):
                    self.loop(setting).advance(calls)

    def is_sure(self, settings: Sequence[Setting]) -> bool:
        """Whether the posterior already meets the study's `target_cov` at these settings."""
        target = self.study.request.target_cov
        if not target or self.study.calls < 10 * LEAST_CORRECTING:
            return False
        return all((each := self.expectation(s)) and each.misjudged < target / 2 for s in settings)

    def measure(self, setting: Setting, calls: float) -> Result:
        """With up to this many more calls."""
        study, loop, target = self.study, self.loop(setting), self.study.request.target_cov
        evaluator, found = loop.run.evaluator, None
        with study.spending(study.at(setting), 0 if self._is_kriging else calls):
            for turn in range(CORRECTING_ROUNDS, 0, -1):
                if count := min(
                    max(evaluator.remaining // turn, 2 * LEAST_CORRECTING),
                    LARGEST_ROUND,
                    evaluator.remaining,
                ):
                    loop.advance(count, turn < CORRECTING_ROUNDS)
                    found = loop.estimate(target, EFFORT) if target else None
                if target and found and (found.cov or 0) <= target:
                    break
        return study.result(study.at(setting), found or loop.estimate(0.0, EFFORT))

    def tell(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Calls that were made before. The points end with the varied constants."""
        u, values = np.split(points, [self.study.state.dim], axis=1)
        self.learner.tell(u, self.study.position(values), outputs)

    def tell_known(self, points: np.ndarray, outputs: np.ndarray) -> None:
        """Unless g gives other values at most of a few of them."""
        study, dim, trial = self.study, self.study.state.dim, JointPosterior(self.study)
        trial.tell(points, outputs)
        trial.fit(Setting(()))
        rows, stale = (
            study.random.permutation(len(points))[: min(REPEATED, study.remaining // 4)],
            0,
        )
        for row in rows:
            part, u = study.at(Setting(tuple(points[row, dim:].tolist()))), points[None, row, :dim]
            with study.spending(part, 1):
                now = part.evaluator.outputs(u)
            stale += differs(trial.at(part.setting), u, outputs[None, row], now)[0]
        if 2 * stale > len(rows):
            message = (
                "Repeated calls disagree with the known runs, so those were left out. Are they from "
                "another version of the model, or in other units?"
            )
            study.warnings.append(Caveat("stale-runs", message))
        else:
            self.tell(points, outputs)
            study.notes.append(f"{len(points):,} known runs had values to learn from.")


def begin(study: Study, settings: Sequence[Setting]) -> JointPosterior | None:
    """Makes the first calls, spread over these settings. None if the method does not learn."""
    if not study.request.method.learns:
        return None
    shared, dim = JointPosterior(study), study.state.dim
    count = first_count(dim + len(study.axes), study.remaining)
    if study.known or study.attempt.earlier_count > 2 * count:
        count = max(count // 2, 1)
    points = first_points(dim, count, study.random)
    called = [settings[i] for i in study.random.permutation(len(settings))[:count]]
    for turn, setting in enumerate(called):
        with study.spending(study.at(setting), count):
            shared.loop(setting).call(points[turn :: len(called)])
    if earlier := study.attempt.earlier_calls():
        shared.tell(*earlier)
    if study.known and len((known := study.known.usable())[0]):
        shared.tell_known(*known)
    return shared
