"""The slices of one question, with the budget, the workers and the journal that they share."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from fastrare.analysis.conclusion import conclude
from fastrare.answers.base import Answer
from fastrare.answers.result import Result
from fastrare.api.request import Request, with_fallback
from fastrare.backends import blas
from fastrare.base.errors import Caveat, InputError
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.design.attempts import Attempt
from fastrare.design.space import Axis, Setting
from fastrare.models.outputs import Outputs
from fastrare.report.progress import progress_bar
from fastrare.results.estimates import Estimate
from fastrare.resume.stages import repeatable
from fastrare.runtime.dispatch import RETRIED, Dispatcher
from fastrare.runtime.evaluator import Evaluator, OverBudget
from fastrare.runtime.journal.batches import WeightedBatch
from fastrare.runtime.journal.replay import Diverged
from fastrare.runtime.known import KnownRuns
from fastrare.runtime.margin import Margin
from fastrare.runtime.resources import Resources, open_resources
from fastrare.runtime.run import Run

Kind = TypeVar("Kind", bound=Answer)
LEAST_BUDGET = 20


class _SliceEvaluator(Evaluator):
    """An evaluator that stores no importance weights in the journal."""

    def announce(self, batch: WeightedBatch) -> None:
        """A broken study goes on from its calls alone."""


@dataclass(frozen=True, eq=False)
class Slice:
    """The problem at one setting, with its own evaluator."""

    setting: Setting
    run: Run

    @property
    def evaluator(self) -> Evaluator:
        return self.run.evaluator


class Study:
    """A design question's slices, which spend one budget."""

    def __init__(
        self,
        state: LimitState,
        axes: list[Axis],
        request: Request,
        opened: Resources,
        attempt: Attempt,
        known: KnownRuns | None,
        report: Callable[[int], None],
    ) -> None:
        self.state, self.axes, self.request = state, axes, request
        self.attempt, self.known, self.seed = attempt, known, opened.seed
        self.random = np.random.default_rng([opened.seed, attempt.earlier_count])
        self.began = time.perf_counter()
        self.notes: list[str] = []
        self.warnings: list[Caveat] = []
        self._workers, self._report = opened.workers, report
        self._slices: dict[Setting, Slice] = {}
        self._first_outputs: Outputs | None = None
        self._dispatcher = self._new_dispatcher(state)  # of the batches that several slices share

    @property
    def calls(self) -> int:
        return self.attempt.paid + sum(each.evaluator.calls for each in self._slices.values())

    @property
    def remaining(self) -> int:
        return self.attempt.end - self.calls

    def named(self, setting: Setting) -> dict[str, float]:
        return {axis.name: value for axis, value in zip(self.axes, setting.values, strict=True)}

    def shown(self, values: Sequence[float]) -> dict[str, float | str]:
        """Of the last axes, as many as there are values."""
        axes = self.axes[len(self.axes) - len(values) :]
        return {axis.name: axis.shown(value) for axis, value in zip(axes, values, strict=True)}

    def position(self, values: Any) -> np.ndarray:
        """The design coordinates of one row of values, or of several."""
        rows = np.array(values, float)
        parts = (axis.coordinates(rows[..., i]) for i, axis in enumerate(self.axes))
        return np.concatenate([rows[..., :0], *parts], axis=-1)

    def at(self, setting: Setting) -> Slice:
        if setting not in self._slices:
            self._slices[setting] = self._new_slice(setting)
        return self._slices[setting]

    def _new_slice(self, setting: Setting) -> Slice:
        request, problem = self.request, self.state.problem
        event = setting.limits and problem._event.with_limits(setting.limits)
        state = LimitState(problem._at(self.named(setting), event or None), self.state.distrust)
        dispatcher = self._new_dispatcher(state)
        dispatcher.failed_calls = self._dispatcher.failed_calls

        def report(calls: int) -> None:
            self._report(self.calls - evaluator.calls + calls)

        evaluator = _SliceEvaluator(state, self.attempt.end, request.on_failure, report, dispatcher)
        evaluator.start_history()
        part = Slice(setting, request.run_of(evaluator, self.seed, self.random))
        if self._first_outputs:
            _introduce(part, self._first_outputs)
        return part

    def _new_dispatcher(self, state: LimitState) -> Dispatcher:
        attempt, request = self.attempt, self.request
        return request.dispatching(
            state, request.on_failure, attempt.journal, self._workers, attempt.replay
        )

    def _settle(self, first: Outputs) -> None:
        """The first calls show g's outputs, and give each its scale."""
        self._first_outputs = first
        self.state.check(first)
        for part in self._slices.values():
            _introduce(part, first)

    def call(self, asked: Sequence[tuple[Slice, np.ndarray]]) -> list[np.ndarray]:
        """The outputs at some points of each slice. They all go out together."""
        u, ends = np.vstack([own for _, own in asked]), np.cumsum([len(own) for _, own in asked])
        if len(u) > self.remaining:
            raise OverBudget(f"{len(u)} calls were asked for, and {self.remaining} remain")
        states = [(part.evaluator.state, own) for part, own in asked]
        if self.state.traced:
            y = np.vstack([state.outputs(own) for state, own in states])
        else:
            x = np.vstack([state.inputs.physical(own) for state, own in states])
            size, before, pieces = self.request.batch or len(u), self.calls, []
            for first in range(0, len(u), size):
                rows, end = slice(first, first + size), before + min(first + size, len(u))
                self._dispatcher.on_progress = partial(self._report_short_of, end)
                pieces.append(self._dispatcher(u[rows], x=x[rows]))
            y = np.vstack(pieces)
        if self._first_outputs is None:
            self._settle(Outputs(y, self.state.output_names))
        found = np.split(y, ends[:-1])
        for (part, own), outputs in zip(asked, found, strict=True):
            part.evaluator.charge(len(own))
            part.evaluator.accept(own, outputs)
        return found

    def _report_short_of(self, end: int, waiting: int) -> None:
        self._report(end - waiting)

    def round_of(self, calls: float) -> int:
        """About so many calls, as one round that keeps to the batch size and to the budget."""
        if calls >= self.remaining:
            return self.remaining
        return min(self.request.whole_batches(int(calls)), self.remaining)

    @contextmanager
    def spending(self, part: Slice, calls: float) -> Iterator[None]:
        """Lends a slice up to this many calls."""
        evaluator = part.evaluator
        with evaluator.limited(min(calls, self.remaining)):
            yield
        if self._first_outputs is None and evaluator.recorded:
            self._settle(Outputs(evaluator.history()[1], evaluator.state.output_names))

    def run_alone(self, setting: Setting, calls: float) -> Result:
        """The method's own run, which learns from no other slice."""
        part = self.at(setting)
        part.evaluator.stop_history()
        method = self.request.method
        with self.spending(part, calls):
            if part.evaluator.remaining < method.least_budget:
                raise InputError(f"The budget is too small for {method.name} to answer this.")
            found = method._run(part.run)
        if layout := part.evaluator.state.layout:
            self.state.check(Outputs(np.empty((0, layout[0])), layout[1]))
        return self.result(part, found)

    def result(self, part: Slice, found: Estimate) -> Result:
        return conclude(found, part.run, self.request.method.name, self.request.keep, self.began)

    def facts(self, deciding: Sequence[Result] = ()) -> dict[str, Any]:
        """What every answer says of its run, with the warnings of the results that decide it."""
        evaluators = [each.evaluator for each in self._slices.values()]
        dispatchers = [self._dispatcher, *(each.dispatcher for each in evaluators)]
        reused = self.attempt.paid + sum(each.reused for each in dispatchers)
        notes, warnings = [*self.notes, *self.request.notes, *self.state.notes], list(self.warnings)
        if reused and self.state.model.can_be_called:
            notes.append(f"{reused:,} of the calls came from the journal.")
        if failed := sum(each.failed_runs for each in evaluators):
            message = f"g gave no value in {failed:,} calls, which were taken as failures."
            if self.request.on_failure == "fail":
                notes.append(message)
            else:
                warnings.append(Caveat("failed-runs", message))
        if retried := sum(each.retried for each in dispatchers):
            notes.append(RETRIED.format(retried))
        own = {each.code: each for result in deciding for each in result.warnings}
        warnings = list((own | {each.code: each for each in warnings}).values())
        problem = self.state.problem
        return {
            "calls": self.calls,
            "gradient_calls": sum(each.gradient_calls for each in evaluators),
            "seed": self.seed,
            "seconds": time.perf_counter() - self.began,
            "name": problem.name,
            "units": problem.units,
            "notes": notes,
            "warnings": warnings,
        }


