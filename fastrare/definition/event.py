"""Which outputs count as failure."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import reduce
from typing import Any

import numpy as np

from fastrare.base.arguments import real
from fastrare.base.errors import InputError, ModelError, unknown
from fastrare.definition.logic import NOT, Gate, Member, parse_system
from fastrare.definition.observed import Observed
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr
from fastrare.models.outputs import Outputs, output_labels

PLAIN_SYSTEMS = "series", "parallel"


@dataclass(frozen=True)
class OutputLimit:
    """One output fails where it is at most `below` or at least `above`; with `both`, where it is
    both, which is a band."""

    column: int
    below: float | None
    above: float | None
    both: bool = False
    is_negated: bool = False  # whether it is where the user's own limit is not passed

    def negated(self) -> "OutputLimit":
        def beyond(end: float | None, sign: int) -> float | None:
            """The next number, but none so small that a processor may take it for zero."""
            return end and math.nextafter(end, sign * math.inf) if end != 0 else sign * 1e-300

        is_band = len(self.signs) == 2 and not self.both
        return OutputLimit(
            self.column, beyond(self.above, -1), beyond(self.below, 1), is_band, True
        )

    @property
    def signs(self) -> list[int]:
        """The slope of each of `margins`."""
        return [sign for sign, end in ((1, self.below), (-1, self.above)) if end is not None]

    def is_passed(self, y: np.ndarray) -> np.ndarray:
        return reduce(
            np.logical_and if self.both else np.logical_or, [m <= 0 for m in self.margins(y)]
        )

    def margins(self, y: Any) -> list[Any]:
        """Distances to the limits, each at most 0 on the failing side."""
        sides = [] if self.below is None else [y - self.below]
        return sides + ([] if self.above is None else [self.above - y])

    def margin(self, y: np.ndarray) -> np.ndarray:
        """The one of `margins` that decides: at most 0 where the limit is passed."""
        return (np.max if self.both else np.min)(self.margins(y), axis=0)


@dataclass(frozen=True)
class Event:
    """The limits, matched to g's outputs."""

    limits: tuple[OutputLimit, ...]
    gate: Gate  # over the limits, in their order
    watched: tuple[OutputLimit, ...] = ()  # around measured values, where a model must be right too

    def label(self, limit: int, output_labels: Sequence[str]) -> str:
        return NOT * self.limits[limit].is_negated + output_labels[self.limits[limit].column]

    def of_only(self, limit: int) -> "Event":
        return replace(self, gate=Gate(1, (limit,)))

    def passed(self, y: np.ndarray) -> list[np.ndarray]:
        """Where each limit is."""
        return [limit.is_passed(y[:, limit.column]) for limit in self.limits]

    def fails(self, y: np.ndarray) -> np.ndarray:
        return self.gate.join(self.passed(y), np.logical_or, np.logical_and)

    def undefined(self, y: np.ndarray) -> np.ndarray:
        """Where an output that has a limit, or is watched, is NaN."""
        return reduce(np.logical_or, [np.isnan(y[:, k.column]) for k in self.limits + self.watched])

    def fails_expression(self, y: Sequence[Expr]) -> Expr:
        """1 where `fails`, and 0 elsewhere."""
        each = []
        for limit in self.limits:
            tests = [fn.less_equal(margin, 0.0) for margin in limit.margins(y[limit.column])]
            each.append(reduce(_both if limit.both else fn.maximum, tests))
        return self.gate.join(each, fn.maximum, _both)

    def defined_expression(self, y: Sequence[Expr]) -> Expr:
        return reduce(_both, [fn.equal(y[limit.column], y[limit.column]) for limit in self.limits])


def _both(a: Expr, b: Expr) -> Expr:
    return a * b


