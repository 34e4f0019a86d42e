"""What a method hands back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from fastrare.base import intervals
from fastrare.base.errors import Caveat

FORMAT = 1  # of the JSON of results, sweeps and solutions
KEPT_VALUES = 2**21  # coordinates of failing samples that a stage holds on to

Kind = Literal["estimate", "bound", "approximation"]
Point = tuple[float, float, float]  # where, a probability, and its CoV


class Failures(NamedTuple):
    """Failing points in standard normal space, weighted to follow the inputs' own density."""

    points: np.ndarray
    weights: np.ndarray  # adding up to 1
    margins: np.ndarray
    ancestors: np.ndarray | None = None  # of Markov chains: points with the same one are correlated

    @classmethod
    def equal(
        cls, points: np.ndarray, margins: np.ndarray, ancestors: np.ndarray | None = None
    ) -> "Failures":
        return cls(points, np.full(len(points), 1 / max(len(points), 1)), margins, ancestors)

    def share(self, chosen: np.ndarray) -> tuple[float, float]:
        """The weight of some of the points, and how many independent points would know it as well."""
        if self.ancestors is None:
            own, whole = self.weights * chosen, self.weights
        else:
            families = np.unique(self.ancestors, return_inverse=True)[1]
            own, whole = (
                np.bincount(families, self.weights * chosen),
                np.bincount(families, self.weights),
            )
        share = min(float(own.sum()), 1.0)
        variance = float(np.sum((own - share * whole) ** 2))
        size = 1 / float(whole @ whole)
        if self.ancestors is not None and size > 2 and variance:
            # Relatives are worth more than one point if they differ, but few families hardly show that.
            size, variance = min(size**1.5, len(self.weights)), variance * size / (size - 2)
        return share, min(
            size, share * (1 - share) / variance
        ) if 0 < share < 1 and variance else size

    def sample(self, random: np.random.Generator, cov: float) -> "SignedSample":
        return SignedSample(self.points, self.weights, self.ancestors)

    def resample(self, n: int, random: np.random.Generator) -> np.ndarray:
        """The indices of `n` points, by systematic resampling."""
        marks = (random.random() + np.arange(n)) / n
        return np.searchsorted(np.cumsum(self.weights)[:-1], marks, side="right")

    def thinned(self, most: int, random: np.random.Generator) -> "Failures":
        if len(self.points) <= most:
            return self
        picked, counts = np.unique(self.resample(most, random), return_counts=True)
        ancestors = None if self.ancestors is None else self.ancestors[picked]
        return Failures(self.points[picked], counts / most, self.margins[picked], ancestors)


class SignedSample(NamedTuple):
    """Points in standard normal space whose weighted sums are means over the failures.

    A weight is negative where a true call corrects a surrogate's guess.
    """

    points: np.ndarray
    weights: np.ndarray  # adding up to 1
    families: np.ndarray | None = None  # points of the same one are correlated
    misplaced: float = 0.0  # the share of the weight that a surrogate may have misplaced


class Sampler(Protocol):
    """A source of weighted failing points, for sensitivities and reweighting."""

    def sample(self, random: np.random.Generator, cov: float) -> SignedSample | None:
        """For an estimate with this `cov`. It makes no call."""


class OutputModel(Protocol):
    """Predicts g's outputs at points of `dim` standard normals."""

    @property
    def dim(self) -> int: ...
    def predicted(self, points: np.ndarray, column: int) -> np.ndarray: ...


class Strata(NamedTuple):
    """Samples from all levels: their distance to each limit, as (limits, n), and their weights."""

    sides: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Estimate:
    """A method's probability and interval, with the samples and diagnostics behind them."""

    probability: float
    interval: tuple[float, float] | None
    cov: float | None
    kind: Kind = "estimate"
    hits: int | None = None
    warnings: tuple[Caveat, ...] = ()
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # for the user; no code reads them
    failures: Failures | None = None
    design_points: np.ndarray | None = None  # the likeliest, or all whose planes it has counted
    has_tails: bool = True  # whether `failures` also follow g's values beyond the limit
    is_plain: bool = True  # False for the loss of chips, or a probability given observations
    posterior: np.ndarray | None = None  # normal points, which follow the observations
    flow: Any = None
    convergence: tuple[Point, ...] = ()  # calls, and the earlier estimates after them
    ladder: tuple[Point, ...] = ()  # the margins at the levels of a subset run
    strata: Strata | None = None  # of a subset run on several limits
    sampler: Sampler | None = None  # if it knows the failures better than `failures` do
    surrogate: OutputModel | None = None
    state: Any = None  # the method's own, for going on if the budget grows

    def warned(self, code: str, message: str) -> "Estimate":
        return replace(self, warnings=(*self.warnings, Caveat(code, message)))

    def noted(self, *notes: str, **details: Any) -> "Estimate":
        return replace(self, notes=(*self.notes, *notes), details=self.details | details)


def from_moments(probability: float, cov: float, freedom: float, **rest: Any) -> Estimate:
    probability = min(probability, 1.0)
    return Estimate(probability, intervals.log_student(probability, cov, freedom), cov, **rest)


def from_count(
    hits: int, samples: int, failures: Failures | None = None, numbers: Sequence[int] = ()
) -> Estimate:
    """Plain Monte Carlo's, with the exact interval. `numbers` are those of the first failing samples."""
    interval = intervals.binomial(hits, samples)
    if not hits:
        return replace(upper_bound(interval[1]), hits=0)
    cov = intervals.binomial_cov(hits, samples)
    return Estimate(
        hits / samples,
        interval,
        cov,
        hits=hits,
        failures=failures,
        convergence=running_counts(numbers),
    )


def running_counts(failing: Sequence[int]) -> tuple[Point, ...]:
    """The estimates on the way, from the numbers of the first failing samples."""
    hits = [2**k for k in range(2, len(failing).bit_length()) if 2**k < len(failing)]
    return tuple((failing[k], k / failing[k], intervals.binomial_cov(k, failing[k])) for k in hits)


def upper_bound(bound: float, why: str = "No sample failed") -> Estimate:
    known = (
        f"all that is known is an upper bound of {bound:.3g}" if bound < 1 else "nothing is known"
    )
    nothing = Estimate(0.0, (0.0, min(bound, 1.0)), math.inf, "bound")
    return nothing.warned("no-failures", f"{why}, so {known}.")


def approximation(probability: float, basis: str, **rest: Any) -> Estimate:
    note = f"This is an approximation, with no error bar: it rests on {basis}."
    return Estimate(float(probability), None, None, "approximation", **rest).noted(note)
