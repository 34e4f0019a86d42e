"""The errors that a user can cause, and the warnings that a result can carry."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Caveat:
    """A reason to doubt a result, among its `warnings`.

    Attributes:
        code: A stable name. docs/warnings.md has an entry for each.
        message: What was seen, in plain words.

    Examples:
        >>> import fastrare as fr
        >>> fr.golden(fr.Problem("9 - x1"), 1000, rng=0).warnings[0].code
        'no-failures'
    """

    code: str
    message: str

    def __str__(self) -> str:
        return f"{self.message} See docs/warnings.md#{self.code} [{self.code}]"


class FastrareError(Exception):
    """Base of every error that a user can cause. The message names the cause and the way out.

    Examples:
        >>> import fastrare as fr
        >>> issubclass(fr.ModelError, fr.FastrareError)
        True
    """


class InputError(FastrareError, ValueError):
    """An argument, a distribution or a formula is not valid.

    Examples:
        >>> import fastrare as fr
        >>> fr.Normal(std=-1)
        Traceback (most recent call last):
        fastrare.base.errors.InputError: ...
    """


class ModelError(FastrareError):
    """g raised, gave NaN, or returned something that is not one number a point.

    Examples:
        >>> import fastrare as fr
        >>> fr.golden(fr.Problem("sqrt(x1)"), 1000, rng=0)
        Traceback (most recent call last):
        fastrare.base.errors.ModelError: g is NaN at ...
    """


class DeviceError(FastrareError):
    """The GPU is missing, or failed.

    Examples:
        >>> import fastrare as fr
        >>> fr.golden(fr.Problem("4 - x1"), 1000, device="cuda:99")
        Traceback (most recent call last):
        fastrare.base.errors.DeviceError: The GPU cannot be used. ...
    """


class JournalError(FastrareError):
    """A journal belongs to another problem, is held by another run, or cannot be read or written.

    Examples:
        >>> import fastrare as fr
        >>> fr.export_samples("absent.db", "calls.csv")
        Traceback (most recent call last):
        fastrare.base.errors.JournalError: There is no journal absent.db.
    """


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the likeliest intended one."""
    names = list(known)
    by_lower = {known_name.lower(): known_name for known_name in names}
    close = get_close_matches(str(name).lower(), by_lower, n=1)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    listing = ", ".join(names[:40]) + (", …" if len(names) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{hint} Known: {listing or 'none'}.")
