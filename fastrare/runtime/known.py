"""Runs that the user already has, from arrays, a table or a journal."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fastrare.base.errors import InputError, ModelError
from fastrare.definition.files import hspice
from fastrare.definition.files.runs import RunTable
from fastrare.definition.files.toml import notation_of
from fastrare.definition.limit_state import LimitState
from fastrare.inputs.joint import JointInputs
from fastrare.models.outputs import Outputs, output_labels, read_batch
from fastrare.runtime.journal.database import Journal

SQLITE = b"SQLite format 3"
REMARKS: tuple[str, ...] = (
    "",
    "#",
    "error",
    "index",
    "id",
    "run",
    "no",
    "n",
    "note",
    "notes",
    "comment",
    "comments",
)
REMARKS += hspice.TEMPERATURE, hspice.ALTER, "status"
CONSTANT_TOLERANCE = 1e-4  # a table may have rounded it
Columns = Mapping[str, np.ndarray] | RunTable


class KnownRuns:
    """The runs given as `known=`, as normal points with their outputs.

    What can be checked before g has run is checked at once.
    """

    def __init__(self, known: Any, state: LimitState, varied: Sequence[str] = ()) -> None:
        """The constants named in `varied` may have other values than the problem's own."""
        self._state, self._source = state, "known"
        if isinstance(known, str | os.PathLike):
            self._source = os.fspath(known)
        with self._errors():
            inputs, self._columns, places = self._read(known)
            self._outputs = [
                name
                for name in column_names(self._columns)
                if not (isinstance(inputs, RunTable) and matching(name, state.inputs.names))
            ]
            if not places:
                raise InputError("There are no runs.")
            self.settings = _settings(inputs, places, state.inputs, varied)
            self.points = _in_normal_space(inputs, places, state, varied, self.settings)
            self._check_outputs()

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"In {self._source}: {error}") from None

    def _read(self, known: Any) -> tuple[Columns, Columns, list[str]]:
        """The inputs' columns, the outputs', and where each run stands."""
        if isinstance(known, str | os.PathLike):
            if _is_database(Path(known)):
                return _from_journal(known)
            table = read_table(Path(known), self._state)
            return table, table, table.places
        if not (isinstance(known, tuple | list) and len(known) == 2):
            raise InputError("It must be a pair (x, y), or the path of a CSV file or a journal.")
        if all(isinstance(each, str | os.PathLike) for each in known):
            return _from_two_tables(Path(known[0]), Path(known[1]), self._state)
        return from_arrays(known[0], known[1], self._state)

    def _check_outputs(self) -> None:
        state = self._state
        if state.layout:
            self._values()
        for name in state.problem._event.named_outputs:
            self._named(name, len(state.problem._event.named_outputs))
        if not self._unnamed():
            raise InputError("There is no column for the outputs of g, such as 'g'.")

    def _unnamed(self) -> list[str]:
        return [name for name in self._outputs if name.casefold() not in REMARKS]

    def _named(self, label: str, count: int) -> str | None:
        """None if the outputs go by their order."""
        if found := matching(label, self._outputs):
            return found
        if self._outputs == list(output_labels(len(self._outputs), None)) and count <= len(
            self._outputs
        ):
            return None
        raise InputError(f"There is no column for the output {label!r}.")

    def _values(self) -> np.ndarray:
        state, spare = self._state, self._unnamed()
        labels = state.output_labels
        has_labels = any(matching(label, self._outputs) for label in labels)
        in_order = len(spare) == len(labels) and not (state.output_names or has_labels)
        y = np.full((len(self.points), len(labels)), np.nan)
        for limit in state.event.limits + state.event.watched:
            name = None if in_order else self._named(labels[limit.column], len(labels))
            if name is None and len(spare) != len(labels):
                raise InputError(f"There are {len(spare)} outputs, but g returns {len(labels)}.")
            y[:, limit.column] = self._columns[name or spare[limit.column]]
        return y

    def usable(self, on_failure: str) -> tuple[np.ndarray, np.ndarray]:
        """The points, with any varied constants, and the outputs of the runs that can teach.

        g must have run.
        """
        y = self.outputs()
        return np.hstack([self.points, self.settings])[rows := self.teaching(on_failure)], y[rows]

    def teaching(self, on_failure: str) -> np.ndarray:
        """Whether each run gave values or, where that is a failure, was made and gave none."""
        is_made = np.ones(len(self.points), bool)
        if isinstance(table := self._columns, RunTable):
            is_made = ~np.all([table.is_blank(name) for name in self._unnamed()], axis=0)
        return is_made if on_failure == "fail" else ~self._state.event.undefined(self.outputs())

    def outputs(self) -> np.ndarray:
        """Of all runs. If g has not run, their columns settle what it returns."""
        with self._errors():
            if not self._state.layout:
                self._state.check(self._layout())
            return self._values()

    def _layout(self) -> Outputs:
        event, spare = self._state.problem._event, self._unnamed()
        if names := event.named_outputs:
            return Outputs(np.empty((0, len(names))), tuple(names))
        is_listed = any(isinstance(limits, list) for limits in event.given().values())
        if len(spare) > 1 and isinstance(self._columns, RunTable) and not is_listed:
            raise InputError(
                f"Any of {', '.join(spare[:10])} could be the output. Name it with its limit, "
                f"as in fails_below={{{spare[-1]!r}: 0}}."
            )
        return Outputs(np.empty((0, len(spare))), None)

    @property
    def digest(self) -> str:
        """Tells these runs from others, on any machine."""
        found = hashlib.sha256(np.round(self.points, 4).tobytes())
        for name in self._unnamed():
            try:
                found.update(np.ascontiguousarray(self._columns[name]).tobytes())
            except InputError:  # a column of remarks
                continue
        return found.hexdigest()[:12]


