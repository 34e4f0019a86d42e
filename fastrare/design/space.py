"""The constants that a question varies, and their values."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fastrare.base.arguments import real
from fastrare.base.errors import InputError, unknown
from fastrare.definition.event import OutputLimit
from fastrare.definition.problem import Problem
from fastrare.models.spice.at_corners import AtCorners
from fastrare.models.spice.corners import CORNER, label_of
from fastrare.models.spice.deck import TEMPERATURE
from fastrare.models.spice.ngspice import Ngspice

END = 2.0  # the coordinate of a range's end, so that it spreads about as an input does
LOG_RATIO = 3.0  # of a positive range's ends, from which its scale is logarithmic
MOST_SETTINGS = 1000

Values = tuple[float, ...]


class Setting(NamedTuple):
    """One point of a design study: the constants' values, and perhaps other limits."""

    values: Values  # one for each axis
    limits: tuple[OutputLimit, ...] | None = None  # in place of the problem's own
    only: int | None = None  # the one limit that counts, if the others do not


@dataclass(frozen=True)
class Axis:
    """A constant's range, mapped to a coordinate from −2 to 2 for the posterior.

    With `labels` it numbers some corners, which have no order, so each has a coordinate of its own.
    """

    name: str
    low: float
    high: float
    labels: tuple[str, ...] = field(default=(), repr=False)

    @property
    def width(self) -> int:
        """Its coordinates."""
        return len(self.labels) or 1

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        if self.labels:
            return END * (values[..., None] == np.arange(self.width))
        return np.asarray(self.coordinate(values))[..., None]

    def shown(self, value: float) -> float | str:
        return self.labels[int(value)] if self.labels else value

    @property
    def is_log(self) -> bool:
        return self.low > 0 and self.high >= LOG_RATIO * self.low

    def coordinate(self, value: Any) -> Any:
        if self.low == self.high:
            return 0.0 * value + (np.asarray(value) != self.low)
        if self.is_log:
            share = np.log(np.maximum(value / self.low, 1e-3)) / math.log(self.high / self.low)
        else:
            share = (value - self.low) / (self.high - self.low)
        return END * (2 * share - 1)

    def value(self, coordinate: float) -> float:
        if abs(coordinate) >= END:
            return self.high if coordinate > 0 else self.low
        share = (coordinate / END + 1) / 2
        if self.is_log:
            return float(self.low * (self.high / self.low) ** share)
        return float(self.low + share * (self.high - self.low))


def read_grid(given: Any, what: str) -> tuple[list[Axis], list[Values]]:
    """Every combination of the values, the last name changing fastest."""
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'{what} must be lists by name, as in {{"W": [0.9, 1.0]}}, not {given!r}.')
    levels, labels = {}, {}
    for name, values in given.items():
        is_list = np.iterable(values) and not isinstance(values, str | Mapping)
        listed = list(itertools.islice(values, MOST_SETTINGS + 1)) if is_list else [values]
        if name == CORNER and not all(isinstance(value, Real) for value in listed):
            names = [label_of(value) for value in listed]
            labels[name] = tuple(dict.fromkeys(names))
            listed = [labels[name].index(each) for each in names]
        levels[name] = [real(f"Each value of {name}", value) for value in listed]
        if not levels[name]:
            raise InputError(f"{name} has no values.")
    if math.prod(map(len, levels.values())) > MOST_SETTINGS:
        raise InputError(f"{what} make more than {MOST_SETTINGS:,} combinations.")
    axes = [Axis(name, min(own), max(own), labels.get(name, ())) for name, own in levels.items()]
    return axes, list(itertools.product(*levels.values()))


def read_range(name: str, between: Any, what: str = "between") -> Axis:
    if isinstance(between, str) or np.shape(between) != (2,):
        raise InputError(f"{what} must be a pair (low, high), not {between!r}.")
    low, high = sorted(real(f"Each end of {what}", end) for end in between)
    if low == high:
        raise InputError(f"{what} needs two different ends, not {between!r}.")
    return Axis(name, low, high)


def with_axes(problem: Problem, axes: list[Axis]) -> Problem:
    """In which each axis is a constant input. A netlist's parameters, temperature and corner become such."""
    varying = copy.copy(_with_axes(problem, axes))
    varying._varied = tuple(axis.name for axis in axes)
    return varying


def _with_axes(problem: Problem, axes: list[Axis]) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"Expected a Problem, not {type(problem).__name__}.")
    if corners := next((axis.labels for axis in axes if axis.labels), None):
        return _at_corners(with_axes(problem, [axis for axis in axes if not axis.labels]), corners)
    inputs = problem._inputs
    constants = [name for name in inputs.names if name not in inputs.random]
    added = {axis.name: axis.value(0) for axis in axes if axis.name not in constants}
    for name in added:
        if name in inputs.given or name in inputs.random:
            raise InputError(
                f"{name!r} is random, and only a constant can be varied. To vary its mean, write "
                f'mean="m" and add the constant m.'
            )
        is_open = isinstance(problem.g, Ngspice) or (name == TEMPERATURE and _is_elsewhere(problem))
        if not (is_open and isinstance(name, str)):
            raise unknown("constant input", name, constants)
    if added:
        problem = (
            _with_constants(problem, added) if _is_elsewhere(problem) else problem.replace(added)
        )
    if isinstance(problem.g, Ngspice):
        problem.g._check(
            [axis.name for axis in axes if axis.name not in problem._inputs.in_formulas]
        )
    for axis in axes:  # a formula that leaves its range must show before any call is paid for
        for end in (axis.low, axis.high):
            try:
                problem._at({axis.name: end})
            except InputError as error:
                raise InputError(f"At {axis.name} = {end:g}: {error}") from None
    return problem


def _is_elsewhere(problem: Problem) -> bool:
    return not problem._model.can_be_called


def _with_constants(problem: Problem, constants: Mapping[str, float], g: Any = None) -> Problem:
    return problem._rebuilt({**problem._inputs.given, **constants}, g=g, shared=problem.shared)


def _at_corners(problem: Problem, labels: tuple[str, ...]) -> Problem:
    if CORNER in problem.input_names:
        raise InputError("This problem has an input named corner, so its values must be numbers.")
    if not (isinstance(problem.g, Ngspice) or _is_elsewhere(problem)):
        raise InputError("Only a netlist has corners. For any other g, vary constant inputs.")
    g = None
    if isinstance(problem.g, Ngspice):
        g = AtCorners(problem.g, {label: problem.replace({CORNER: label}).g for label in labels})
    numbered = _with_constants(problem, {CORNER: 0.0}, g)
    numbered._labels = {CORNER: labels}
    return numbered
