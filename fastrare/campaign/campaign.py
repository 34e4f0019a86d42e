"""The campaign that users make."""

import inspect
import json
import os
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fastrare.analysis.conclusion import conclude
from fastrare.answers.base import Answer
from fastrare.answers.result import Result
from fastrare.api.estimate import run_estimate
from fastrare.api.request import Request
from fastrare.backends import blas
from fastrare.base.arguments import one_of
from fastrare.base.errors import InputError, JournalError, ModelError
from fastrare.base.rng import Rng
from fastrare.campaign.asked import Asked
from fastrare.campaign.waiting import WaitingRun
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.design.posing import QUESTIONS
from fastrare.design.study import Question, answer
from fastrare.methods.base import Method
from fastrare.models.spice.corners import CORNER
from fastrare.runtime.dispatch import OnFailure
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal.database import Journal
from fastrare.runtime.journal.identity import identity
from fastrare.runtime.known import CONSTANT_TOLERANCE, read_table
from fastrare.runtime.margin import spread
from fastrare.runtime.resources import Where
from fastrare.runtime.run import Run

if TYPE_CHECKING:
    from fastrare.campaign.told import Told

LEAST_TOLD = 10  # runs, for a result before the end
SAME_VALUE = 1e-3  # of an output's spread: how far a run that is told again may differ
_SETTINGS = "campaign"


