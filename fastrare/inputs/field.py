"""A property that varies along a beam or over a plate, as one input for each point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastrare.base.arguments import one_of, positive
from fastrare.base.errors import InputError

MOST_POINTS = 5000
NEGLIGIBLE = 1e-13  # of a point's variance; rounding decides what is below

# The correlation at a distance, which is in correlation lengths.
KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "exponential": lambda r: np.exp(-r),
    "gaussian": lambda r: np.exp(-r * r),
}


class RandomField:
    """Values with one distribution at many points, alike where the points are near each other.

    A field `E` makes the inputs `E_1` to `E_n`, and a parameter `E` of g gets them as one array.

    Args:
        distribution: That of each value.
        points: Their places, as (n,) or (n, axes).
        correlation_length: One number, or one for each axis.
        kernel: The correlation of the underlying Gaussian field, so for a lognormal that of its
            logarithm: "exponential" or "gaussian".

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

    def _factor(self) -> np.ndarray:
        """A square root of the correlation matrix, whose first columns explain the most.

        It is Cholesky's with pivots. Eigenvectors would do as well, but their signs, and their
        directions on a symmetric mesh, differ between machines, and with them a seed's samples.
        """
        scaled, count = self.points / self.correlation_length, len(self.points)
        factor, left = np.zeros((count, count)), np.ones(count)
        for k in range(count):
            pivot = int(np.argmax(left >= left.max() * (1 - 1e-6)))
            if left[pivot] < NEGLIGIBLE * count:
                break
            column = KERNELS[self.kernel](np.linalg.norm(scaled - scaled[pivot], axis=1))
            factor[k] = (column - factor[:k, pivot] @ factor[:k]) / np.sqrt(left[pivot])
            factor[k, np.abs(factor[k]) < NEGLIGIBLE] = 0.0
            left = np.maximum(left - factor[k] ** 2, 0.0)
        return factor.T

    def __repr__(self) -> str:
        lengths = ", ".join(f"{length:g}" for length in self.correlation_length)
        return (
            f"RandomField({self.distribution!r} at {len(self.points):,} points, "
            f"{self.kernel} correlation of length {lengths})"
        )
