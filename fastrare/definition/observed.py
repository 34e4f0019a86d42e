"""What an inspection, a measurement or a proof load has shown."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fastrare.base.arguments import optional, positive, real
from fastrare.base.errors import InputError

UNEXPLAINED = 1e-10  # the p-value below which the model cannot explain the observations


@dataclass(frozen=True, repr=False)
class Observed:
    """A measurement of an output of g, or of an input, for `Problem.given`.

    Args:
        output: The name of the output or input.
        value: What was measured. It needs a `std`.
        std: That of the measurement's error, which is normal and independent of the others'.
        above: It was found to be above this, as by a proof load. With a `std`, the reading was.
        below: It was found to be below this, as when an inspection detects no crack.

    Examples:
        >>> import fastrare as fr
        >>> beam = fr.Problem("R - S", inputs={"R": fr.Normal(mean=7), "S": fr.Normal()})
        >>> tested = beam.given(fr.Observed("R", value=8, std=1))
        >>> round(fr.estimate(tested, 200, rng=0).sigma, 1)
        6.1

    References:
        Straub and Papaioannou (2015), Bayesian updating with structural reliability methods.
    """

    output: str
    _: KW_ONLY
    value: float | None = None
    std: float | None = None
    above: float | None = None
    below: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.output, str):
            raise InputError(f"Observed takes the name of an output or input, not {self.output!r}.")
        optional(real, self, "value", "above", "below")
        optional(positive, self, "std")
        if (self.value is None) == (self.above is None and self.below is None):
            raise InputError(f"Observe {self.output} either as a value, or as above or below one.")
        if self.value is not None and self.std is None:
            raise InputError(
                f"The value of {self.output} needs the std of its measurement's error."
            )
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise InputError(
                f"{self.output} cannot be above {self.above:g} and below {self.below:g}."
            )

    def _margins(self, y: Any) -> Iterator[Any]:
        """Each is negative where y agrees with a bound."""
        if self.above is not None:
            yield self.above - y
        if self.below is not None:
            yield y - self.below

    def _misfit(self, y: Any, std: Any, log_ndtr: Callable[[Any], Any]) -> Any:
        """Minus the log likelihood of y, whose largest value is 1, if the error has this `std`."""
        if self.value is not None:
            residual = (y - self.value) * (1 / std)
            return 0.5 * residual * residual
        return -sum(log_ndtr(margin * (-1 / std)) for margin in self._margins(y))

    def __repr__(self) -> str:
        given = (
            f"{key}={value!r}" for key, value in vars(self).items() if isinstance(value, float)
        )
        return f"Observed({self.output!r}, {', '.join(given)})"


def read_observed(given: Any) -> tuple[Observed, ...]:
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    for each in listed:
        if not isinstance(each, Observed):
            raise InputError(f'Expected such as fr.Observed("R", above=150), not {each!r}.')
    return tuple(listed)


def check_explained(
    observed: Sequence[Observed], normals: np.ndarray, misfit: float, weights: np.ndarray
) -> None:
    """From a weighted sample given the observations, and its mean misfit.

    In a linear model, the least sum of the squared normals and residuals is chi-squared, with a
    degree of freedom for each measurement. Its mean given them is larger by one for each input.
    """
    from scipy.special import chdtrc

    least = float(weights @ (normals**2).sum(axis=1)) - normals.shape[1] + 2 * misfit
    allowed = math.sqrt(2 * normals.shape[1] * float(weights @ weights))  # for the sample's noise
    if chdtrc(len(observed), max(least - 3 * allowed, 0)) < UNEXPLAINED:
        raise unexplained(f"they lie {math.sqrt(least):.1f} sigma from what it expects")


def unexplained(why: str) -> InputError:
    return InputError(
        f"The model cannot explain the observations: {why}. Check their units, the std of their "
        "errors, and the inputs' distributions."
    )
