"""The values of discrete inputs, for a method that needs gradients in the others."""

import math
from itertools import product

from fastrare.base.errors import InputError
from fastrare.inputs.from_scipy import Discrete
from fastrare.inputs.joint import JointInputs

MOST_CASES = 20_000


def conditions(inputs: JointInputs) -> list[tuple[float, dict[int, float]]]:
    """Each set of values, the likeliest first: its probability, and the normals that give it."""
    values = {
        i: found
        for i, marginal in enumerate(inputs.random.values())
        if isinstance(marginal, Discrete) and (found := marginal.values())
    }
    names = ", ".join(repr(name) for i, name in enumerate(inputs.random) if i in values)
    advice = 'Use a sampling method, such as "auto" or "subset".'
    if any(map(inputs.dependence.links, values)):
        raise InputError(
            f"FORM and SORM cannot take discrete inputs ({names}) with correlation. {advice}"
        )
    if math.prod(map(len, values.values())) > MOST_CASES:
        raise InputError(
            f"The discrete inputs {names} have more than {MOST_CASES:,} sets of values, and FORM "
            f"and SORM take each apart. {advice}"
        )
    cases = [
        (
            math.prod(chance for chance, _ in each),
            {i: u for i, (_, u) in zip(values, each, strict=True)},
        )
        for each in product(*values.values())
    ]
    return sorted(cases, key=lambda case: -case[0])
