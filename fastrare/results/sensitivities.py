"""∂ ln p / ∂ each input's mean and deviation: the mean of the score function over the failures."""

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from fastrare.errors import InputError
from fastrare.inputs.joint import JointInputs
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.moments import Movement
from fastrare.results.estimates import SignedSample


class Derivative(NamedTuple):
    value: float
    standard_error: float


class NoSensitivity(InputError, KeyError):
    __str__ = Exception.__str__


class Sensitivities(dict[str, dict[str, Derivative]]):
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
    return Derivative(mean, math.hypot(error, sample.doubt * spread))


def find_sensitivities(
    sample: SignedSample, inputs: JointInputs
) -> tuple[Sensitivities, dict[str, tuple[float, float]]]:
    """With the mean and the deviation of each of those inputs."""
    z = inputs.dependence.dependent(sample.points)
    slopes = inputs.dependence.log_density_slopes(z, sample.weights)
    found, moments, movements = Sensitivities(), {}, dict[int, Movement | None]()
    for i, (name, marginal) in enumerate(inputs.random.items()):
        if not isinstance(marginal, Distribution) or np.isnan(slopes[0, i]):
            continue
        if (key := id(marginal)) not in movements:
            movements[key] = Movement.of(marginal)
        if movement := movements[key]:
            speeds, changes = movement.at(z[:, i], sample.weights)
            by_mean, by_std = (mean_with_error(s, sample) for s in speeds * slopes[:, i] + changes)
            found[name], moments[name] = (
                {"mean": by_mean, "std": by_std},
                (movement.mean, movement.std),
            )
    return found, moments
