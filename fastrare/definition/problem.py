"""A reliability problem: inputs, a model, and what counts as failure."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from fastrare.definition.event import EventSpec
from fastrare.errors import InputError
from fastrare.models.gradients import GivenGradient
from fastrare.models.simulator import model_of


class Problem:
    """P(g(inputs) ≤ 0), or another event on g's outputs.

    `g` is a callable, a formula, or a `Command` or `Ngspice`. A callable gets one (n,) array for
    each input where its parameters are named after the inputs, and otherwise one (n, d) array in
    the order of `inputs`.
    It may return (n,), (n, k) or a dict. With `vectorized=False` it takes one point.

    Give `dim` for that many N(0, 1) inputs, or `inputs`: distributions and constants by name.
    `correlation` is the Pearson correlation of the physical inputs.

    `fails_below`, `fails_above` and `fails_between` are inclusive; for several outputs each is a
    sequence or a dict, and `system` says whether any ("series") or all ("parallel") must fail.

    With `trace=False`, g is a black box: it sees real arrays only, and only for counted calls.
    `gradient` is called like g, and returns its derivatives by the physical inputs: (n, d), a dict
    by input, or (n, k, d) for several outputs. A traced or torch g needs none.
    `version` names the state of a function's code: a journal of another version is refused.
    `reference` is a known answer for `compare` to judge against; no estimator reads it.
    """

    def __init__(
        self,
        g: Callable[..., Any] | str | Sequence[str] | Mapping[str, str],
        dim: int | None = None,
        inputs: Any = None,
        *,
        correlation: Any = None,
        fails_below: Any = None,
        fails_above: Any = None,
        fails_between: Any = None,
        system: Literal["series", "parallel"] = "series",
        vectorized: bool = True,
        trace: bool = True,
        gradient: Callable[..., Any] | None = None,
        name: str | None = None,
        reference: float | None = None,
        reference_source: str | None = None,
        version: str | int | None = None,
    ) -> None:
        self._event = EventSpec(fails_below, fails_above, fails_between, system)
        self._given = inputs, dim, correlation, vectorized, self._event.named_outputs
        self._model, self._inputs = model_of(g, *self._given)
        self._g = self._model.g if self._model.label else g
        self._gradient = None
        if gradient is not None:
            self._gradient = GivenGradient(
                gradient, self._inputs, vectorized and not self._model.label
            )
        self.version = None if version is None else str(version)
        self.trace = trace and not self._model.label
        self.name = name
        self.reference = reference
        self.reference_source = reference_source

    def _with_inputs(self, names: Sequence[str] | None) -> "Problem":
        """As a journal has it, which may count a netlist's draws without effect among its inputs."""
        if not (self._model.label and names) or len(names) <= len(self.input_names):
            return self
        other = copy.copy(self)
        try:
            other._model, other._inputs = model_of(self.g._with_idle_inputs(), *self._given)
        except InputError:
            return self
        other._g = other._model.g
        return other if list(other.input_names) == list(names) else self

    @property
    def g(self) -> Any:
        return self._g

    @property
    def dim(self) -> int:
        """The number of random inputs."""
        return self._inputs.dim

    @property
    def input_names(self) -> tuple[str, ...]:
        """Every input's name in order, constants included."""
        return self._inputs.names

    def __repr__(self) -> str:
        label = self.name or getattr(self._g, "__name__", None) or self._g
        return f"Problem({label!r}, dim={self.dim})"
