"""Keys, numbers and distributions, as both the TOML file and the CSV table give them."""

import inspect
import re
from collections.abc import Iterable, Mapping
from typing import Any

from fastrare.errors import InputError, unknown
from fastrare.inputs import distributions as d
from fastrare.text import spice_number

FAMILIES = {
    "normal": d.Normal, "lognormal": d.LogNormal, "uniform": d.Uniform, "gumbel": d.Gumbel,
    "weibull": d.Weibull, "exponential": d.Exponential, "truncated_normal": d.TruncatedNormal,
}  # fmt: skip
PARAMETERS = {name: list(inspect.signature(family).parameters) for name, family in FAMILIES.items()}


def plain(key: str) -> str:
    return re.sub(r"[\s_-]+", "_", key.strip().lower())


def keyed(table: Any, where: str, known: Iterable[str]) -> dict[str, Any]:
    """A table under its keys' plain spelling, none of them unknown."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table, not {table!r}.")
    names, found = list(known), {}
    for key, value in table.items():
        if plain(key) not in names:
            raise unknown(f"key in {where}:", key, names)
        if plain(key) in found:
            raise InputError(f"{where} has {key!r} twice.")
        found[plain(key)] = value
    return found


def number(value: Any, where: str) -> float:
    if isinstance(value, str):
        infinite = value.strip().lower() in ("inf", "+inf", "-inf")
        if (found := float(value) if infinite else spice_number(value)) is not None:
            return found
    elif (
        isinstance(value, int | float)
        and not isinstance(value, bool)
        and not 1e308 < abs(value) != float("inf")
    ):
        return float(value)
    raise InputError(
        f"{where} must be a number such as 0.06 or 60m, with no other mark, not {value!r}."
    )


def read_input(name: str, entry: Any) -> d.Distribution | float:
    """A number is a constant. A table has `distribution`, by default normal, and its parameters."""
    where = f"input {name!r}"
    if not isinstance(entry, Mapping):
        return number(entry, where.capitalize())
    given = {plain(key): value for key, value in entry.items()}
    spelt = str(given.get("distribution", "constant" if "value" in given else "normal"))
    family = {k.replace("_", ""): k for k in (*FAMILIES, "constant")}.get(
        plain(spelt).replace("_", "")
    )
    if family is None:
        raise unknown(f"distribution of {where}:", spelt, [*FAMILIES, "constant"])
    given = keyed(
        entry, f"the {family} {where}", ["distribution", *PARAMETERS.get(family, ["value"])]
    )
    given.pop("distribution", None)
    if family == "constant":
        return number(given.get("value"), f"The value of {where}")
    if family == "normal" and "mean" in given and "std" not in given:
        raise InputError(f"The normal {where} has a mean and no std.")
    settings: dict[str, Any] = {
        key: _truth(value, where) if key == "smallest" else number(value, f"The {key} of {where}")
        for key, value in given.items()
    }
    try:
        return FAMILIES[family](**settings)
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None


def _truth(value: Any, where: str) -> bool:
    if str(value).lower() not in ("true", "false"):
        raise InputError(f"smallest of {where} must be true or false, not {value!r}.")
    return str(value).lower() == "true"
