"""Checks of numeric arguments, with messages that name the argument."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np

from fastrare.base.errors import InputError, unknown

MOST_SIGMA = 12


def real(name: str, value: Any, *, finite: bool = True) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if finite and math.isinf(value):
        raise InputError(f"{name} must be finite, not {value!r}.")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = real(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value!r}.")
    return number


def fraction(name: str, value: Any, most: float = 1.0) -> float:
    number = real(name, value)
    if not 0 < number < 1 or number > most:
        raise InputError(f"{name} must lie between 0 and {most:g}, not {value!r}.")
    return number


def probability_of(sigma: Any = None, probability: Any = None) -> float:
    """A target, from whichever of the two was given."""
    if (sigma is None) == (probability is None):
        raise InputError("Give the target either as sigma or as probability.")
    if sigma is None:
        return fraction("probability", probability)
    if not abs(real("sigma", sigma)) <= MOST_SIGMA:
        raise InputError(f"sigma must lie within ±{MOST_SIGMA}, not {sigma!r}.")
    return math.erfc(sigma / math.sqrt(2)) / 2


def optional(check: Callable[[str, Any], Any], settings: Any, *names: str) -> None:
    """Checks those fields of a frozen dataclass that are not None, and keeps the checked values."""
    for name in names:
        if getattr(settings, name) is not None:
            object.__setattr__(settings, name, check(name, getattr(settings, name)))


def one_of(name: str, value: Any, options: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in options:
        raise unknown(name, value, options)


def whole(name: str, value: Any, least: int = 1, most: int = 2**63) -> int:
    """An integer, which may be written as a float such as 1e9."""
    if not real(name, value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    number = int(value) if isinstance(value, Integral) else int(float(value))
    if number < least:
        raise InputError(f"{name} must be at least {least:,}, not {value!r}.")
    if number > most:
        raise InputError(f"{name} must be at most {most:,}, not {value!r}.")
    return number
