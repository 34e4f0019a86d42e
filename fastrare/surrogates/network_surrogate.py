"""A small network as a surrogate."""

import numpy as np

from fastrare.surrogates.kernels.network import Sizes
from fastrare.surrogates.network import Network
from fastrare.surrogates.surrogate import Surrogate

EXACT = 1e-5  # an error, in scales, that is down to rounding


class NetworkSurrogate(Surrogate):
    """A separable quadratic where that is exact, and otherwise a `Network`."""

    network: Network | None = None
    _tried_exact = False

    def fit(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> None:
        """Goes on from the last fit. A sum of squares and lines is tried first, and may be exact."""
        targets, centres = self._targets(outputs)
        count = len(self._columns)
        trained = None if self.exact else self.network
        if not self._tried_exact and len(points) > 2.5 * self.dim + 10:
            self._tried_exact = self.exact = True
            self.network = Network(Sizes(self.dim, 0, 0, 0, 0, count), random)
            some = random.permutation(len(points))[: 3 * self.dim + 300]
            self.network.polish(points[some], targets[some], centres[some], 2)
        if self.exact:
            self.exact = np.quantile(np.abs(self.errors(points, outputs)), 0.9995) < 10 * EXACT
            if self.exact:
                return
            self.network = trained
        fresh = self.network is None
        self.network = self.network or Network(Sizes(self.dim, 48, 48, 32, 0, count, 16), random)
        self.network.fit(points, targets, centres, steps, fresh, random)

    @property
    def _network(self) -> Network:
        if self.network is None:
            raise RuntimeError("the surrogate has not been fitted")
        return self.network

    def predict(self, u: np.ndarray) -> np.ndarray:
        return self._network(u)

    def gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self._network.gradient(u, slopes)
