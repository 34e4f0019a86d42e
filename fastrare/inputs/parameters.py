"""A distribution's parameter that is a formula, a function or a table of other inputs."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from fastrare.base.arguments import real
from fastrare.base.errors import InputError, unknown
from fastrare.graph.formula import Formula
from fastrare.graph.nodes import Untraceable
from fastrare.graph.tracer import Tracer


class Function:
    """The user's own, whose parameters are named after inputs. It may take one point at a time."""

    def __init__(self, function: Callable[..., Any], names: Collection[str]) -> None:
        parameters = inspect.signature(function).parameters.values()
        for each in parameters:
            if each.default is each.empty and each.name not in names:
                raise unknown("input among the parameters of a function:", each.name, names)
        self.names = {each.name for each in parameters if each.name in names}
        self.text, self._function = f"a function of {', '.join(sorted(self.names))}", function

    def __call__(self, values: Mapping[str, Any]) -> Any:
        own = {name: values[name] for name in self.names}
        is_traced = any(isinstance(value, Tracer) for value in own.values())
        try:
            return (self._function if is_traced else np.vectorize(self._function, [float]))(**own)
        except Exception as error:
            if is_traced:
                raise Untraceable(f"{self.text} sets its parameter") from error
            raise InputError(f"{self.text} raised {type(error).__name__}: {error}") from error


class LookUp:
    """On straight lines between the `values` `at` some values `of` one input, and level beyond."""

    def __init__(self, table: Mapping[str, Any], names: Collection[str]) -> None:
        if table.keys() != {"of", "at", "values"} or not all(
            np.iterable(table[k]) for k in ("at", "values")
        ):
            raise InputError(
                'A table is such as {"of": "T", "at": [20, 400], "values": [355, 300]}.'
            )
        if str(table["of"]) not in names:
            raise unknown("input in a table:", table["of"], names)
        self._at, self._values = (
            np.array([real(f"Each of a table's {key}", x) for x in table[key]])
            for key in ("at", "values")
        )
        if not 1 < len(self._at) == len(self._values) or (np.diff(self._at) <= 0).any():
            raise InputError("A table needs a value at each of two or more places, which rise.")
        self._name, self.names, self.text = table["of"], {table["of"]}, f"a table of {table['of']}"

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return np.interp(values[self._name], self._at, self._values)


OfInputs = Formula | Function | LookUp


def dependence_of(given: Any, names: Collection[str]) -> OfInputs:
    if isinstance(given, str):
        return Formula(given, names)
    return LookUp(given, names) if isinstance(given, Mapping) else Function(given, names)
