"""What a result says beyond its number: the failure modes, and the outputs' tails."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fastrare.arguments import fraction
from fastrare.errors import InputError
from fastrare.intervals import log_reach

FORMAT = 1  # of the JSON of results and of answers
Kind = Literal["estimate", "bound", "approximation"]


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One way to fail, among `Result.modes`.

    Attributes:
        share: Its part of the failure probability.
        share_interval: The 95% interval of that.
        failing: The outputs that pass their limits.
        importance: Each input's part in how far the mode lies from typical inputs, the largest
            first. For a flat limit it is FORM's α².
        shifts: Each input's mean in the mode, in standard deviations.
        corner: The likeliest point known to fail, in physical units.
        corner_outputs: The outputs there.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("9 - 2 * x1 - x2"), 20_000, "cross-entropy", rng=0)
        >>> {name: round(part, 1) for name, part in result.modes[0].importance.items()}
        {'x1': 0.8, 'x2': 0.2}
    """

    share: float
    share_interval: tuple[float, float] | None = None  # None in a result stored without one
    failing: list[str]  # the outputs that pass their limits
    importance: dict[str, float]  # by input, the largest first; they add up to 1
    shifts: dict[str, float]  # each input's mean in this mode, in standard deviations
    corner: dict[str, float]  # a point that fails, in physical units
    corner_outputs: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class Tail:
    """One output's failure probability as its limit moves, among `Result.tails`.

    Attributes:
        output: Its name.
        side: Whether it fails "below" or "above" the limit.
        limit: The problem's own.
        limits: Other limits.
        probabilities: Theirs, which fall.
        covs: The coefficient of variation of each.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - 0.8 * x1 - 0.6 * x2"), 20_000, "cross-entropy", rng=0)
        >>> round(result.tails[0].limit_at(3.4e-6), 1)
        -0.5
    """

    output: str
    side: Literal["below", "above"]
    limit: float  # the problem's own
    limits: list[float]
    probabilities: list[float]
    covs: list[float]

    def limit_at(self, probability: float) -> float:
        """The limit that has this probability. It refuses one that the samples do not support."""
        low, high = self.probabilities[-1], self.probabilities[0]
        if not low <= fraction("The probability", probability) <= high:
            raise InputError(
                f"The samples support probabilities of {self.output} from {low:.2g} to {high:.2g}, "
                f"and not {probability:.2g}. Run again with a limit nearer to it."
            )
        return float(np.interp(-math.log(probability), -np.log(self.probabilities), self.limits))

    def limit_interval_at(self, probability: float) -> tuple[float, float]:
        """The nearest of `limits` whose own intervals lie above and below `probability`.

        An end is infinite where none does.
        """
        self.limit_at(probability)  # refuses what the samples do not support
        reach = np.array([log_reach(cov) for cov in self.covs])
        gaps, limits = np.log(self.probabilities) - math.log(probability), np.array(self.limits)
        outward = math.inf if self.side == "above" else -math.inf
        likelier = [-outward, *limits[gaps >= reach].tolist()][-1]
        rarer = [*limits[gaps <= -reach].tolist(), outward][0]
        return min(likelier, rarer), max(likelier, rarer)


@dataclass(frozen=True, kw_only=True)
class CutSet:
    """Outputs whose failure together is enough to fail the system, among `Result.cut_sets`.

    Attributes:
        outputs: Their names.
        share: The part of all failures in which they do fail.
        share_interval: The 95% interval of that.

    Examples:
        >>> import fastrare as fr
        >>> outputs = {"a": "3 - x1", "b": "1 - x2", "c": "1 - x3"}
        >>> fr.golden(fr.Problem(outputs, system="a | (b & c)"), 1e5, rng=0).cut_sets[0].outputs
        ['b', 'c']
    """

    outputs: list[str]
    share: float
    share_interval: tuple[float, float]


class Findings(NamedTuple):
    modes: list[Mode]
    tails: list[Tail]
    labels: list[int]  # the mode of each failing sample
    cut_sets: list[CutSet]