def _introduce(part: Slice, first: Outputs) -> None:
    evaluator, state = part.evaluator, part.evaluator.state
    state.check(first)
    if part.setting.only is not None:
        state.narrow(part.setting.only)
    evaluator.rescale(Margin(state.event, first.values))
    evaluator.accept(np.empty((0, state.dim)), first.values[:0])


@dataclass(frozen=True)
class Question(Generic[Kind]):
    """What a design function was asked, checked and ready for a budget."""

    problem: Problem  # in which each axis is a constant input
    axes: list[Axis]
    key: str  # tells it from others in a journal
    kind: type[Kind]
    ask: Callable[[Study], Kind]
    runs: int | None  # that a method which learns nothing would make; None if only learning will do

    def check(self, request: Request) -> None:
        method = request.method
        if (self.runs is None or self.problem._event.observed) and not method.learns:
            raise InputError(f"{method.name} cannot answer this question. Use auto or kriging.")
        least = max(LEAST_BUDGET, 0 if method.learns else (self.runs or 0) * method.least_budget)
        if request.budget < least:
            raise InputError(f"With {method.name}, this needs a budget of at least {least:,}.")


def answer(question: Question[Kind], request: Request) -> Kind:
    question.check(request)
    problem, axes, kind, ask = question.problem, question.axes, question.kind, question.ask
    names = [axis.name for axis in axes]

    def run(state: LimitState) -> Kind:
        known = None if request.known is None else KnownRuns(request.known, state, names)
        key = f"{question.key} by {request.key}"
        key += f" known={known.digest}" if known and request.journal else ""
        shared = None if state.traced else state.model
        ends = [{a.name: a.low for a in axes}, {a.name: a.high for a in axes}] if axes else []
        with (
            open_resources(
                state, key, request.rng, request.journal, request.workers,
                request.executor, shared, designs=ends,
            ) as opened,
            progress_bar(request.progress, question.key.split()[0], request.budget) as report,
            blas.one_thread(request.method.uses_blas),
        ):  # fmt: skip
            journal = None if state.traced else opened.journal  # a graph's calls cost nothing
            stored_as = journal and journal.run_key(
                f"answer {[request.budget, request.keep, request.on_failure, *problem.shared]}"
            )
            if (
                journal
                and stored_as
                and repeatable(request.method)
                and (stored := journal.fact(stored_as))
            ):
                old = kind.from_dict(stored)
                return replace(old, notes=[*old.notes, "This answer came from the journal."])
            columns = [state.inputs.columns[name] for name in names]
            attempt = Attempt(journal, request.budget, request.method.following, columns)
            try:
                found = ask(Study(state, axes, request, opened, attempt, known, report))
            except Diverged:
                attempt = Attempt(
                    journal, request.budget, request.method.following, columns, afresh=True
                )
                found = ask(Study(state, axes, request, opened, attempt, known, report))
            if journal and stored_as:
                journal.store(stored_as, found.to_dict())
            return found

    return with_fallback(problem, None, run)
