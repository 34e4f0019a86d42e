"""The failure probability as a limit or a design value moves."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fastrare.base.arguments import fraction
from fastrare.base.errors import InputError
from fastrare.base.intervals import log_half_width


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

    def limit_interval_at(self, probability: float, error: float = 0.0) -> tuple[float, float]:
        """The nearest of `limits` whose own intervals lie above and below `probability`.

        An end is infinite where none does. `error` is how far `probability` may be off, as a share.
        """
        self.limit_at(probability)  # refuses what the samples do not support
        half_widths = np.array([log_half_width(cov) for cov in self.covs]) + math.log1p(error)
        gaps, limits = np.log(self.probabilities) - math.log(probability), np.array(self.limits)
        outward = math.inf if self.side == "above" else -math.inf
        likelier = [-outward, *limits[gaps >= half_widths].tolist()][-1]
        rarer = [*limits[gaps <= -half_widths].tolist(), outward][0]
        return min(likelier, rarer), max(likelier, rarer)


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One output's quantiles, for the normal-quantile plot.

    `output` is `side` each of `values` with the probability of that many `sigmas`, roughly.
    """

    output: str
    side: Literal["below", "above"]
    limit: float
    values: list[float]
    sigmas: list[float]
    basis: str  # in words


class CurvePoint(NamedTuple):
    """A design value, with its failure probability and the ends of its 95% interval."""

    value: float
    probability: float
    low: float
    high: float


class Level(NamedTuple):
    """A failure probability, and the ends of its 95% interval."""

    probability: float
    low: float
    high: float
