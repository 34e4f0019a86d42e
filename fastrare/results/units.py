"""Numbers with their units, and SI prefixes where those apply."""

import math

PREFIXES = dict(
    zip(range(-18, 15, 3), ("a", "f", "p", "n", "µ", "m", "", "k", "M", "G", "T"), strict=True)
)
# Any other unit, such as mm, °C or m², is shown as it is.
PREFIXED = {
    "V",
    "A",
    "W",
    "s",
    "Hz",
    "F",
    "H",
    "Ω",
    "Ohm",
    "ohm",
    "S",
    "m",
    "N",
    "Pa",
    "J",
    "C",
    "T",
    "V/s",
    "N/m",
    "Nm",
}


def prefixed(size: float, unit: str | None) -> tuple[float, str]:
    """For numbers of about this size: what to divide them by, and the unit that they then have."""
    if unit not in PREFIXED or not 0 < abs(size) < math.inf:
        return 1.0, unit or ""
    power = min(max(3 * math.floor(math.log10(abs(size)) / 3 + 1e-9), min(PREFIXES)), max(PREFIXES))
    return 10.0**power, f"{PREFIXES[power]}{unit}"


def with_unit(value: float | str, unit: str | None, digits: int = 4) -> str:
    if isinstance(value, str):
        return value
    factor, name = prefixed(value, unit)
    return f"{value / factor:.{digits}g} {name}".strip()


def percent(value: float) -> str:
    """With enough digits to show how far it is from 100%."""
    digits = 1 if value >= 1 else min(max(math.ceil(-math.log10(1 - value)), 1), 14)
    return "under 0.1%" if value < 1e-3 else f"{value:.{digits}%}"