class Campaign:
    """An estimate, or a design question, whose runs are made elsewhere: on another machine, or in a lab.

    `ask` gives a batch of points, and `tell` takes their outputs, in any order and in any number of
    parts.

    Args:
        problem: Its own g, if it has one, is never called.
        budget: The most runs.
        method: As for `estimate`.
        journal: It keeps all at once, and a new `Campaign` goes on from it. Settings that are left
            out are then the journal's.
        rng: As for `estimate`.
        target_cov: Likewise.
        on_failure: Likewise.
        known: Likewise.
        batch: Likewise: `ask` gives so many points at a time.
        question: "sweep", "solve", "quantile", "array_yield", "optimize" or "lifetime", in place of
            an estimate.
        **arguments: That function's own, by name, as in `name="W", between=(1, 2), sigma=5`.

    Examples:
        >>> import fastrare as fr
        >>> campaign = fr.Campaign(fr.Problem(None, dim=2), budget=30, rng=0)
        >>> while (x := campaign.ask()) is not None:
        ...     campaign.tell(x, 4 - x[:, 0])
        >>> round(campaign.result().sigma, 2)
        4.0
    """

    def __init__(
        self,
        problem: Problem,
        budget: float | None = None,
        method: str | Method | None = None,
        *,
        journal: Where | None = None,
        rng: Rng = None,
        target_cov: float | None = None,
        on_failure: OnFailure | None = None,
        known: Any = None,
        batch: int | None = None,
        question: str | None = None,
        **arguments: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Expected a Problem, not {type(problem).__name__}.")
        if problem._model.can_be_called:
            problem = problem.replace(g=None, gradient=None)
        if journal is None:
            self._folder = tempfile.TemporaryDirectory(prefix="fastrare-")
            journal = Path(self._folder.name, "campaign.db")
        if not isinstance(journal, str | os.PathLike):
            raise InputError(f"journal must be a path, not {journal!r}.")
        self._path = Path(journal).absolute()
        given: dict[str, Any] = {
            "budget": budget,
            "method": method,
            "target_cov": target_cov,
            "on_failure": on_failure,
            "rng": rng,
            "batch": batch,
            "question": question,
            "arguments": arguments or None,
        }
        given |= {
            "known": os.path.abspath(known) if isinstance(known, str | os.PathLike) else known
        }
        stored = self._stored_settings()
        if arguments and question in (None, stored.get("question")):
            given["arguments"] = stored.get("arguments", {}) | arguments
        settings: dict[str, Any] = stored | {
            key: value for key, value in given.items() if value is not None
        }
        if "budget" not in settings:
            raise InputError(
                f"A new campaign needs a budget, and {journal} holds none that has begun."
            )
        name, arguments = settings.pop("question", None), settings.pop("arguments", {})
        self._request = Request(**settings, journal=self._path, progress=False)
        self._question = _posed(problem, name, arguments, self._request)
        self._problem = self._question.problem if self._question else problem
        self._state = LimitState(self._problem)
        with self._opened() as opened:
            plain: dict[str, Any] = {
                key: value
                for key, value in settings.items()
                if isinstance(value, str | int | float)
            }
            plain |= {"question": name, "arguments": _storable(arguments)} if name else {}
            opened.store(_SETTINGS, plain | {"budget": self._request.budget})
        self._run: WaitingRun | None = None
        self._result: Result | Answer | None = None

    def _opened(self) -> closing[Journal]:
        return closing(Journal(self._path, identity(self._state, self._problem._varied)))

    def _stored_settings(self) -> dict[str, Any]:
        if not (self._path.exists() and self._path.stat().st_size):
            return {}
        with closing(Journal(self._path)) as journal:
            return journal.fact(_SETTINGS) or {}

    @property
    def input_names(self) -> tuple[str, ...]:
        """Of the columns that `ask` gives: the random inputs, and any constants that a question varies."""
        return self._problem._asked_names

    @property
    def corners(self) -> tuple[str, ...]:
        """What the numbers in the column "corner" stand for. A CSV file has these names there."""
        return self._problem._labels.get(CORNER, ())

    @property
    def calls(self) -> int:
        """How many runs have been told."""
        with self._opened() as journal:
            return sum(len(calls.normals) for calls in journal.calls())

    def _waiting(self) -> np.ndarray | None:
        """The points whose outputs are needed next, with the constants."""
        while self._result is None:
            with self._opened() as journal:
                if (asked := Asked.stored(journal)) and len(rows := asked.untold(journal)):
                    return asked.inputs[rows]
            own = self._run and self._run.asked
            if own and (not asked or (own.run, own.after) != (asked.run, asked.after)):
                self._run = None  # another campaign has gone on with the journal
            run, self._run = self._run or WaitingRun(self._answering(), self._request), None
            try:
                self._result, self._run = run.advance(), run
            except KeyboardInterrupt:
                self._run = run
                raise
        return None

    def _answering(self) -> Callable[[Request], Result | Answer]:
        """Which must not hold the campaign, so that its thread ends with it."""
        return (
            partial(answer, self._question)
            if self._question
            else partial(run_estimate, self._problem)
        )

    def ask(self, csv: Where | None = None) -> np.ndarray | None:
        """The points to run, with a column for each of `input_names` in physical units; None at the end.

        It gives the same ones until they are told. `csv` is a file to write them to, with the
        constants, and with empty columns for the outputs.
        """
        if (points := self._waiting()) is None:
            return None
        if csv is not None:
            self._write(Path(csv), points)
        return points[:, [self._state.inputs.columns[name] for name in self.input_names]]

    def _write(self, path: Path, points: np.ndarray) -> None:
        from fastrare.campaign.sheet import write_sheet
        from fastrare.campaign.told import output_columns

        with self._opened() as journal:
            if path.is_file() and path.stat().st_size:
                if path.samefile(self._path):
                    raise InputError("The CSV file would overwrite the journal.")
                self._make_way(path, journal)
            outputs = output_columns(self._state, journal.layout)
        write_sheet(path, points, self._problem, outputs)

    def _make_way(self, path: Path, journal: Journal) -> None:
        """Refuses a file that holds anything untold. One with remarks beside its runs is set aside."""
        from fastrare.campaign.sheet import is_blank, set_aside
        from fastrare.campaign.told import read_told

        inputs, asked = self._state.inputs, Asked.stored(journal)
        points = [*(calls.inputs for calls in journal.calls()), *([asked.inputs] if asked else [])]
        try:
            table = read_table(path, self._state)
            if is_blank(table, self._problem, np.vstack(points)):
                return
            told = read_told(path, None, self._state, journal.layout)
        except InputError as error:
            raise JournalError(
                f"{path} is not as it was written, and cannot be told, so it was left untouched. "
                f"Mend it, or give another path. {error}"
            ) from None
        new, refusals = self._sorted_out(told, journal)
        if new or refusals:
            raise JournalError(
                f"{path} holds {len(new) + len(refusals)} runs that have not been told. Tell them "
                "first, or give another path."
            )
        columns = len(inputs.names) + told.outputs.values.shape[1]
        is_all_told = len(told.places) == len(table.places) and len(table.names) <= columns
        if table.has_other_lines or not is_all_told:
            set_aside(path)

    def tell(self, x: Any, y: Any = None) -> None:
        """Takes points that were asked for and the outputs there, or one CSV file with both.

        A run that was told before is passed over. If some runs are refused, the others are kept.
        """
        from fastrare.campaign.told import read_told  # which needs SciPy

        with self._opened() as journal:
            told = read_told(x, y, self._state, journal.layout)
            state = LimitState(self._problem)
            state.check(told.outputs)
            new, refusals = self._sorted_out(told, journal)
            asked, undefined = Asked.stored(journal), state.event.undefined(told.outputs.values)
            for row, point in new.items():
                assert asked
                if undefined[row] and self._request.on_failure == "error":
                    refusals.append(
                        f"The run on {told.places[row]} has no value. That is neither safe nor a failure: "
                        'repeat it, or pass on_failure="bounds" to get bounds, or "fail" if the part fails.'
                    )
                    continue
                journal.run, log = (
                    asked.run,
                    "It was told with no value." if undefined[row] else None,
                )
                outputs = told.outputs._replace(values=told.outputs.values[row, None])
                journal.record(asked.normals[point, None], asked.inputs[point, None], outputs, log)
        if refusals:
            more = f" {len(refusals) - 1:,} more were refused." if len(refusals) > 1 else ""
            kind = ModelError if "has no value" in refusals[0] else InputError
            raise kind(f"{refusals[0]}{more} Any other runs were kept.")

    def _sorted_out(self, told: "Told", journal: Journal) -> tuple[dict[int, int], list[str]]:
        """The asked point that each new run is, and what is wrong with those that are not old."""
        from fastrare.campaign.told import nearest_rows

        inputs, asked = self._state.inputs, Asked.stored(journal)
        untold = asked.untold(journal) if asked else np.empty(0, int)
        old = [calls for calls in journal.calls() if calls.outputs]
        points = np.vstack(
            [
                asked.inputs[untold] if asked else np.empty((0, len(inputs.names))),
                *(c.inputs for c in old),
            ]
        )
        values = np.vstack([told.outputs.values[:0], *(c.outputs.values for c in old if c.outputs)])
        allowed = [SAME_VALUE * spread(column) for column in values.T]
        new, refusals, free = {}, [], set(range(len(untold)))
        for row, near in enumerate(
            nearest_rows(told.inputs, points[:, inputs.random_columns], inputs)
        ):
            before = values[[i - len(untold) for i in near if i >= len(untold)]]
            moved = [
                name
                for name, own in told.varied.items()
                if near
                and not np.isclose(
                    own[row], points[near, inputs.columns[name]], CONSTANT_TOLERANCE, 0
                ).any()
            ]
            if moved:
                refusals.append(
                    f"On {told.places[row]}, {moved[0]} is not what was asked for at that point."
                )
            elif candidates := [i for i in near if i in free]:
                free.remove(candidates[0])
                new[row] = int(untold[candidates[0]])
            elif not near:
                refusals.append(
                    f"The point on {told.places[row]} is none that was asked for. Keep enough "
                    "digits of each input for a tenth of its spread, and at least six. Other "
                    "runs can be given as known."
                )
            elif (
                len(before)
                and not np.isclose(before, told.outputs.values[row], 0, allowed, True)
                .all(axis=1)
                .any()
            ):
                refusals.append(
                    f"The point on {told.places[row]} was told before, with other outputs."
                )
        return new, refusals

    def result(self) -> Any:
        """A `Result`, or the question's answer.

        Before the end an estimate rests on a model of the runs told so far, and warns of that.
        """
        if self._waiting() is None and self._result is not None:
            return self._result
        if self._question:
            raise InputError(
                f"Only {self.calls:,} of {self._request.budget:,} runs are in, and a design question "
                "has its answer at the end."
            )
        from fastrare.resume.recovery import loop_on  # which needs Numba

        began, state, request = time.perf_counter(), LimitState(self._problem), self._request
        with self._opened() as journal:
            calls = [(each.normals, each.outputs) for each in journal.calls() if each.outputs]
            seed = journal.last_seed("") or 0
        if len(calls) < LEAST_TOLD:
            raise InputError(
                f"A result needs at least {LEAST_TOLD} runs, and {len(calls)} have been told."
            )
        state.check(calls[0][1])
        evaluator = Evaluator(state, 0, "fail" if request.on_failure == "fail" else "bounds")
        evaluator.start_from(
            np.vstack([u for u, _ in calls]), np.vstack([y.values for _, y in calls]), 0
        )
        run = Run(evaluator, seed, np.random.default_rng(seed))
        with blas.one_thread():
            found = loop_on(run, *evaluator.own_history()).estimate()
        message = f"Only {len(calls):,} of {request.budget:,} runs are in, so this may yet change."
        return conclude(found.warned("unfinished", message), run, "auto", request.keep, began)


def _posed(
    problem: Problem, name: str | None, arguments: dict[str, Any], request: Request
) -> Question[Any] | None:
    if problem._event.observed and not request.method.learns:
        raise InputError("Given observations, a campaign needs auto or kriging.")
    if not request.budget:
        raise InputError(
            "A campaign needs a budget. For an answer from known runs alone, use estimate."
        )
    if name is None:
        for key in arguments:
            raise InputError(f"Campaign has no argument {key!r}. Is question= missing?")
        return None
    one_of("question", name, tuple(QUESTIONS))
    try:
        inspect.signature(QUESTIONS[name]).bind(problem, **arguments)
    except TypeError as error:
        raise InputError(f"For {name}: {error}.") from None
    question = QUESTIONS[name](problem, **arguments)
    question.check(request)
    return question


def _storable(arguments: dict[str, Any]) -> dict[str, Any]:
    """As JSON data. A function is left out, so it must be given again."""
    data = {key: value for key, value in arguments.items() if not callable(value)}
    return json.loads(json.dumps(data, default=lambda values: np.array(values).tolist()))
