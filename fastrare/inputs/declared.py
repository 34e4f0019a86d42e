"""Reads the inputs and their dependence as the user gave them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from fastrare.base.arguments import real
from fastrare.base.errors import InputError
from fastrare.inputs import from_scipy
from fastrare.inputs.conditional import Dependent, resolved
from fastrare.inputs.correlation import normal_factor, rank_factor, read_matrix
from fastrare.inputs.dependence import Dependence, Nataf
from fastrare.inputs.distributions import Normal
from fastrare.inputs.field import RandomField
from fastrare.inputs.marginal import Conditional, Distribution

Marginal = Distribution | Dependent


def by_name(inputs: Any, dim: int | None) -> Mapping[str, Any]:
    if isinstance(inputs, Mapping):
        return inputs
    if inputs is None:
        if dim is None:
            raise InputError("Give dim= (the number of N(0, 1) inputs) or inputs=.")
        inputs = Normal()
    if isinstance(inputs, RandomField):
        return {"x": inputs}
    if isinstance(inputs, Distribution | Conditional) or from_scipy.is_scipy(inputs):
        inputs = [inputs] * (dim or 1)
    if not isinstance(inputs, list | tuple):
        raise InputError(f"inputs must be a dict or a list of distributions, not {inputs!r}.")
    return {f"x{i + 1}": value for i, value in enumerate(inputs)}


def points_of(name: str, field: RandomField) -> list[str]:
    return [f"{name}_{i + 1}" for i in range(len(field.points))]


def read_values(given: Mapping[str, Any]) -> dict[str, Marginal | float]:
    """Every input by name, with a field's points one by one."""
    values: dict[str, Any] = {}
    read: dict[
        int, Any
    ] = {}  # by identity, so that inputs which share a distribution share its table
    for name, value in given.items():
        if not isinstance(name, str):
            raise InputError(f"An input's name must be text, not {name!r}.")
        names, value = (
            (points_of(name, value), value.distribution)
            if isinstance(value, RandomField)
            else ([name], value)
        )
        if names != [name] and (taken := next((n for n in names if n in given), None)):
            raise InputError(
                f"The field {name!r} makes an input {taken!r}, and there is one already."
            )
        if id(value) not in read:
            read[id(value)] = _read(name, value)
        if names != [name] and isinstance(read[id(value)], float):
            raise InputError(f"The field {name!r} needs a distribution, not {value!r}.")
        values |= dict.fromkeys(names, read[id(value)])
        if isinstance(field := given[name], RandomField) and field.measured:
            values |= zip(names, field._marginals(), strict=True)
    return {
        name: resolved(name, value, values) if isinstance(value, Conditional) else value
        for name, value in values.items()
    }


def _read(name: str, value: Any) -> Distribution | Conditional | float:
    if isinstance(value, Distribution | Conditional):
        return value
    if isinstance(value, Real):
        return real(f"Input {name!r}", value)
    if from_scipy.is_scipy(value):
        return from_scipy.convert(name, value)
    raise InputError(
        f"Input {name!r} must be a number, a distribution such as fr.Normal(mean=0, std=1) "
        f"or a frozen SciPy distribution of one variable, not {value!r}."
    )


@dataclass(frozen=True)
class Linking:
    """At most one of the three ways to say how the inputs depend on each other."""

    correlation: Any = None
    rank_correlation: Any = None
    copula: Any = None

    def __post_init__(self) -> None:
        given = [key for key, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise InputError(f"Give {given[0]} or {given[1]}, not both.")

    @property
    def _key(self) -> str:
        return "correlation" if self.correlation is not None else "rank_correlation"

    def _split(self, fields: Collection[str]) -> tuple[dict[Any, Any], Any]:
        """The correlations between whole fields, and the others."""
        if not isinstance(given := getattr(self, self._key), Mapping):
            return {}, given
        own = {
            pair: given[pair]
            for pair in given
            if isinstance(pair, tuple) and set(pair) <= set(fields)
        }
        return own, {pair: value for pair, value in given.items() if pair not in own}

    def among(self, before: list[str], kept: set[str], fields: Collection[str]) -> "Linking":
        """Of the random inputs `before`, for a problem in which only `kept` are still random, and
        these `fields`."""
        key, (of_fields, others) = self._key, self._split(fields)
        if others is None:
            return self
        matrix = read_matrix(others, before)
        pairs = {
            (before[i], before[j]): float(matrix[i, j])
            for i, j in np.argwhere(np.triu(matrix, 1))
            if {before[i], before[j]} <= kept
        }
        return replace(self, **{key: pairs | of_fields})

    def dependence(self, random: Mapping[str, Marginal], given: Mapping[str, Any]) -> Dependence:
        names, marginals = list(random), list(random.values())
        fields = {name: value for name, value in given.items() if isinstance(value, RandomField)}
        found, (of_fields, others) = Dependence(), self._split(fields)
        factor_of = normal_factor if self.correlation is not None else rank_factor
        if self.copula is not None:
            from fastrare.inputs.vine import read_copula  # which needs SciPy

            if fields:
                raise InputError("A problem cannot have both a copula and a random field.")
            found = read_copula(self.copula, len(names))
            _refuse_dependent(random, [name for i, name in enumerate(names) if found.links(i)])
        elif others is not None:
            matrix = read_matrix(others, names)
            linked = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
            _refuse_dependent(random, [names[i] for i in linked])
            found = Nataf(factor_of(matrix, marginals, names))
        if not fields:
            return found
        factor = found.factor if isinstance(found, Nataf) else np.eye(len(names))
        places = {}
        for name, field in fields.items():
            first = names.index(points_of(name, field)[0])
            own = places[name] = slice(first, first + len(field.points))
            if not np.array_equal(factor[own], np.eye(len(names))[own]) or np.count_nonzero(
                factor[:, own]
            ) > len(field.points):
                raise InputError(
                    f"The points of the field {name!r} cannot have further correlations."
                )
            factor[own, own] = field._factor()
        if linked_fields := [name for name in fields if any(name in pair for pair in of_fields)]:
            _check_alike(fields, of_fields)
            firsts = [names[places[name].start] for name in linked_fields]
            _refuse_dependent(random, firsts)
            across = factor_of(
                read_matrix(of_fields, linked_fields), [random[n] for n in firsts], linked_fields
            )
            along = [factor[places[name], places[name]].copy() for name in linked_fields]
            for i, j in np.argwhere(across):
                factor[places[linked_fields[i]], places[linked_fields[j]]] = across[i, j] * along[i]
        return Nataf(factor)


def _check_alike(fields: Mapping[str, RandomField], pairs: Iterable[tuple[str, str]]) -> None:
    """Their correlation is then that of their values at any one point."""
    for pair in pairs:
        a, b = fields[pair[0]], fields[pair[-1]]
        alike = (
            np.array_equal(getattr(a, key), getattr(b, key))
            for key in ("points", "kernel", "correlation_length")
        )
        if a.measured or b.measured or not all(alike):
            raise InputError(
                f"To be correlated, the fields {' and '.join(pair)} need the same points, kernel and "
                "correlation_length, and no measured values."
            )


def _refuse_dependent(random: Mapping[str, Marginal], linked: list[str]) -> None:
    for name in linked:
        if isinstance(random[name], Dependent):
            raise InputError(
                f"The parameters of {name!r} depend on other random inputs, so it cannot have a "
                "correlation or a copula as well."
            )
