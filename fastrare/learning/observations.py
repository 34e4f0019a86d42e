"""What the calls say of one output, and the interface of a model that is fitted to that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from fastrare.definition.event import OutputLimit
from fastrare.learning.features import Physical, View
from fastrare.runtime.margin import LARGEST

NEAR = 0.27  # to a limit, on a scale on which the calls' median distance from it is about 1


def ends_of(limit: OutputLimit) -> np.ndarray:
    return np.array([end for end in (limit.below, limit.above) if end is not None])


@dataclass(frozen=True, eq=False)
class Observations:
    """One output's values at the calls, some of which are censored.

    A value that repeats at either extreme, as an error code, a rail or a verdict does, is no
    measurement. It says only that the output lies beyond the others: `beyond` is −1 or 1 there,
    and `values` has the bound. A call with no value is such a bound, on the failing side.
    """

    limit: OutputLimit
    u: np.ndarray
    design: np.ndarray  # coordinates of the constants that vary
    values: np.ndarray
    beyond: np.ndarray
    fails: np.ndarray
    physical: Physical | None

    @classmethod
    def of(
        cls,
        limit: OutputLimit,
        u: np.ndarray,
        design: np.ndarray,
        y: np.ndarray,
        physical: Physical | None,
    ) -> "Observations":
        ends = ends_of(limit)
        y = np.where(np.isnan(y), ends.mean() if limit.both else -limit.signs[0] * np.inf, y)
        fails = limit.is_passed(y)
        values, beyond = y.copy(), np.zeros(len(y))
        for sign in -1, 1:
            outward, is_finite = sign * y, np.abs(y) < LARGEST
            extreme, levels = (
                outward[is_finite].max(initial=-np.inf),
                np.r_[outward[is_finite], sign * ends],
            )
            inner = np.r_[levels[levels < extreme], sign * ends[sign * ends == extreme]]
            if np.sum(outward[is_finite] == extreme) > 1 and len(inner):
                is_bound = outward >= extreme
                values[is_bound], beyond[is_bound] = sign * inner.max(), sign
            is_bound = (outward >= LARGEST) & ((beyond == 0) | (levels.max() > extreme))
            values[is_bound], beyond[is_bound] = sign * levels.max(), sign
        return cls(limit, u, design, values, beyond, fails, physical)

    @property
    def as_verdicts(self) -> "Observations":
        """With each call known only to lie on its own side of the first limit."""
        end, sign = ends_of(self.limit)[0], self.limit.signs[0]
        return replace(
            self, values=np.full(len(self.u), end), beyond=np.where(self.fails, -sign, sign)
        )

    @cached_property
    def measured(self) -> np.ndarray:
        return np.flatnonzero(self.beyond == 0)

    @cached_property
    def remoteness(self) -> np.ndarray:
        """How many times wider than usual each point is. What a model leaves out grows with it."""
        return np.maximum(np.einsum("ij,ij->i", self.u, self.u) / (self.u.shape[1] + 25), 1)


class Scale(Protocol):
    """A rising map from an output's own units."""

    def __call__(self, y: np.ndarray) -> np.ndarray: ...
    def inverse(self, targets: np.ndarray) -> np.ndarray: ...


class Model(Protocol):
    """A normal predictive distribution of one output, on a scale of the model's own choice."""

    @property
    def view(self) -> View: ...
    @property
    def scale(self) -> Scale: ...
    @property
    def noise(self) -> float:
        """The standard deviation of the output about the model, which no more calls would lessen."""

    @property
    def cost(self) -> float:
        """Of one prediction, in nanoseconds, roughly."""

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        """The mean at these features and design coordinates and, if asked, its standard deviation."""
