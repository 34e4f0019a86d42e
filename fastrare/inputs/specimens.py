"""Measured values, of which some may only be known to lie above or below a bound."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrare.base.errors import InputError

MOST_VALUES = 10**6


@dataclass(frozen=True, eq=False)
class Specimens:
    """Each lies between its `low` and its `high`, which are equal where it was measured."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, values: Any, censored: Any = None) -> "Specimens":
        """From numbers, texts such as ">150", or SciPy's `CensoredData`. A `censored` number was
        only reached, as by a run-out."""
        from scipy.stats import CensoredData

        if isinstance(values, CensoredData):
            ends = [(x, x) for x in values._uncensored] + [(-np.inf, x) for x in values._left]
            ends += [(x, np.inf) for x in values._right] + list(values._interval)
        elif isinstance(values, str) or not np.iterable(values):
            raise InputError(f"fit takes a list of values, not {values!r}.")
        else:
            ends = [_ends(value, number) for number, value in enumerate(values, 1)]
        low, high = np.array(ends, float).reshape(-1, 2).T
        if censored is not None:
            if np.shape(censored) != low.shape or not np.isin(censored, (0, 1)).all():
                raise InputError(
                    f"censored must be True or False for each of the {len(low)} values."
                )
            high = np.where(censored, np.inf, high)
        if len(np.unique(low[low == high])) < 2:
            raise InputError("fit needs at least two different values that are not censored.")
        return cls(low, high)

    @property
    def exact(self) -> np.ndarray:
        return self.low[self.low == self.high]

    @property
    def is_positive(self) -> bool:
        return bool(self.high.min() > 0)

    def logarithms(self) -> "Specimens":
        with np.errstate(divide="ignore"):
            return Specimens(np.log(self.low.clip(0)), np.log(self.high))

    def standardised(self, centre: float, unit: float) -> "Specimens":
        return Specimens((self.low - centre) / unit, (self.high - centre) / unit)

    def for_scipy(self) -> Any:
        from scipy.stats import CensoredData

        return CensoredData.interval_censored(self.low, self.high)


def _ends(value: Any, number: int) -> tuple[float, float]:
    text = value.strip() if isinstance(value, str) else None
    try:
        found = float(value if text is None else text.lstrip("<>≤≥="))
    except (TypeError, ValueError):
        found = np.nan
    if not np.isfinite(found) or number > MOST_VALUES:
        raise InputError(
            f"Value number {number} is {value!r}. fit takes up to {MOST_VALUES:,} numbers."
        )
    mark = text[0] if text else ""
    return -np.inf if mark in ("<", "≤") else found, np.inf if mark in (">", "≥") else found
