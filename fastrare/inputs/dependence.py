"""How independent standard normals become the dependent ones that the marginals take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrare.graph.nodes import Expr

MOST_PRECISION = 1e4


class Dependence:
    """Itself it is independence. Points and gradients are rows."""

    is_linear = True  # if not, `pull_back` and `by_input` hold only on average

    def dependent(self, u: np.ndarray) -> np.ndarray:
        return u

    def independent(self, z: np.ndarray) -> np.ndarray:
        """The way back."""
        return z

    def expressions(self, u: list[Expr]) -> list[Expr]:
        return u

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the dependent normals, as one by the independent ones."""
        return gradient

    def by_input(self, direction: np.ndarray) -> np.ndarray:
        """The way back, for one gradient or for several as columns."""
        return direction

    def links(self, index: int) -> bool:
        """Whether this input depends on any other."""
        return False

    def log_density_slopes(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Of the dependent normals, at these weighted points. NaN for an input that has none."""
        return -z

    def clipped(self, u: np.ndarray) -> np.ndarray:
        """Which points are too far out for it to be right."""
        return np.zeros(len(u), bool)


@dataclass(frozen=True, eq=False)
class Nataf(Dependence):
    """The Gaussian copula."""

    factor: np.ndarray  # a square root of the normals' correlation matrix

    def dependent(self, u: np.ndarray) -> np.ndarray:
        return (self.factor @ u.T).T

    def independent(self, z: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(self.factor, z.T)[0].T

    def expressions(self, u: list[Expr]) -> list[Expr]:
        return [
            sum((u[j] * float(row[j]) for j in np.flatnonzero(row)), 0.0) for row in self.factor
        ]

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        return gradient @ self.factor

    def by_input(self, direction: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(self.factor.T, direction)[0]

    @cached_property
    def precision(self) -> np.ndarray:
        """The inverse of the correlation matrix. NaN for inputs that others all but determine."""
        variances, axes = np.linalg.eigh(self.factor @ self.factor.T)
        found = (axes / np.maximum(variances, 1e-14)) @ axes.T
        found[found.diagonal() > MOST_PRECISION] = np.nan
        return found

    def log_density_slopes(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return -z @ self.precision.T

    def links(self, index: int) -> bool:
        own = np.eye(len(self.factor))[index]
        return not np.allclose([self.factor[index], self.factor[:, index]], own, rtol=0, atol=1e-9)
