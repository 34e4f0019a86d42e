"""A problem file's [design], [array] and [run] tables, which the commands start from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastrare.base.arguments import whole
from fastrare.base.errors import InputError
from fastrare.base.text import spice_number
from fastrare.definition.files.entries import keyed
from fastrare.definition.files.notation import Notation, Reader
from fastrare.models.spice.corners import CORNER

MOST_VALUES = 1000
_EXAMPLES = dict.fromkeys(("over", "sweep"), "temperature = [-40, 25, 125]")
_EXAMPLES |= {"optimize": "b = [0.1, 0.5]", "sigma": "stress = 4.7"}


@dataclass(frozen=True)
class Design:
    """The default arguments of the commands."""

    solve: str | None = None
    between: tuple[float, float] | None = None
    over: dict[str, list[Any]] = field(default_factory=dict)
    sweep: dict[str, list[Any]] = field(default_factory=dict)
    optimize: dict[str, tuple[float, float]] = field(default_factory=dict)
    cost: str | None = None
    sigma: dict[str, float] = field(default_factory=dict)  # the targets by output
    times: list[float] = field(default_factory=list)
    array: dict[str, float] = field(default_factory=dict)  # with any "yield", which is a target
    run: dict[str, Any] = field(default_factory=dict)


def read_design(top: Mapping[str, Any], notation: Notation) -> Design:
    """From the file's top-level table."""
    keys = "solve", "between", "over", "sweep", "optimize", "cost", "sigma", "times"
    given, plain = keyed(top.get("design", {}), "[design]", keys), Notation().number
    if not isinstance(given.get("solve", ""), str):
        raise InputError('solve must name one constant, as in solve = "W".')
    if not isinstance(given.get("cost", ""), str):
        raise InputError('cost must be a formula, as in cost = "b * h".')
    if "between" in given:
        given["between"] = _pair("between", given["between"], notation.of(given.get("solve", "")))
    if "times" in given:
        given["times"] = read_values("times", given["times"], notation.of("time"))
    readers: dict[str, Callable[[str, Any, Reader], Any]] = {
        "over": read_values,
        "sweep": read_values,
        "optimize": _pair,
        "sigma": lambda name, value, _: plain(value, f"The sigma of {name}"),
    }
    for key in readers.keys() & given.keys():
        if not isinstance(given[key], Mapping):
            raise InputError(f"{key} must be a table, as in {{ {_EXAMPLES[key]} }}.")
        given[key] = {
            name: readers[key](name, own, notation.of(name)) for name, own in given[key].items()
        }
    array = keyed(top.get("array", {}), "[array]", ("cells", "word", "corrects", "spares", "yield"))
    run = keyed(top.get("run", {}), "[run]", ("budget", "batch", "on_failure"))
    return Design(**given, array={key: plain(value, key) for key, value in array.items()}, run=run)


def _pair(name: str, values: Any, number: Reader) -> tuple[float, float]:
    if len(ends := read_values(name, values, number)) != 2:
        raise InputError(f"{name} must be two numbers, as in [0.5, 2].")
    return ends[0], ends[1]


def read_values(name: str, values: Any, number: Reader) -> list[Any]:
    """A list, one number, or a table of `from`, `to` and `count`. Corners are left as they are."""
    listed = values if isinstance(values, list) else [values]
    if name == CORNER and not any(is_number(value) for value in listed):
        return listed
    if not isinstance(values, Mapping):
        return [number(value, f"Each value of {name}") for value in listed]
    line = keyed(values, f"the values of {name}", ("from", "to", "count"))
    first, last = (number(line.get(key), f"{key} of {name}") for key in ("from", "to"))
    count = whole(f"The count of {name}", line.get("count"), most=MOST_VALUES)
    return [float(f"{value:.14g}") for value in np.linspace(first, last, count)]


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) or (
        isinstance(value, str) and spice_number(value) is not None
    )
