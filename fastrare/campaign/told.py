"""Reads the runs that a campaign is told, and finds which of the asked points each one is."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fastrare.base.errors import InputError, ModelError
from fastrare.definition.files.runs import RunTable
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.inputs.joint import JointInputs
from fastrare.models.outputs import Outputs, output_labels, read_batch
from fastrare.runtime.known import (
    CONSTANT_TOLERANCE,
    REMARKS,
    Columns,
    column_names,
    from_arrays,
    matching,
    read_table,
)

ROUNDING = 0.01  # in standard deviations: how far a told point may lie from an asked one
SIX_DIGITS, COARSEST = 5e-6, 0.25  # or as far as those round, of its size, up to so many deviations
NEIGHBOURS = 8  # asked points that one rounded point may stand for


class Told(NamedTuple):
    """The points and outputs that a user gave."""

    inputs: np.ndarray  # the random ones
    outputs: Outputs
    places: list[str]
    varied: dict[str, np.ndarray]  # those of a question's constants that the user gave too


def read_told(x: Any, y: Any, state: LimitState, layout: dict[str, Any] | None) -> Told:
    """`layout` is that of the outputs told before."""
    if isinstance(x, str | os.PathLike):
        if y is not None:
            raise InputError("A CSV file holds the outputs too, so leave y out.")
        try:
            return _from_table(read_table(Path(x), state), state, layout)
        except InputError as error:
            raise InputError(f"In {os.fspath(x)}: {error}") from None
    if y is None:
        raise InputError("tell takes the points and their outputs, or the path of a CSV file.")
    if np.shape(x) == (count := len(state.problem._asked_names),) and count > 1:  # one point
        x, y = (
            [x],
            {k: np.reshape(v, 1) for k, v in y.items()}
            if isinstance(y, dict)
            else np.reshape(y, (1, -1)),
        )
    if isinstance(y, list) and y and all(isinstance(row, dict) for row in y):
        y = {name: np.array([row.get(name, np.nan) for row in y], float) for name in y[0]}
    columns, _, places = from_arrays(x, y, state)
    outputs = read_batch(y, len(places))
    if layout and outputs.names and set(outputs.names) == set(layout["names"] or ()):
        order = [outputs.names.index(name) for name in layout["names"]]
        outputs = Outputs(outputs.values[:, order], tuple(layout["names"]), outputs.boolean)
    if layout and (outputs.values.shape[1], list(outputs.names or ())) != (
        layout["count"],
        list(layout["names"] or ()),
    ):
        before = ", ".join(output_labels(layout["count"], layout["names"]))
        raise ModelError(f"y must have the same outputs as before, and in the same form: {before}.")
    inputs = random_inputs(columns, column_names(columns), places, state.problem)
    return Told(inputs, outputs, places, _varied(columns, state.problem, slice(None)))


def _varied(columns: Columns, problem: Problem, rows: np.ndarray | slice) -> dict[str, np.ndarray]:
    found = {name: matching(name, column_names(columns)) for name in problem._varied}
    return {name: columns[column][rows] for name, column in found.items() if column}


def output_columns(state: LimitState, layout: dict[str, Any] | None) -> tuple[str, ...]:
    """As far as they are known before a table names them."""
    if layout:
        return output_labels(layout["count"], layout["names"])
    given = state.problem._event.given().values()
    count = max((len(limits) for limits in given if isinstance(limits, list)), default=1)
    return output_labels(count, state.problem._event.named_outputs)


def _from_table(table: RunTable, state: LimitState, layout: dict[str, Any] | None) -> Told:
    """A row whose outputs are all blank has not been run yet."""
    spare = [
        n
        for n in table.names
        if not matching(n, state.inputs.names) and n.casefold() not in REMARKS
    ]
    labels = output_columns(state, layout)
    has_names = bool(layout["names"] if layout else state.problem._event.named_outputs)
    found = [name for label in labels if (name := matching(label, spare))]
    if len(found) < len(labels):
        if has_names or len(spare) != len(labels):
            raise InputError(f"It needs a column for each of the outputs: {', '.join(labels)}.")
        found = spare
    rows = np.flatnonzero(~np.all([table.is_blank(name) for name in found], axis=0))
    if not len(rows):
        raise InputError(f"No row has a value under {found[0]!r}.")
    outputs = Outputs(
        np.column_stack([table[name] for name in found])[rows], labels if has_names else None
    )
    inputs = random_inputs(table, table.names, table.places, state.problem)
    return Told(
        inputs[rows],
        outputs,
        [table.places[row] for row in rows],
        _varied(table, state.problem, rows),
    )


def random_inputs(
    columns: Columns, names: list[str], places: list[str], problem: Problem
) -> np.ndarray:
    found, inputs = [], problem._inputs
    for name, value in inputs.values.items():
        column = matching(name, [n for n in names if n == name or n not in inputs.values])
        if isinstance(value, float):
            if (
                column
                and name not in problem._varied
                and not np.allclose(columns[column], value, CONSTANT_TOLERANCE, 0)
            ):
                raise InputError(
                    f"In this problem {name} is {value:g}, and some runs have another value."
                )
            continue
        if not column:
            raise InputError(f"There is no column for the input {name!r}.")
        found.append(columns[column])
        for row in np.flatnonzero(~np.isfinite(found[-1]))[:1]:
            raise InputError(f"On {places[row]}, {name} has no value.")
    return np.column_stack(found)


def nearest_rows(told: np.ndarray, asked: np.ndarray, inputs: JointInputs) -> list[list[int]]:
    """For each told point, the rows of `asked` that it may be, the nearest first."""
    if not len(asked):
        return [[] for _ in told]
    usual = inputs.physical(np.random.default_rng(0).standard_normal((200, inputs.dim)))
    low, high = np.quantile(usual[:, inputs.random_columns], [0.16, 0.84], axis=0)
    spreads = np.where(high > low, (high - low) / 2, 1.0)
    rounding = np.clip(SIX_DIGITS * np.abs(asked).max(axis=0) / spreads, ROUNDING, COARSEST)
    spreads = spreads * rounding / ROUNDING
    tree = KDTree(asked / spreads)
    distances, rows = tree.query(
        told / spreads, NEIGHBOURS, p=np.inf, distance_upper_bound=ROUNDING
    )
    # A point that is told with all its digits is none of its near neighbours.
    fits = distances <= np.minimum(3 * distances[:, :1], ROUNDING)
    return [own[fit].tolist() for own, fit in zip(rows, fits, strict=True)]
