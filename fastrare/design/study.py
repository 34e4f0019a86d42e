"""The slices of one question, with the budget, the workers and the journal that they share."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from fastrare.analysis.conclusion import conclude
from fastrare.answers.design import Solution, Sweep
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
from fastrare.resume.stages import repeatable, run_key
from fastrare.runtime.dispatch import Dispatcher
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal.batches import WeightedBatch
from fastrare.runtime.journal.replay import Diverged
from fastrare.runtime.known import KnownRuns
from fastrare.runtime.margin import Margin
from fastrare.runtime.resources import Resources, open_resources
from fastrare.runtime.run import KEPT_FAILURES, Device, Run

Answer = TypeVar("Answer", Sweep, Solution)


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
    """A design question's slices, which spend one budget.

    The first call must be made before a second slice is taken, as it settles g's outputs.
    """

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

    @property
    def calls(self) -> int:
        return self.attempt.paid + sum(each.evaluator.calls for each in self._slices.values())

    @property
    def remaining(self) -> int:
        return self.attempt.end - self.calls

    def named(self, setting: Setting) -> dict[str, float]:
        return {axis.name: value for axis, value in zip(self.axes, setting.values, strict=True)}

    def position(self, values: Any) -> np.ndarray:
        """The design coordinates of one row of values, or of several."""
        found = np.array(values, float)
        for i, axis in enumerate(self.axes):
            found[..., i] = axis.coordinate(found[..., i])
        return found

    def at(self, setting: Setting) -> Slice:
        if setting not in self._slices:
            self._slices[setting] = self._new_slice(setting)
        return self._slices[setting]

    def _new_slice(self, setting: Setting) -> Slice:
        request, problem = self.request, self.state.problem
        event = setting.limits and problem._event.with_limits(
            setting.limits, len(self.state.output_labels)
        )
        state = LimitState(problem._at(self.named(setting), event or None), self.state.distrust)
        journal, replay = self.attempt.journal, self.attempt.replay
        dispatcher = Dispatcher(
            state, request.on_failure == "bounds", journal, self._workers, replay
        )

        def report(calls: int) -> None:
            self._report(self.calls - evaluator.calls + calls)

        evaluator = _SliceEvaluator(state, self.attempt.end, request.on_failure, report, dispatcher)
        evaluator.start_history()
        if first := self._first_outputs:
            state.check(first)
            evaluator.rescale(Margin(state.event, first.values))
            evaluator.accept(np.empty((0, state.dim)), first.values[:0])
        keep = max(request.keep, KEPT_FAILURES)
        run = Run(
            evaluator,
            self.seed,
            self.random,
            request.target_cov,
            request.cores,
            keep,
            Device(request.gpu),
        )
        return Slice(setting, run)

    @contextmanager
    def spending(self, part: Slice, calls: float) -> Iterator[None]:
        """Lends a slice up to this many calls."""
        evaluator = part.evaluator
        with evaluator.limited(min(calls, self.remaining)):
            yield
        if self._first_outputs is None and evaluator.recorded:
            self._first_outputs = Outputs(evaluator.history()[1], evaluator.state.output_names)
            self.state.check(self._first_outputs)

    def run_alone(self, setting: Setting, calls: float) -> Result:
        """The method's own run, which learns from no other slice."""
        part = self.at(setting)
        part.evaluator.stop_history()
        method = self.request.method
        with self.spending(part, calls):
            if part.evaluator.remaining < method.least_budget:
                raise InputError(f"The budget is too small for {method.name} to answer this.")
            found = method._run(part.run)
        return self.result(part, found)

    def result(self, part: Slice, found: Estimate) -> Result:
        return conclude(found, part.run, self.request.method.name, self.request.keep, self.began)

    def facts(self) -> dict[str, Any]:
        """What every answer says of its run."""
        evaluators = [each.evaluator for each in self._slices.values()]
        reused = self.attempt.paid + sum(each.dispatcher.reused for each in evaluators)
        notes, warnings = [*self.notes, *self.request.notes, *self.state.notes], list(self.warnings)
        if reused:
            notes.append(f"{reused:,} of the calls came from the journal.")
        if failed := sum(each.failed_runs for each in evaluators):
            message = f"g gave no value in {failed:,} calls, which were taken as failures."
            warnings.append(Caveat("failed-runs", message))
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


def answer(
    problem: Problem,
    axes: list[Axis],
    request: Request,
    question: str,
    kind: type[Answer],
    ask: Callable[[Study], Answer],
) -> Answer:
    """`question` tells this one from others in a journal."""
    names = [axis.name for axis in axes]

    def run(state: LimitState) -> Answer:
        known = None if request.known is None else KnownRuns(request.known, state, names)
        key = f"{question} by {run_key(request.method, request.target_cov)}"
        key += f" known={known.digest}" if known and request.journal else ""
        shared = None if state.traced else state.model
        ends = [{a.name: a.low for a in axes}, {a.name: a.high for a in axes}] if axes else []
        with (
            open_resources(
                state, key, request.rng, request.journal, request.workers,
                request.executor, shared, designs=ends,
            ) as opened,
            progress_bar(request.progress, question.split()[0], request.budget) as report,
            blas.one_thread(request.method.uses_blas),
        ):  # fmt: skip
            journal = None if state.traced else opened.journal  # a graph's calls cost nothing
            stored_as = journal and journal.run_key(
                f"answer {[request.budget, request.keep, request.on_failure]}"
            )
            if (
                journal
                and stored_as
                and repeatable(request.method)
                and (stored := journal.fact(stored_as))
            ):
                old: Answer = kind.from_dict(stored)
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
