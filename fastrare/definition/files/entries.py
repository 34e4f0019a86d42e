"""Keys, as both the TOML file and the CSV table give them."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from fastrare.base.errors import InputError, unknown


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
