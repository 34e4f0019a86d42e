"""The CSV file to which `ask` writes its points, and in which the user then types results."""

import csv
import io
from collections.abc import Sequence
from itertools import count
from pathlib import Path

import numpy as np

from fastrare.base.errors import InputError
from fastrare.base.writing import as_cell, write_text
from fastrare.campaign.told import nearest_rows, random_inputs
from fastrare.definition.files.runs import RunTable
from fastrare.definition.problem import Problem
from fastrare.runtime.known import matching


def write_sheet(path: Path, points: np.ndarray, problem: Problem, outputs: Sequence[str]) -> None:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(as_cell, [*problem.input_names, *outputs]))
    labels = [problem._labels.get(name) for name in problem.input_names]
    for row in points.tolist():
        cells = (as_cell(own[int(x)]) if own else x for x, own in zip(row, labels, strict=True))
        writer.writerow([*cells, *[""] * len(outputs)])
    write_text(path, text.getvalue())


def is_blank(table: RunTable, problem: Problem, asked: np.ndarray) -> bool:
    """Whether it has some of the `asked` points, with their constants, and nothing else."""
    inputs = problem._inputs
    others = [name for name in table.names if not matching(name, inputs.names)]
    if table.has_other_lines or not all(table.is_blank(name).all() for name in others):
        return False
    try:
        points = random_inputs(table, table.names, table.places, problem)
    except InputError:
        return False
    return all(nearest_rows(points, asked[:, inputs.random_columns], inputs))


def set_aside(path: Path) -> None:
    """As runs.1.csv, or the next such name that is free."""
    names = (path.with_suffix(f".{number}{path.suffix}") for number in count(1))
    try:
        path.rename(next(name for name in names if not name.exists()))
    except OSError as error:
        raise InputError(f"{path} cannot be set aside: {error.strerror}.") from error
