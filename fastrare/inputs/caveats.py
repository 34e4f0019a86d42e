"""Warnings for failures that lie where the inputs' own model is not to be trusted."""

from statistics import NormalDist

import numpy as np

from fastrare.base.errors import Caveat, InputError
from fastrare.inputs.joint import JointInputs
from fastrare.inputs.marginal import Distribution

NOTICED_SHARE = 0.02  # of the failures
THIN_SHARE = 0.5  # of the failures, among the outermost data
CLIPPED_AT = 1e-10


def input_caveats(
    inputs: JointInputs, failing: np.ndarray, weights: np.ndarray, bound: float
) -> list[Caveat]:
    """`failing` are standard normal points, if any were kept. `bound` is the estimate's upper end."""
    found = []
    if thin := _thin_inputs(inputs, failing, weights, bound):
        where = "The failures lie" if len(failing) else "Failures may lie"
        where += " at or beyond the ends of"
        message = (
            f"{where} the data of {', '.join(map(repr, thin[:5]))}, which have no tail beyond their "
            "extremes. The probability may be far larger. Fit a family to the tail."
        )
        found.append(Caveat("beyond-data", message))
    if _is_clipped(inputs, failing, weights, bound):
        message = (
            f"pyvinecopulib clips its uniforms at {CLIPPED_AT:g}, and this run depends on what lies "
            "there. Only its Tawn and nonparametric (tll) pairs are affected: fit other families."
        )
        found.append(Caveat("clipped-copula", message))
    if inputs.dependents and len(failing):
        try:
            inputs.check_parameters(failing[weights >= NOTICED_SHARE * weights.mean()])
        except InputError as error:
            message = f"{error} Failures lie there, where the parameter was moved to the edge of its range."
            found.append(Caveat("invalid-parameters", message))
    return found


def _thin_inputs(
    inputs: JointInputs, failing: np.ndarray, weights: np.ndarray, bound: float
) -> list[str]:
    ranges = {
        (i, name): supported
        for i, (name, marginal) in enumerate(inputs.random.items())
        if isinstance(marginal, Distribution)
        and np.isfinite(supported := marginal._supported()).any()
    }
    if not ranges or not len(failing):
        return [name for (_, name), (_, high) in ranges.items() if bound < NormalDist().cdf(-high)]
    z = inputs.dependence.dependent(failing)
    return [
        name
        for (i, name), (low, high) in ranges.items()
        if weights @ ((z[:, i] < low) | (z[:, i] > high)) > THIN_SHARE
    ]


def _is_clipped(
    inputs: JointInputs, failing: np.ndarray, weights: np.ndarray, bound: float
) -> bool:
    """Clipping can also hide a mode, whose probability is then at most that of the clipped points."""
    if (
        inputs.dependence.is_linear
        or not inputs.dependence.clipped(np.full((1, inputs.dim), 7.0))[0]
    ):
        return False
    if bound * NOTICED_SHARE < CLIPPED_AT * inputs.dim:
        return True
    return bool(len(failing) and weights @ inputs.dependence.clipped(failing) > NOTICED_SHARE)
