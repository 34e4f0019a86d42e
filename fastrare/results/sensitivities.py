"""Derivatives of ln p with their standard errors, as means over a weighted sample of the failures."""

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fastrare.base.errors import InputError
from fastrare.results.estimates import SignedSample


class Derivative(NamedTuple):
    """Of ln p, by one moment of one input."""

    value: float
    standard_error: float


class NoSensitivity(InputError, KeyError):
    """Raised for an input that has none."""

    __str__ = Exception.__str__


class Sensitivities(dict[str, dict[str, Derivative]]):
    """By input, and then by "mean" or "std"."""

    def __missing__(self, name: Any) -> NoReturn:
        if not self:
            raise NoSensitivity(
                "This result has no sample of the failures to take sensitivities from."
            )
        raise NoSensitivity(
            f"There is no sensitivity to {name!r}. Only a random input with a density and a finite "
            "variance has one, unless other inputs set its parameters or all but determine it."
        )


def mean_with_error(values: np.ndarray, sample: SignedSample) -> Derivative:
    mean = float(sample.weights @ values)
    terms = sample.weights * (values - mean)
    spread = math.sqrt(abs(terms @ (values - mean)))
    if sample.families is not None:
        families = np.unique(sample.families, return_inverse=True)[1]
        terms, sizes = np.bincount(families, terms), np.bincount(families, sample.weights)
    else:
        sizes = sample.weights
    # Residuals from their own mean are too small where a few points carry the weight.
    error = math.sqrt(terms @ terms / max(1 - 2 * float(sizes @ sizes), 0.05))
    if sample.families is not None:
        error = max(error, spread * math.sqrt(sample.weights @ sample.weights))
    return Derivative(mean, math.hypot(error, sample.misplaced * spread))
