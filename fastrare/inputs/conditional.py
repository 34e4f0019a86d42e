"""An input whose parameters are formulas of earlier random inputs."""

from collections.abc import Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from fastrare.backends.cpu import Kernel
from fastrare.base.errors import InputError
from fastrare.graph.nodes import Expr, Graph, Untraceable
from fastrare.graph.tracer import Tracer, lift
from fastrare.inputs.marginal import Conditional, Distribution

Columns = Mapping[str, Any]  # each input's values, by name


def resolved(name: str, given: Conditional, values: Columns) -> "Distribution | Dependent":
    """`values` has every input. With constants alone in the formulas, it is a plain distribution."""
    try:
        parsed = given.parsed(values)
        used = dict.fromkeys(sorted(n for formula in parsed.formulas for n in formula.names))
        parents = [n for n in used if not isinstance(values[n], float)]
        if not parents:
            return parsed.given({formula: float(formula(values)) for formula in parsed.formulas})
    except InputError as error:
        raise InputError(f"In input {name!r}: {error}") from None
    order = list(values)
    for parent in parents:
        if order.index(parent) >= order.index(name):
            raise InputError(
                f"A parameter of input {name!r} uses {parent!r}, which must come before it among the inputs."
            )
    return Dependent(name, parsed, list(used))


class Dependent:
    """Its marginal, given the values of the inputs that it `uses`."""

    has_closed_form = False

    def __init__(self, name: str, conditional: Conditional, uses: list[str]) -> None:
        self.name, self.conditional, self.uses = name, conditional, uses

    def expression(self, u: Expr, earlier: Mapping[str, Expr]) -> Expr:
        traced = {name: Tracer(earlier[name], None) for name in self.uses}
        parameters = {f: lift(f(traced)).items.item() for f in self.conditional.formulas}
        try:
            return self.conditional.given(parameters).expression(u)
        except TypeError:  # the family compares its parameters, or solves for them
            raise Untraceable("its shape depends on another input") from None

    @cached_property
    def _kernel(self) -> Kernel | None:
        graph = Graph()
        earlier: dict[str, Expr] = {name: graph.input(i + 1) for i, name in enumerate(self.uses)}
        try:
            return Kernel(graph, [self.expression(graph.input(0), earlier)])
        except Untraceable:
            return None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_kernel"}

    def _parameters(self, earlier: Columns) -> np.ndarray:
        rows = np.shape(earlier[self.uses[0]])
        return np.column_stack(
            [np.broadcast_to(f(earlier), rows) for f in self.conditional.formulas]
        )

    def _at(self, parameters: np.ndarray, earlier: Columns, row: int) -> Distribution:
        try:
            values = zip(self.conditional.formulas, parameters[row].tolist(), strict=True)
            return self.conditional.given(dict(values))
        except InputError as error:
            where = ", ".join(f"{name}={earlier[name][row]:.6g}" for name in self.uses)
            raise InputError(
                f"Input {self.name!r} has no distribution at {where}: {error}"
            ) from None

    def values(self, u: np.ndarray, earlier: Columns) -> np.ndarray:
        if self._kernel:
            return self._kernel(np.column_stack([u, *(earlier[name] for name in self.uses)]))[:, 0]
        parameters = self._parameters(earlier)
        return np.array([self._at(parameters, earlier, i).from_normal(z) for i, z in enumerate(u)])

    def check(self, earlier: Columns) -> None:
        """Raises if a parameter is out of its range at one of these points."""
        parameters = self._parameters(earlier)
        with np.errstate(invalid="ignore"):
            gaps = [a - b for a, b in combinations(parameters.T, 2)]
        for column in (*parameters.T, *gaps):
            for row in (int(column.argmin()), int(column.argmax())):
                self._at(parameters, earlier, row)

    def __repr__(self) -> str:
        return repr(self.conditional)
