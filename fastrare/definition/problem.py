"""A reliability problem: inputs, a model, and what counts as failure."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from fastrare.base.arguments import fraction
from fastrare.base.errors import InputError, unknown
from fastrare.definition.event import EventSpec
from fastrare.definition.observed import Observed, read_observed
from fastrare.inputs.declared import Linking
from fastrare.models.gradients import GivenGradient
from fastrare.models.simulator import model_of
from fastrare.models.spice.corners import CORNER
from fastrare.models.spice.ngspice import Ngspice

_LINKS = "correlation", "rank_correlation", "copula"


class Problem:
    """A function g, its random inputs, and the outputs that count as failure: by default g ≤ 0.

    Args:
        g: A callable, a formula, a `Command` or an `Ngspice`; or None for a `Campaign`. A callable
            gets one (n,) array for each input where its parameters are named after the inputs, and
            otherwise one (n, d) array in the order of `inputs`. It may return (n,), (n, k) or a
            dict.
        dim: That many standard normal inputs, named x1, x2 and so on.
        inputs: Distributions and constants, by name.
        correlation: Pearson's, of the physical inputs: a matrix, or a dict by pair of names.
        rank_correlation: Spearman's, in the same forms.
        copula: A `pyvinecopulib.Vinecop` over the random inputs, in their order.
        fails_below: g fails at or below this. For several outputs, a sequence or a dict.
        fails_above: g fails at or above this.
        fails_between: g fails inside this (low, high).
        system: Whether any output ("series") or all ("parallel") must fail, or the logic by name,
            as in "a | (b & c)" or "at_least(2, a, b, c)".
        vectorized: False if g takes one point at a time.
        trace: With False, g is a black box: it sees real arrays only, and only for counted calls.
        gradient: Called like g, it returns the derivatives by the physical inputs: (n, d), a dict
            by input, or (n, k, d) for several outputs. A traced or torch g needs none.
        name: For results and reports.
        reference: A known answer, for `compare` to judge against. No estimator reads it.
        reference_source: Where that comes from.
        version: Names the state of a function's code. A journal of another version is refused.
        units: By input or output, for reports. Nothing is converted.
        target: The largest acceptable probability, for reports and design questions.
        shared: The inputs that are one for all cells of a die, for yields. A netlist knows its own.
        observed: What every probability is conditional on, as `given` adds it.

    Examples:
        >>> import fastrare as fr
        >>> inputs = {"R": fr.LogNormal(mean=200, std=20), "S": fr.Gumbel(mean=43, std=8), "c": 1.5}
        >>> beam = fr.Problem(lambda R, S, c: R - c * S, inputs=inputs)
        >>> beam.dim, beam.input_names
        (2, ('R', 'S', 'c'))
    """

    def __init__(
        self,
        g: Callable[..., Any] | str | Sequence[str] | Mapping[str, str] | None,
        dim: int | None = None,
        inputs: Any = None,
        *,
        correlation: Any = None,
        rank_correlation: Any = None,
        copula: Any = None,
        fails_below: Any = None,
        fails_above: Any = None,
        fails_between: Any = None,
        system: str = "series",
        vectorized: bool = True,
        trace: bool = True,
        gradient: Callable[..., Any] | None = None,
        name: str | None = None,
        reference: float | None = None,
        reference_source: str | None = None,
        version: str | int | None = None,
        units: Mapping[str, str] | None = None,
        target: float | None = None,
        shared: Sequence[str] | None = None,
        observed: Sequence[Observed] | None = None,
    ) -> None:
        self._event = EventSpec(fails_below, fails_above, fails_between, system)
        self._linking = Linking(correlation, rank_correlation, copula)
        observed = read_observed(observed)
        names = {
            *(inputs if isinstance(inputs, Mapping) else ()),
            *(g.inputs if isinstance(g, Ngspice) else ()),
        }
        needed = self._event.observing(observed, names).named_outputs
        self._given = inputs, dim, self._linking, vectorized, needed
        self._model, self._inputs = model_of(g, *self._given)
        self._event = self._event.observing(observed, self._inputs.names)
        constants = self._inputs.constants
        for name in constants.keys() & {each.output for each in observed}:
            raise InputError(f"{name!r} is a constant, so observing it would change nothing.")
        self._observed_at = dict.fromkeys(observed, constants)  # the constants at that time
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
        self.units = read_units(units)
        self.shared = self._inputs.die_wide(self._model.die_wide() if shared is None else shared)
        self._varied: tuple[str, ...] = ()  # the constants that differ from call to call
        self._labels: dict[str, tuple[str, ...]] = {}  # of constants that number some corners
        self._notes: list[str] = []  # on how its file was read
        self.target = None if target is None else fraction("target, a failure probability,", target)
        self._settings = {
            "g": g,
            "fails_below": fails_below,
            "fails_above": fails_above,
            "fails_between": fails_between,
            "system": system,
            "vectorized": vectorized,
            "gradient": gradient,
            "shared": shared,
            "observed": observed,
        }

    def replace(self, inputs: Mapping[str, Any] | None = None, **settings: Any) -> "Problem":
        """A new problem with these inputs, or these arguments of `Problem`, in place of its own.

        Formulas in the other inputs' parameters follow. An input that becomes a constant loses its
        correlations. A new limit takes the place of the same kind alone. `reference` is dropped.
        For a netlist, "corner" takes what `Ngspice(corner=)` does.
        """
        if not isinstance(changes := {} if inputs is None else inputs, Mapping):
            raise InputError(f'replace takes a dict of inputs, as in {{"W": 1.2}}, not {inputs!r}.')
        for key in settings.keys() - inspect.signature(Problem).parameters.keys():
            raise InputError(
                f'replace has no argument {key!r}. For an input, write {{"{key}": …}}.'
            )
        own, changes = self._inputs.given, dict(changes)
        if not isinstance(
            self._g, Ngspice
        ):  # which has parameters beyond its inputs, and checks them
            for name in changes.keys() - own.keys():
                raise unknown("input", name, own)
        linking, random = self._linking, list(self._inputs.random)
        fixed = {name for name, value in changes.items() if isinstance(value, Real)}
        if settings.keys() & _LINKS:
            linking = Linking()
        elif fixed & set(random) or changes.keys() - fixed - set(random):
            linking = linking.among(random, set(random) - fixed, self._inputs.fields)
        kept: dict[str, Any] = {}
        if isinstance(self._g, Ngspice) and isinstance(settings.get("g", self._g), Ngspice):
            # A netlist finds its draws anew, as their spreads may follow what has changed.
            own, kept["g"] = self._given[0] or {}, self._settings["g"]._in_units_of(self._g)
            if isinstance(changes.get(CORNER), str | list | tuple | Mapping):
                kept["g"] = kept["g"]._at_corner(changes.pop(CORNER))
        elif self._settings["shared"] is None:
            kept["shared"] = self.shared or None
        if shared := kept.get("shared") or self._settings["shared"]:
            kept["shared"] = [name for name in np.ravel(shared).tolist() if name not in fixed]
        return self._rebuilt({**own, **changes}, **kept | vars(linking) | settings)

    def _rebuilt(self, inputs: Mapping[str, Any], **settings: Any) -> "Problem":
        kept = {key: getattr(self, key) for key in ("trace", "name", "version", "units", "target")}
        other = Problem(**self._settings | kept | vars(self._linking) | settings, inputs=inputs)
        other._notes = self._notes
        other._observed_at = {
            k: self._observed_at.get(k, at) for k, at in other._observed_at.items()
        }
        return other

    def given(self, *observed: Observed) -> "Problem":
        """A new problem whose probabilities are conditional on these observations, and on its own.

        What was observed must not change with a constant that is later replaced or varied.
        """
        return self.replace(observed=[*self._event.observed, *observed])

    def _at(self, constants: Mapping[str, float], event: EventSpec | None = None) -> "Problem":
        """With other values of its own constants, or other limits, and the very same model."""
        other = copy.copy(self)
        other._inputs, other._event = self._inputs.with_constants(constants), event or self._event
        return other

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
        """The function, formula or simulator, as it was given."""
        return self._g

    @property
    def dim(self) -> int:
        """The number of random inputs."""
        return self._inputs.dim

    @property
    def input_names(self) -> tuple[str, ...]:
        """Every input's name in order, constants included."""
        return self._inputs.names

    @property
    def _asked_names(self) -> tuple[str, ...]:
        return tuple(n for n in self.input_names if n in self._inputs.random or n in self._varied)

    def __repr__(self) -> str:
        label = self.name or getattr(self._g, "__name__", None) or self._g
        return f"Problem({label!r}, dim={self.dim})"


def read_units(units: Any) -> dict[str, str]:
    if units is None:
        return {}
    if not isinstance(units, Mapping) or not all(
        isinstance(t, str) for pair in units.items() for t in pair
    ):
        raise InputError(f'units must be text by name, as in {{"W": "m"}}, not {units!r}.')
    return dict(units)
