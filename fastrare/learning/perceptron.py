"""One perceptron with softplus and square units: a model for smooth outputs and thousands of calls.

A Gaussian process learns from a few hundred calls at most, which is too few for a thin band of a
strongly curved output.
"""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from fastrare.learning.features import View
from fastrare.learning.observations import Observations, ends_of
from fastrare.surrogates.kernels.network import Sizes
from fastrare.surrogates.network import Network
from fastrare.surrogates.warps import Warp

LEAST_CALLS = 600  # that are measured


@dataclass(frozen=True, eq=False)
class Perceptron:
    """A `Model` with no predictive deviation of its own: calibration supplies that."""

    view: View
    scale: Warp
    network: Network
    noise: float = 0.0

    @classmethod
    def fitted(
        cls,
        seen: Observations,
        unit: float,
        before: "Perceptron | None",
        effort: float,
        random: np.random.Generator,
    ) -> "Perceptron":
        """Goes on from `before`. Errors count most within a `unit` of the output's limit."""
        rows, view, ends = seen.measured, View(physical=seen.physical), ends_of(seen.limit)
        scale = before.scale if before else Warp(float(ends.mean()), 1e4 * unit, 0.0, 1e-4)
        x = np.hstack([view(seen.u[rows]), seen.design[rows]])
        targets, ends = scale(seen.values[rows, None]).clip(-1e4, 1e4), scale(ends)
        centres = ends[np.abs(targets - ends).argmin(axis=1), None]
        sizes = Sizes(x.shape[1], 48, 48, 32, 0, 1, 16)
        network = deepcopy(before.network) if before else Network(sizes, random)
        network.fit(x, targets, centres, int(500 * effort), not before, random)
        return cls(view, scale, network)

    @property
    def cost(self) -> float:
        return 300 + self.network.flat.size / 10

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        return self.network(x)[:, 0] if len(x) else np.empty(0), np.zeros(len(x))
