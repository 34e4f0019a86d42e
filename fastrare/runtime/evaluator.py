"""The evaluator, through which every method calls g within its budget."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.base.errors import ModelError
from fastrare.definition.limit_state import LimitState, Traced
from fastrare.graph.nodes import select
from fastrare.runtime.dispatch import Dispatcher, OnFailure
from fastrare.runtime.failing import FailingOutputs
from fastrare.runtime.journal.batches import WeightedBatch
from fastrare.runtime.known import KnownRuns
from fastrare.runtime.margin import Margin

MOST_KEPT_VALUES = 2**23
CHECKED = 16  # of a traced run's failing samples, and of its others, are tried on g itself


class OverBudget(RuntimeError):
    """A method asked for more calls than it has: a fault of the method, never of the user."""


class Evaluator:
    """Enforces the budget, counts calls and gradients, and applies the policy for failed runs.

    Points are in standard normal space. Unless it is an error, a failed run has the margin
    BROKEN, so that it counts as a failure and can be told apart afterwards.
    """

    def __init__(
        self,
        state: LimitState,
        budget: int,
        on_failure: OnFailure = "error",
        report: Callable[[int], None] = lambda calls: None,
        dispatcher: Dispatcher | None = None,
        known: KnownRuns | None = None,
    ) -> None:
        self.state, self.dim = state, state.dim
        self.threads = 1  # that a method may use
        self.batch: int | None = None  # the most calls that go out at a time
        self.on_failure, self.tolerant = on_failure, on_failure != "error"
        self.dispatcher = dispatcher or Dispatcher(state, on_failure)
        self.dispatcher.on_progress = lambda waiting: report(self.calls - waiting)
        self.failing = FailingOutputs(state)
        self.calls = self.gradient_calls = self.failed_runs = 0
        self._limit, self._report = budget, report
        self._rule: Margin | None = None
        if state.traced and len(state.event.limits) == 1:  # there is nothing to scale
            self._rule = Margin(state.event, np.empty((0, 0)))
        self._native: tuple[_engine.Callback, tuple[int, ...]] | None = None
        self._recent: deque[np.ndarray] = deque(maxlen=CHECKED)
        self._history: list[tuple[np.ndarray, np.ndarray]] | None = None
        self.kept: list[tuple[np.ndarray, np.ndarray]] = []  # to tell how the dies differ
        self.given_runs, self.known_are_stale = known, False

    @cached_property
    def _given(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.given_runs.usable(self.on_failure) if self.given_runs else None

    @property
    def known(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The points and outputs of runs that were made elsewhere, once g has run."""
        if self.known_are_stale or not (self.state.layout and self._given and len(self._given[0])):
            return None
        return self._given

    @property
    def remaining(self) -> int:
        return self._limit - self.calls

    @property
    def has_rule(self) -> bool:
        return self._rule is not None

    @property
    def rule(self) -> Margin:
        """How outputs become a margin; known once g has been called."""
        if self._rule is None:
            raise RuntimeError("g has not run yet")
        return self._rule

    def rescale(self, rule: Margin) -> None:
        """Takes another scale for the same limits."""
        self._rule = rule

    @contextmanager
    def limited(self, calls: float) -> Iterator[None]:
        """Lends a part of the remaining budget."""
        whole, self._limit = self._limit, min(self._limit, self.calls + int(calls))
        try:
            yield
        finally:
            self._limit = whole

    def apart(self, calls: int, tolerant: bool = False) -> "Evaluator":
        """For a traced g, on another thread or past the journal. `absorb` then counts its calls."""
        own = Evaluator(self.state, calls, "bounds" if tolerant or self.tolerant else "error")
        own._rule = self._rule
        return own

    def absorb(self, own: "Evaluator") -> None:
        self.charge(own.calls)
        self.failed_runs += own.failed_runs
        self._recent += own._recent
        self.report()

    def charge(self, calls: int) -> None:
        if calls > self.remaining:
            raise OverBudget(f"{calls} calls were asked for, and {self.remaining} remain")
        self.calls += calls

    def report(self) -> None:
        self._report(self.calls)

    def start_history(self) -> None:
        """From now on keeps every point and its outputs, for a surrogate."""
        self._history = self._history or []

    def stop_history(self) -> None:
        self._history = None

    @property
    def recorded(self) -> int:
        return sum(len(points) for points, _ in self._to_learn_from)

    @property
    def _to_learn_from(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [*([self.known] if self.known else []), *(self._history or ())]

    def history(self) -> tuple[np.ndarray, np.ndarray]:
        """The known runs, and then this run's calls."""
        return _joined(self._to_learn_from)

    def own_history(self) -> tuple[np.ndarray, np.ndarray]:
        return _joined(self._history or [])

    def start_from(self, u: np.ndarray, y: np.ndarray, more: int) -> None:
        """Begins again with these calls made, and `more` to go."""
        self.calls, self._limit, self.failed_runs = len(u), len(u) + more, 0
        self._rule, self._history = None, []
        self.accept(u, y)

    def announce(self, batch: WeightedBatch) -> None:
        """Lets a journal store a batch of the final estimate, before its calls are made."""
        replay = self.dispatcher.replay
        if self.dispatcher.journal and not self.state.traced and not (replay and replay.unasked):
            batch.store(self.dispatcher.journal, self.calls)

    def outputs(self, u: np.ndarray) -> np.ndarray:
        if self.batch and len(u) > self.batch:
            pieces = np.split(u, range(self.batch, len(u), self.batch))
            return np.vstack([self.outputs(piece) for piece in pieces])
        self.charge(len(u))
        return self.accept(u, self.dispatcher(u))

    def accept(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Takes note of calls that have been charged."""
        self._count_failed(u, self.state.event.undefined(y))
        if self._rule is None:
            self._rule = Margin(self.state.event, y)
        if self._history is not None:
            self._history.append((np.array(u, float), y))
        self.failing.remember(u, y)
        if self.state.problem.shared and self.dim * self.calls < MOST_KEPT_VALUES:
            self.kept.append((np.array(u, float), y))
        self.keep_for_check(u)
        self.report()
        return y

    def _count_failed(self, u: np.ndarray, failed: np.ndarray) -> None:
        if failed.any() and not self.tolerant:
            advice = (
                ', or pass on_failure="bounds" to get bounds, or "fail" if the part fails there'
            )
            raise self.state.nan_error(u[failed.argmax()], advice)
        self.failed_runs += int(failed.sum())

    def keep_for_check(self, u: np.ndarray) -> None:
        if self.state.traced:
            self._recent.append(u[:2].copy())

    def check_graph(self, failing: np.ndarray) -> None:
        """Tries some of these samples, and of the latest ones, on g itself."""
        if self._recent:
            self.state.verify(np.vstack([failing[:: len(failing) // CHECKED + 1], *self._recent]))

    def margin(self, u: np.ndarray) -> np.ndarray:
        """At most 0 where a point fails."""
        return self.margin_of(self.outputs(u))

    def fails_if_defined(self, u: np.ndarray) -> np.ndarray:
        """For points so far out that g need have no value there. Unless failed calls are
        bounded, such a point counts as safe."""
        if self.tolerant:
            return self.margin(u) <= 0
        self.charge(len(u))
        try:
            y = self.dispatcher(u, tolerant=True)
        except ModelError:
            return np.zeros(len(u), bool)
        return self.state.event.fails(y)

    def margin_of(self, y: np.ndarray) -> np.ndarray:
        return self.rule.finite(y)

    def native(self) -> tuple[int, ...] | None:
        """The margin and the generator as C functions.

        Their caller must `charge`, and ask again through `margin` where the margin is NaN.
        """
        if not (self.state.traced and self.could_be_native) or self.dispatcher.journal:
            return None
        self._native = self._native or self._compiled(self.state.traced)
        return self._native[1]

    @property
    def could_be_native(self) -> bool:
        plain = self._rule and not self._rule.tables
        return bool(self.state.traced and plain and self._history is None)

    def _compiled(self, traced: Traced) -> tuple[_engine.Callback, tuple[int, ...]]:
        margin = select(traced.tie, math.nan, self.rule.expression(traced.outputs))
        kernel = cpu.Kernel(traced.graph, [margin])
        callback = _engine.Callback(kernel.backend, kernel.program)
        return callback, callback.call + kernel.backend.fill_normals_call


def _joined(batches: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    points, outputs = zip(*batches, strict=True)
    return np.concatenate(points), np.concatenate(outputs)
