"""A property that varies along a beam or over a plate, as one input for each point."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from fastrare.base.arguments import one_of, positive, real
from fastrare.base.errors import InputError
from fastrare.graph.nodes import Expr
from fastrare.inputs import from_scipy
from fastrare.inputs.marginal import Distribution

MOST_POINTS = 5000
LEAST_VARIANCE, FARTHEST = 1e-10, 8.0  # of a normal score: where it was measured; and its size
NEGLIGIBLE = 1e-13  # of a point's variance; rounding decides what is below

# The correlation at a distance, which is in correlation lengths.
KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-r * r),
    "matern32": lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r),
    "matern52": lambda r: (1 + 5**0.5 * r + 5 * r * r / 3) * np.exp(-(5**0.5) * r),
}


class GivenScore(Distribution):
    """A distribution whose normal score has another `mean` and `std` than 0 and 1."""

    _takes_formulas = False

    def __init__(self, distribution: Distribution, mean: float, std: float) -> None:
        self.distribution, self.score_mean, self.score_std = distribution, mean, std
        self.has_closed_form = distribution.has_closed_form

    def expression(self, u: Expr) -> Expr:
        return self.distribution.expression(self.score_mean + self.score_std * u)

    def from_normal(self, u: Any) -> np.ndarray:
        return self.distribution.from_normal(
            self.score_mean + self.score_std * np.asarray(u, float)
        )


class RandomField:
    """Values with one distribution at many points, alike where the points are near each other.

    A field `E` makes the inputs `E_1` to `E_n`, and a parameter `E` of g gets them as one array.

    Args:
        distribution: That of each value.
        points: Their places, as (n,) or (n, axes).
        correlation_length: One number, or one for each axis.
        kernel: The correlation of the underlying Gaussian field, so for a lognormal that of its
            logarithm: "exponential", "gaussian", "matern32" or "matern52".
        measured: Pairs of a place and the value that was found there. The field is then given those.
            A third number is the standard deviation of that measurement's error.

    Examples:
        >>> import fastrare as fr
        >>> field = fr.RandomField(fr.Normal(), [0.0, 0.5, 1.0], correlation_length=2)
        >>> fr.Problem(lambda E: 4 - E.mean(axis=1), inputs={"E": field}).input_names
        ('E_1', 'E_2', 'E_3')
    """

    def __init__(
        self,
        distribution: Any,
        points: Any,
        *,
        correlation_length: Any,
        kernel: str = "exponential",
        measured: Iterable[Sequence[Any]] | None = None,
    ) -> None:
        one_of("kernel", kernel, tuple(KERNELS))
        try:
            places = np.array(points, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"A field's points must be numbers: {error}.") from None
        places = places[:, None] if places.ndim == 1 else places
        if places.ndim != 2 or not places.size or not np.isfinite(places).all():
            raise InputError(
                "A field's points must be finite coordinates, of shape (n,) or (n, axes)."
            )
        if len(places) > MOST_POINTS:
            raise InputError(f"A field may have {MOST_POINTS:,} points, not {len(places):,}.")
        lengths = [
            positive("correlation_length", each) for each in np.ravel(correlation_length).tolist()
        ]
        if len(lengths) not in (1, places.shape[1]):
            raise InputError(
                f"correlation_length has {len(lengths)} values, but the points have {places.shape[1]} axes."
            )
        self.distribution, self.points, self.kernel = distribution, places, kernel
        self.correlation_length = np.array(lengths)
        self.measured = [] if measured is None else [self._measurement(each) for each in measured]
        if len(self.measured) > MOST_POINTS:
            raise InputError(f"A field may have {MOST_POINTS:,} measured values.")
        self._explained, self._means = np.empty((0, len(places))), np.zeros(len(places))
        if self.measured:
            self._condition()

    def _measurement(self, given: Any) -> tuple[list[float], float, float]:
        if not isinstance(given, list | tuple) or len(given) not in (2, 3):
            raise InputError(
                f"Each of measured must be (point, value) or (point, value, std), not {given!r}."
            )
        place = [real("A measured point", x) for x in np.ravel(given[0]).tolist()]
        if len(place) != self.points.shape[1]:
            raise InputError(
                f"The measured point {given[0]!r} needs {self.points.shape[1]} coordinates."
            )
        return (
            place,
            real("A measured value", given[1]),
            positive("A measured std", given[2]) if given[2:] else 0.0,
        )

    def _correlations(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        from scipy.spatial.distance import cdist

        return KERNELS[self.kernel](
            cdist(first / self.correlation_length, second / self.correlation_length)
        )

    def _condition(self) -> None:
        """Kriging of the normal scores. An error is carried to those by the slope at its value."""
        if from_scipy.is_scipy(self.distribution):
            self.distribution = from_scipy.convert("of a field", self.distribution)
        if not isinstance(own := self.distribution, Distribution):
            raise InputError("A field with measured values needs a distribution with no formulas.")
        places, values, stds = map(np.array, zip(*self.measured, strict=True))
        scores = own._to_normal(values)
        for value in values[np.abs(scores) > FARTHEST][:1]:
            raise InputError(f"The measured value {value:g} lies outside the range of {own!r}.")
        slopes = (own.from_normal(scores + 0.01) - own.from_normal(scores - 0.01)) / 0.02
        noises = np.diag((stds / np.maximum(slopes, 1e-300)) ** 2 + LEAST_VARIANCE)
        root = np.linalg.cholesky(self._correlations(places, places) + noises)
        innovations = np.linalg.solve(root, scores)
        for row in np.flatnonzero(np.abs(innovations) > FARTHEST)[:1]:
            raise InputError(
                f"The field cannot have {values[row]:g} so near the other measured values. Give their "
                "errors, or a shorter correlation_length."
            )
        self._explained = np.linalg.solve(root, self._correlations(places, self.points))
        self._means = innovations @ self._explained

    @property
    def _deviations(self) -> np.ndarray:
        """Of each point's normal score, given the measured values."""
        return np.sqrt(np.maximum(1 - (self._explained**2).sum(axis=0), LEAST_VARIANCE))

    def _marginals(self) -> list[Distribution]:
        """Of a field with measured values."""
        pairs = zip(self._means.tolist(), self._deviations.tolist(), strict=True)
        return [GivenScore(self.distribution, mean, std) for mean, std in pairs]

    def _factor(self) -> np.ndarray:
        """A square root of the correlation matrix, whose first columns explain the most.

        It is Cholesky's with pivots. Eigenvectors would do as well, but their signs, and their
        directions on a symmetric mesh, differ between machines, and with them a seed's samples.
        """
        scaled, count = self.points / self.correlation_length, len(self.points)
        factor, left = np.zeros((count, count)), 1 - (self._explained**2).sum(axis=0)
        for k in range(count):
            pivot = int(np.argmax(left >= left.max() * (1 - 1e-6)))
            if left[pivot] < NEGLIGIBLE * count:
                break
            column = KERNELS[self.kernel](np.linalg.norm(scaled - scaled[pivot], axis=1))
            column -= self._explained[:, pivot] @ self._explained
            factor[k] = (column - factor[:k, pivot] @ factor[:k]) / np.sqrt(left[pivot])
            factor[k, np.abs(factor[k]) < NEGLIGIBLE] = 0.0
            left = np.maximum(left - factor[k] ** 2, 0.0)
        return (factor / self._deviations).T

    def __repr__(self) -> str:
        lengths = ", ".join(f"{length:g}" for length in self.correlation_length)
        return (
            f"RandomField({self.distribution!r} at {len(self.points):,} points, "
            f"{self.kernel} correlation of length {lengths})"
        )