def read_table(path: Path, state: LimitState) -> RunTable:
    return RunTable(path, state.inputs.names, notation_of(state.problem), state.problem._labels)


def _from_two_tables(x: Path, y: Path, state: LimitState) -> tuple[Columns, Columns, list[str]]:
    """As HSPICE writes the samples to one file and the measures to another."""
    inputs, names = read_table(x, state), state.problem._event.named_outputs or ["g"]
    outputs = RunTable(y, names, notation_of(state.problem))
    has_index = all("index" in table.names for table in (inputs, outputs))
    if len(inputs.places) != len(outputs.places) or (
        has_index and not np.array_equal(inputs["index"], outputs["index"])
    ):
        raise InputError(
            f"{x} has {len(inputs.places):,} runs and {y} has {len(outputs.places):,}, and they must "
            "be the same runs in the same order."
        )
    return inputs, outputs, inputs.places


def column_names(columns: Columns) -> list[str]:
    return list(dict.fromkeys(columns.names if isinstance(columns, RunTable) else columns))


def matching(name: str, names: Sequence[str]) -> str | None:
    """The same name or, if only one is, the same but for its case."""
    if name in names:
        return name
    alike = [other for other in names if other.casefold() == name.casefold()]
    return alike[0] if len(alike) == 1 else None


def _is_database(path: Path) -> bool:
    try:
        with open(path, "rb") as file:
            return file.read(len(SQLITE)) == SQLITE
    except (OSError, ValueError):  # the table's reader says why
        return False


def _from_journal(path: Any) -> tuple[Columns, Columns, list[str]]:
    with closing(Journal(path)) as journal:
        calls = [(call.inputs, call.outputs.values) for call in journal.calls() if call.outputs]
        if not calls:
            raise InputError("There are no runs.")
        x, y = map(np.vstack, zip(*calls, strict=True))
        labels = output_labels(y.shape[1], journal.layout["names"])
        inputs = dict(zip(journal.problem["names"], x.T, strict=True))
    return inputs, dict(zip(labels, y.T, strict=True)), [f"call {i + 1}" for i in range(len(x))]


def from_arrays(x: Any, y: Any, state: LimitState) -> tuple[Columns, Columns, list[str]]:
    inputs = state.inputs
    try:
        if isinstance(x, Mapping) or hasattr(x, "columns"):
            names = [key for key in x if matching(str(key), inputs.names)]
            values = np.array([x[key] for key in names], float).T
        else:
            values = np.array(x, float)
            values = values[:, None] if values.ndim == 1 and inputs.dim == 1 else values
            has_constants = values.shape[1:] == (len(inputs.names),)
            names = list(inputs.names if has_constants else inputs.random)
            if values.shape[1:] == (len(state.problem._asked_names),):
                names = list(state.problem._asked_names)
    except (TypeError, ValueError) as error:
        raise InputError(f"x must be a table of numbers: {error}") from None
    if values.shape[1:] != (len(names),):
        listed = ", ".join(list(inputs.random)[:20])
        raise InputError(
            f"x has shape {values.shape}, but needs a column for each of the {inputs.dim} random "
            f"inputs: {listed}."
        )
    try:
        outputs = read_batch(y, len(values))
    except ModelError:
        raise InputError(
            f"y must have the outputs of g for each of the {len(values)} rows of x."
        ) from None
    labels = output_labels(outputs.values.shape[1], outputs.names)
    return (
        dict(zip(map(str, names), values.T, strict=True)),
        dict(zip(labels, outputs.values.T, strict=True)),
        [f"row {i + 1}" for i in range(len(values))],
    )


def _settings(
    columns: Columns, places: list[str], inputs: JointInputs, varied: Sequence[str]
) -> np.ndarray:
    """A constant that has no column has the problem's own value."""
    found = np.empty((len(places), len(varied)))
    for column, name in zip(found.T, varied, strict=True):
        given = matching(name, column_names(columns))
        column[:] = columns[given] if given else np.asarray(inputs.values[name])
        for row in np.flatnonzero(~np.isfinite(column))[:1]:
            raise InputError(f"On {places[row]}, {name} has no value.")
    return found


def _in_normal_space(
    columns: Columns,
    places: list[str],
    state: LimitState,
    varied: Sequence[str],
    settings: np.ndarray,
) -> np.ndarray:
    inputs, present, x = state.inputs, column_names(columns), []
    exact = set(present)
    for name, value in inputs.values.items():
        found = (
            name
            if name in exact
            else matching(name, [n for n in present if n not in inputs.values])
        )
        if not isinstance(value, float):
            if not found:
                raise InputError(f"There is no column for the input {name!r}.")
            x.append(columns[found])
        elif found and name not in varied:
            given = columns[found]
            for row in np.flatnonzero(~np.isclose(given, value, CONSTANT_TOLERANCE, 0))[:1]:
                raise InputError(
                    f"On {places[row]}, {name} is {given[row]:g}, but in this problem it is {value:g}."
                )
    values = np.column_stack(x)
    u, outside = inputs.normal(values)
    if varied and inputs.in_formulas.intersection(varied):
        for setting in np.unique(settings, axis=0):
            rows = (settings == setting).all(axis=1)
            own = state.problem._at(dict(zip(varied, setting.tolist(), strict=True)))._inputs
            u[rows], outside[rows] = own.normal(values[rows])
    for row, column in np.argwhere(outside)[:1]:
        name = list(inputs.random)[column]
        if np.isnan(x[column][row]):
            raise InputError(f"On {places[row]}, {name} has no value.")
        raise InputError(
            f"On {places[row]}, {name} is {x[column][row]:g}, which is outside the range of "
            f"{inputs.random[name]!r}. Are the units the same?"
        )
    return u
