"""Text files and numbers, as people really save and type them."""

import math
import re
from os import PathLike
from pathlib import Path

from fastrare.base.errors import InputError

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252", "latin_1"]
# SPICE's, in which m and M are both milli.
_SUFFIXES = {
    "t": 12,
    "g": 9,
    "meg": 6,
    "k": 3,
    "m": -3,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "n": -9,
    "p": -12,
    "f": -15,
}
_NUMBER = re.compile(
    r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:e([+-]?[0-9]{1,4}))?"
    r" ?(meg|mil|[tgkmuµμnpf])?(?:[vafhswm]|hz|ohms?|ω)?"
)


def read_text(path: str | PathLike[str], what: str, most_bytes: int) -> str:
    """In any usual encoding, with plain line ends and spaces."""
    try:
        if Path(path).exists() and not Path(path).is_file():
            raise InputError(f"The {what} {path} is not a file.")
        with open(path, "rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The {what} {path} cannot be read: {getattr(error, 'strerror', error)}."
        ) from error
    if len(data) > most_bytes:
        raise InputError(f"The {what} {path} passes the limit of {most_bytes // 2**20} MB.")
    from charset_normalizer import from_bytes  # which takes a while to import

    encodings = ["utf_16_le", "utf_16_be", "utf_32"] if 0 in data[:2] else _ENCODINGS
    readings = from_bytes(
        data, cp_isolation=encodings, threshold=math.inf, preemptive_behaviour=False
    )
    # Our formats are mostly ASCII. The library's `best` goes by language, and can make Âµ of µ.
    ranks = {str(r): (_beyond_ascii(str(r)), encodings.index(r.encoding)) for r in readings}
    text = min(ranks, key=ranks.__getitem__, default="")
    if "\0" in text.rstrip("\0") or (len(data) > 4 and not text):
        raise InputError(f"The {what} {path} is not text. Save it as plain text.")
    text = re.sub("\r+\n|\r", "\n", text.rstrip("\0\x1a"))
    return text.translate({0xFEFF: None, 0x200B: None, 0xA0: " ", 0x202F: " ", 0x2212: "-"})


def _beyond_ascii(text: str) -> int:
    return len(text) - len(text.encode("ascii", "ignore"))


def spice_number(text: str) -> float | None:
    """Such as 1.5e-3, 60mV or 1meg; None for anything else."""
    if not (found := _NUMBER.fullmatch(text.strip().lower())):
        return None
    digits, exponent, suffix = found.groups()
    value = float(f"{digits}e{int(exponent or 0) + _SUFFIXES.get(suffix, 0)}")
    return value * 25.4e-6 if suffix == "mil" else value
