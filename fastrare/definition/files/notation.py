"""Numbers with a suffix or a unit, such as "60m", "500 N" or "200 MPa".

SPICE takes the first letter for a prefix, in any case, so that N is nano and M is milli. That is
the convention in a netlist problem. Elsewhere a text is read as the unit that it spells, and is
refused if engineers could mean two numbers by it.
"""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from fastrare.base.errors import InputError
from fastrare.base.text import spice_number

Reader = Callable[[Any, str], float]  # of a value, and of where it stands

_SYMBOL = r"[a-zA-ZµμΩΩ°]{1,12}(?:\^?-?[1-9]|[²³])?"
_QUANTITY = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,4})?)( ?)"
    rf"((?![eE]-?\d){_SYMBOL}(?:[*/· ]{_SYMBOL}){{0,3}})"
)
# SPICE prefixes that are also units, or another prefix, as engineers write them.
_TWO_MEANINGS = "K", "M", "N", "F", "T", "g", "t"
_UNITS_AFTER_A_SPACE = "N", "F"
_BARE_SUFFIX = re.compile(r"meg|mil|[tgkmuµμnpf]", re.I)


@dataclass(frozen=True)
class Notation:
    """How one file writes numbers: with SPICE's suffixes, or with units."""

    is_spice: bool = False
    units: Mapping[str, str] = field(default_factory=dict)  # in which g takes or gives each name
    # Gains a note for each text that SPICE reads otherwise. With None, such a text is refused.
    notes: list[str] | None = None

    def of(self, name: str) -> Reader:
        """For the values of this input or output."""
        return partial(self.number, unit=self.units.get(name))

    def number(self, value: Any, where: str, unit: str | None = None) -> float:
        if isinstance(value, str):
            if (found := self.read(value, where, unit)) is not None:
                return found
        elif type(value) in (int, float) and not 1e308 < abs(value) != math.inf:
            return float(value)
        raise InputError(
            f"{where} must be a number such as 0.06 or 60m, with no other mark, not {value!r}."
        )

    def read(self, text: str, where: str, unit: str | None = None) -> float | None:
        """None if it is no number."""
        text = text.strip()
        if text.lower().lstrip("+-") in ("inf", "infinity"):
            return float(text)
        as_spice, parts = spice_number(text), _QUANTITY.fullmatch(text)
        if not parts or (self.is_spice and as_spice is not None):
            return as_spice
        written = _Written(float(parts[1]), bool(parts[2]), parts[3])
        if as_spice is not None and written.is_plain_spice(as_spice, unit):
            return as_spice
        in_si, meant = written.converted(None), written.meant(unit)
        if as_spice is None and in_si is None:
            return None
        if meant is None or (as_spice is not None and self.notes is None):
            raise InputError(_both_readings(where, text, written, as_spice, in_si))
        if as_spice is not None and self.notes is not None:
            self.notes.append(
                f"{where}, {text!r}, is read as {meant:g}. SPICE, and fastrare 0.1, "
                f"read {as_spice:g}."
            )
        return meant


@dataclass(frozen=True)
class _Written:
    """A number, and the letters after it."""

    digits: float
    has_space: bool
    symbol: str

    @property
    def is_prefix(self) -> bool:
        """Whether the symbol is one of SPICE's prefixes, with nothing after it."""
        return bool(_BARE_SUFFIX.fullmatch(self.symbol))

    def converted(self, unit: str | None) -> float | None:
        return _converted(self.digits, self.symbol, unit)

    def is_plain_spice(self, as_spice: float, unit: str | None) -> bool:
        """Whether nobody would read it otherwise than SPICE does."""
        if self.is_prefix:
            if self.symbol not in _TWO_MEANINGS and not (self.has_space and self.symbol == "m"):
                return True
        elif (as_spice == self.digits and not unit) or not _is_si(self.symbol):
            return True  # such as 5V, or 2ma and 10kohm in SPICE's lower case
        in_own = self.converted(unit)
        return _same(as_spice, self.converted(None) if in_own is None else in_own)

    def meant(self, unit: str | None) -> float | None:
        """Its value in the model's unit. If that is not known, only a base unit leaves no doubt."""
        if unit:
            return self.converted(unit)
        if self.is_prefix and not (self.has_space and self.symbol in _UNITS_AFTER_A_SPACE):
            return None
        return self.digits if self.converted(None) == self.digits else None


def _same(a: float, b: float | None) -> bool:
    return b is not None and math.isclose(a, b, rel_tol=1e-12)


@cache
def _registry() -> Any:
    from pint import UnitRegistry  # which takes half a second

    return UnitRegistry()


def _quantity(number: float, symbol: str) -> Any:
    """None if the symbol is no unit."""
    from pint import PintError

    if not _QUANTITY.fullmatch(f"1 {symbol}"):
        return None
    spelt = re.sub(r"(?<=[a-zA-Z])(?=-?\d)", "^", symbol).replace("Ohm", "ohm").replace("Nm", "N*m")
    try:
        return _registry().Quantity(number, _registry().parse_units(spelt))
    except (PintError, ValueError):
        return None


def _converted(number: float, symbol: str, unit: str | None) -> float | None:
    """Into `unit`, or else into SI's base units. None if it cannot be."""
    from pint import PintError

    given, wanted = _quantity(number, symbol), _quantity(1.0, unit) if unit else None
    if given is None or (unit and wanted is None):
        return None
    try:
        found = given.to_base_units() if wanted is None else given.to(wanted.units)
    except PintError:
        return None
    return float(f"{found.magnitude:.15g}")


def _is_si(symbol: str) -> bool:
    """Whether it is a unit of the SI, with or without a prefix."""
    factor = _converted(1.0, symbol, None)
    return factor is not None and factor > 0 and _same(10.0 ** round(math.log10(factor)), factor)


def _both_readings(
    where: str, text: str, written: _Written, as_spice: float | None, in_si: float | None
) -> str:
    digits, symbol = written.digits, written.symbol
    readings = {f"{digits:g}": f"in {symbol}"}
    if symbol == "M":
        readings = {f"{digits * 1e6:g}": "if M is mega"}
    elif in_si is not None:
        readings.setdefault(f"{in_si:g}", "in SI's base units")
    if as_spice is not None:
        readings.setdefault(f"{as_spice:g}", "as SPICE reads it")
    listed = ", or ".join(f"{number} {how}" for number, how in readings.items())
    return (
        f"{where}, {text!r}, could be {listed}. Write the number alone, or say in the problem "
        "file's units which unit the model takes."
    )
