"""A problem file's [design] table, which the design commands start from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastrare.base.arguments import whole
from fastrare.base.errors import InputError
from fastrare.definition.files.entries import keyed
from fastrare.definition.files.notation import Notation, Reader

MOST_VALUES = 1000


@dataclass(frozen=True)
class Design:
    """The default arguments of `solve` and `sweep`."""

    solve: str | None = None
    between: tuple[float, float] | None = None
    over: dict[str, list[float]] = field(default_factory=dict)
    sweep: dict[str, list[float]] = field(default_factory=dict)


def read_design(table: Any, notation: Notation) -> Design:
    given = keyed(table, "[design]", ("solve", "between", "over", "sweep"))
    if not isinstance(given.get("solve", ""), str):
        raise InputError('solve must name one constant, as in solve = "W".')
    number = notation.of(given.get("solve", ""))
    between = read_values("between", given["between"], number) if "between" in given else None
    if between is not None and len(between) != 2:
        raise InputError("between must be two numbers, as in [0.5, 2].")
    grids = {}
    for key in ("over", "sweep"):
        if not isinstance(grid := given.get(key, {}), Mapping):
            raise InputError(f"{key} must be a table, as in {{ temperature = [-40, 25, 125] }}.")
        grids[key] = {
            name: read_values(name, values, notation.of(name)) for name, values in grid.items()
        }
    return Design(given.get("solve"), (between[0], between[1]) if between else None, **grids)


def read_values(name: str, values: Any, number: Reader) -> list[float]:
    """A list, one number, or a table of `from`, `to` and `count`."""
    if not isinstance(values, Mapping):
        listed = values if isinstance(values, list) else [values]
        return [number(value, f"Each value of {name}") for value in listed]
    line = keyed(values, f"the values of {name}", ("from", "to", "count"))
    first, last = (number(line.get(key), f"{key} of {name}") for key in ("from", "to"))
    count = whole(f"The count of {name}", line.get("count"), most=MOST_VALUES)
    return [float(f"{value:.14g}") for value in np.linspace(first, last, count)]
