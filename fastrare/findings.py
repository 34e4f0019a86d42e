"""What a result says beyond its number: the failure modes, and the outputs' tails."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fastrare.arguments import fraction
from fastrare.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One way to fail. docs/reports.md describes each attribute."""

    share: float
    failing: list[str]  # the outputs that pass their limits
    importance: dict[str, float]  # by input, the largest first; they add up to 1
    shifts: dict[str, float]  # each input's mean in this mode, in standard deviations
    corner: dict[str, float]  # a point that fails, in physical units
    corner_outputs: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Tail:
    """The probability that `output` is `side` each of `limits`, falling, with its CoV."""

    output: str
    side: Literal["below", "above"]
    limit: float  # the problem's own
    limits: list[float]
    probabilities: list[float]
    covs: list[float]

    def limit_at(self, probability: float) -> float:
        low, high = self.probabilities[-1], self.probabilities[0]
        if not low <= fraction("The probability", probability) <= high:
            raise InputError(
                f"The samples support probabilities of {self.output} from {low:.2g} to {high:.2g}, "
                f"and not {probability:.2g}. Run again with a limit nearer to it."
            )
        return float(np.interp(-math.log(probability), -np.log(self.probabilities), self.limits))


class Findings(NamedTuple):
    modes: list[Mode]
    tails: list[Tail]
    labels: list[int]  # the mode of each failing sample