class EventSpec:
    """The limits as the user gave them, checked as far as they can be before g has run."""

    part = ""  # tells apart the runs in one journal that have other events

    def __init__(self, below: Any, above: Any, between: Any, system: str) -> None:
        if not isinstance(system, str):
            raise unknown("system", system, PLAIN_SYSTEMS)
        self._parallel = system == "parallel"
        self._default = below is None and above is None and between is None
        self._given = {
            "fails_below": _read("fails_below", 0.0 if self._default else below),
            "fails_above": _read("fails_above", above),
            "fails_between": _read("fails_between", between),
        }
        if not any(isinstance(value, dict | list) for value in self._given.values()):
            _limit(0, "g", *self._given.values())
        self._gate: Gate | None = None
        self._members: list[Member] = []
        self._moved: tuple[OutputLimit, ...] | None = None
        self.observed: tuple[Observed, ...] = ()
        self.of_outputs: tuple[Observed, ...] = ()  # those that are not of inputs
        if system not in PLAIN_SYSTEMS:
            is_misspelt = get_close_matches(system.lower(), PLAIN_SYSTEMS)
            if is_misspelt and system.isalpha() and system not in self.named_outputs:
                raise unknown("system", system, PLAIN_SYSTEMS)
            self._gate, self._members = parse_system(system)

    def with_limits(self, limits: Sequence[OutputLimit]) -> "EventSpec":
        """The same system, with its limits moved."""
        other = copy.copy(self)
        other._moved = tuple(limits)
        return other

    def observing(self, observed: Sequence[Observed], inputs: Collection[str]) -> "EventSpec":
        other = copy.copy(self)
        other.observed = tuple(observed)
        other.of_outputs = tuple(each for each in observed if each.output not in inputs)
        return other

    def given(self) -> dict[str, Any]:
        logic = {"system": self._gate.text(self._members)} if self._gate else {}
        return self._given | {"parallel": self._parallel} | logic

    @property
    def limited_outputs(self) -> list[str]:
        """Those that the limits or the logic name."""
        by_name = (value for value in self._given.values() if isinstance(value, dict))
        names = [*(name for limits in by_name for name in limits), *(m.name for m in self._members)]
        return list(dict.fromkeys(names))

    @property
    def named_outputs(self) -> list[str]:
        return list(dict.fromkeys([*self.limited_outputs, *(o.output for o in self.of_outputs)]))

    def match(self, outputs: Outputs) -> Event:
        event, labels = (
            self._own_event(outputs),
            output_labels(outputs.values.shape[1], outputs.names),
        )
        watched: dict[str, OutputLimit] = {}
        for each in self.of_outputs:
            if each.output not in labels:
                raise unknown("observed output or input", each.output, labels)
            watched.setdefault(each.output, _around(each, labels.index(each.output)))
        return Event(self._moved or event.limits, event.gate, tuple(watched.values()))

    def _own_event(self, outputs: Outputs) -> Event:
        if outputs.boolean and self._default:
            raise ModelError(
                "g returned True and False, but failure is g <= 0, which would make False the "
                "failure. Return the margin itself, or pass fails_above=0.5 if True is failure."
            )
        count = outputs.values.shape[1]
        labels = outputs.names or [f"output {i + 1}" for i in range(count)]
        columns = [_spread(key, value, outputs.names, count) for key, value in self._given.items()]
        limits = [_limit(i, *row) for i, row in enumerate(zip(labels, *columns, strict=True))]
        if not any(limits):
            raise InputError("No output has a finite limit, so nothing could fail.")
        if self._gate:
            return self._by_logic(self._gate, limits, output_labels(count, outputs.names))
        kept = tuple(limit for limit in limits if limit)
        return Event(kept, (Gate.all_of if self._parallel else Gate.any_of)(len(kept)))

    def _by_logic(
        self, gate: Gate, limits: list[OutputLimit | None], labels: Sequence[str]
    ) -> Event:
        """An output that the logic does not name has no part in the event."""
        by_name = dict(zip(labels, limits, strict=True))
        kept = {}
        for member in self._members:
            if member.name not in by_name:
                raise unknown("output in system:", member.name, labels)
            if (limit := by_name[member.name]) is None:
                raise InputError(f"system names the output {member.name!r}, which has no limit.")
            kept[member] = limit.negated() if member.is_negated else limit
        order = sorted(kept, key=lambda member: (kept[member].column, member.is_negated))
        numbers = {member: number for number, member in enumerate(order)}
        return Event(
            tuple(map(kept.__getitem__, order)), gate.renumbered([*map(numbers.__getitem__, kept)])
        )


def _around(observed: Observed, column: int) -> OutputLimit:
    """A model is made most precise near its limit."""
    if observed.value is None:
        return OutputLimit(column, observed.above, observed.below)
    std = observed.std or 0.0
    return OutputLimit(column, observed.value + std, observed.value - std, both=True)


def _read(key: str, value: Any, nested: bool = False) -> Any:
    """None, a number or a pair; or a list or dict of those, one for each output."""
    if value is None:
        return None
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping) and not nested:
        return {str(name): _read(key, item, True) for name, item in value.items()}
    is_sequence = isinstance(value, list | tuple)
    is_pair = is_sequence and len(value) == 2 and all(np.isscalar(item) for item in value)
    if key == "fails_between" and is_pair:
        low, high = (real(key, item, finite=False) for item in value)
        if low > high:
            raise InputError(f"fails_between needs its lower end first, not {value!r}.")
        return low, high
    if is_sequence and not nested:
        return [_read(key, item, True) for item in value]
    if key == "fails_between":
        raise InputError(f"fails_between takes a pair (low, high) for an output, not {value!r}.")
    return real(key, value, finite=False)


def _spread(key: str, value: Any, names: tuple[str, ...] | None, count: int) -> list[Any]:
    if isinstance(value, dict):
        if names is None:
            raise InputError(f"{key} is a dict, so g must return a dict with the same keys.")
        for name in value.keys() - set(names):
            raise unknown(f"output in {key}:", name, names)
        return [value.get(name) for name in names]
    if not isinstance(value, list):
        return [value] * count
    if len(value) != count:
        raise InputError(f"{key} has {len(value)} limits, but g returns {count} outputs.")
    return value


def _limit(column: int, label: str, below: Any, above: Any, between: Any) -> OutputLimit | None:
    if between is not None:
        if below is not None or above is not None:
            raise InputError(
                f"{label} has fails_between and another limit. Give it one or the other."
            )
        above, below = between
        above, below = (
            (None if above == -math.inf else above),
            (None if below == math.inf else below),
        )
    else:
        above, below = (
            (None if above == math.inf else above),
            (None if below == -math.inf else below),
        )
        if below is not None and above is not None and below >= above:
            raise InputError(
                f"{label} would always fail: fails_below ({below:g}) is not under fails_above "
                f"({above:g}). For failure inside a band, use fails_between."
            )
    ends = [end for end in (below, above) if end is not None]
    if any(math.isinf(end) for end in ends) or (between is not None and not ends):
        raise InputError(f"The limits of {label} are infinite, and leave nothing to estimate.")
    return OutputLimit(column, below, above, between is not None) if ends else None
