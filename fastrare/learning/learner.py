"""Everything that is known of g: the calls, wherever they came from, and the models of each output."""

import numpy as np

from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.inputs.joint import JointInputs
from fastrare.learning.calibration import CERTAIN, by_verdicts
from fastrare.learning.contest import JUDGED, Contest
from fastrare.learning.features import MOST_VALUES, Physical, Subspace
from fastrare.learning.observations import Observations
from fastrare.learning.posterior import Posterior
from fastrare.runtime.margin import Margin

MOST_CALLS = 12_000  # that are learnt from
HELD_BACK = 0.3  # the share of the calls, the latest, by whose forecasts models are judged
LEAST_GROWTH = 1.04  # of the calls, for a new fit
HIDDEN_CALLS = 250  # far calls after which, if none was forecast, as much again may still hide
MOST_LIMITS = 128  # beyond which one model takes the system's margin


class Learner:
    """The calls and a `Contest` for each output, over the inputs and `axes` design coordinates."""

    def __init__(
        self,
        inputs: JointInputs,
        axes: int,
        random: np.random.Generator,
        is_kriging_only: bool = False,
    ) -> None:
        self._physical, self._random = Physical.of(inputs), random
        self.is_kriging_only = is_kriging_only
        self.needs_values = False  # as where a limit moves, which a model of verdicts cannot follow
        self.u, self.design = np.empty((0, inputs.dim)), np.empty((0, axes))
        self.outputs, self._is_near = np.empty((0, 0)), np.empty(0, bool)
        self._typical = cpu.draw_normals(random, 100, inputs.dim)
        self._contests: list[Contest] = []
        self._verdicts = np.empty((0, 3))  # the call's number, its raw score and whether it failed
        self._first_count = self._fitted = self._surprised_at = 0  # calls
        self.surprises = self.u  # the last round's calls that lay far below their forecasts
        self._calibration = 0.0, 1.0

    @property
    def count(self) -> int:
        return len(self.u)

    @property
    def has_few_values(self) -> bool:
        """Whether most calls gave the same outputs, so that those show no way toward failure."""
        return bool(2 * np.unique(self.outputs, axis=0, return_counts=True)[1].max() > self.count)

    @property
    def hidden_share(self) -> float:
        """Of the probability: what may lie in regions that no call has met. That is the more, the
        worse the models forecast far calls, and the fewer of those there were."""
        misses = max((contest.misses for contest in self._contests), default=0.0)
        return float(HIDDEN_CALLS * misses / max(np.sum(~self._is_near), 1))

    def tell(
        self,
        u: np.ndarray,
        design: np.ndarray,
        outputs: np.ndarray,
        near: np.ndarray | bool = False,
    ) -> None:
        """Takes any calls. Those that are `near` were placed where the verdict is uncertain."""
        room = max(min(MOST_CALLS, 2 * MOST_VALUES // u.shape[1]) - self.count, 0)
        design = np.broadcast_to(design, (len(u), self.design.shape[1]))
        rows = self._random.permutation(len(u))[:room]
        self._first_count = self._first_count or len(rows)
        self.outputs = np.vstack([self.outputs, outputs[rows]]) if self.count else outputs[rows]
        self.u, self.design = np.vstack([self.u, u[rows]]), np.vstack([self.design, design[rows]])
        self._is_near = np.r_[self._is_near, np.broadcast_to(near, len(u))[rows]]

    def note_verdicts(self, raw_scores: np.ndarray, failed: np.ndarray) -> None:
        """Of calls near the limit, to calibrate the scores by."""
        new = np.column_stack([np.full(len(failed), self.count), raw_scores, failed])
        verdicts = np.vstack([self._verdicts, new])
        recent = int(np.sum(verdicts[:, 0] > (1 - HELD_BACK) * self.count))
        self._verdicts = verdicts[-min(max(recent, 2 * JUDGED[0]), MOST_CALLS // 4) :]
        self._calibration = by_verdicts(*self._verdicts[:, 1:].T)

    def note_surprises(self, points: np.ndarray, known: int) -> None:
        """Of a round that was planned from so many calls. Those of earlier rounds are dropped."""
        same_round = self.surprises[: None if known == self._surprised_at else 0]
        self.surprises, self._surprised_at = np.vstack([same_round, points]), known

    def failing(
        self, event: Event, position: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The points and outputs of the calls that failed: at any design, or at this one."""
        rows = self._has_failed(event, position)
        return self.u[rows], self.outputs[rows]

    def far_failing(self, event: Event, position: np.ndarray) -> np.ndarray:
        """The points that failed at this design, of the calls that were not aimed at the limit."""
        return self.u[self._has_failed(event, position) & ~self._is_near]

    def _has_failed(self, event: Event, position: np.ndarray | None) -> np.ndarray:
        rows = event.fails(self.outputs) | event.undefined(self.outputs)
        if position is not None:
            rows &= (self.design == position).all(axis=1)
        return rows

    def _pooling(self, event: Event) -> Margin | None:
        is_many = len(event.limits) > MOST_LIMITS
        return Margin(event, self.outputs[: self._first_count]) if is_many else None

    def _modelled(self, event: Event, end: int) -> tuple[Event, np.ndarray]:
        """The limits that have models, and the first calls' outputs for those."""
        if pooling := self._pooling(event):
            return Margin.plain().event, pooling(self.outputs[:end])[:, None]
        return Event(event.limits + event.watched, event.gate), self.outputs[:end]

    def fit(self, event: Event, insist: bool = False) -> None:
        """Forecasts the calls that are new, and then learns from them, around these limits. Unless
        it is to `insist`, it waits until they are worth a fit."""
        if self.count <= self._fitted * (1 if insist else LEAST_GROWTH):
            return
        if self.count > 3 * self._fitted:
            self._learn(event, self.count - int(HELD_BACK * self.count))
        if self.count > self._fitted:
            self._learn(event, self.count)

    def _learn(self, event: Event, end: int) -> None:
        limited = len(event.limits)  # the others are watched
        (event, outputs), since = self._modelled(event, end), int((1 - HELD_BACK) * end)
        u, design = self.u[:end], self.design[:end]
        seen = [
            Observations.of(k, u, design, outputs[:, k.column], self._physical)
            for k in event.limits
        ]
        self._contests = self._contests or [
            Contest(self.is_kriging_only, self._random) for _ in seen
        ]
        for contest, each in zip(self._contests, seen, strict=True):
            contest.judge(each, self._fitted, self._is_near, since)
        losses = np.array([contest.loss for contest in self._contests])
        due = np.argsort(-losses, kind="stable")[: max(MOST_LIMITS // 3, np.isinf(losses).sum())]
        effort = min(max(end / 400, 1) ** 0.5, 4) / len(due) ** 0.5
        for k in due:
            self._contests[k].fit(seen[k], self._typical, effort, self.needs_values or k >= limited)
        self._fitted = end

    def posterior(self, event: Event, position: np.ndarray, is_whole: bool = False) -> Posterior:
        """At these design coordinates. Unless it `is_whole`, only in the directions that matter."""
        (own, first), dim = self._modelled(event, 1), self.u.shape[1]
        counted = own.gate.limits
        forecasters = [each.best if k in counted else None for k, each in enumerate(self._contests)]
        views = [each.model.view for each in forecasters if each]
        space = Subspace.holding(views, dim) if views and not is_whole else Subspace(dim)
        constant = [-CERTAIN if passed[0] else CERTAIN for passed in own.passed(first)]
        only_verdicts = not any(contest.has_measurements for contest in self._contests)
        pooling = self._pooling(event)
        return Posterior(
            own, forecasters, constant, position, space, *self._calibration, pooling, only_verdicts
        )
