"""The errors that a user can cause, and the warnings that a result can carry."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Caveat:
    """A reason to doubt a result: a stable code, and plain words."""

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.message} [{self.code}]"


class FastrareError(Exception):
    """Base of every error that a user can cause. The message names the cause and the way out."""


class InputError(FastrareError, ValueError):
    """An argument, a distribution or a formula is not valid."""


class ModelError(FastrareError):
    """g raised, gave NaN, or returned something that is not one number a point."""


class DeviceError(FastrareError):
    """The GPU is missing, or failed."""


class JournalError(FastrareError):
    """A journal belongs to another problem, is held by another run, or cannot be read or written."""


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest intended one."""
    names = list(known)
    by_lower = {known_name.lower(): known_name for known_name in names}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    listing = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {listing or 'none'}.")
