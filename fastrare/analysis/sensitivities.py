"""∂ ln p / ∂ each input's mean and deviation: the mean of the score function over the failures."""

import numpy as np

from fastrare.inputs.joint import JointInputs
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.moments import Movement
from fastrare.results.estimates import SignedSample
from fastrare.results.sensitivities import Sensitivities, mean_with_error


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
