"""A small network as a surrogate."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from fastrare.surrogates.kernels.network import Sizes
from fastrare.surrogates.network import BATCH, Network
from fastrare.surrogates.surrogate import Surrogate

EXACT = 1e-5  # an error, in scales, that is down to rounding
POLISH_FLOPS = 3e9


class NetworkSurrogate(Surrogate):
    network: Network | None = None
    _tried_exact = False

    def fit(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> None:
        """Goes on from the last fit. A sum of squares and lines is tried first, and may be exact."""
        targets, centres = self._targets(outputs)
        count = len(self._columns)
        learnt = None if self.exact else self.network
        if not self._tried_exact and len(points) > 2.5 * self.dim + 10:
            self._tried_exact = self.exact = True
            self.network = Network(Sizes(self.dim, 0, 0, 0, 0, count), random)
            some = random.permutation(len(points))[: 3 * self.dim + 300]
            self.network.polish(points[some], targets[some], centres[some], 2)
        if self.exact:
            self.exact = np.quantile(np.abs(self.errors(points, outputs)), 0.9995) < 10 * EXACT
            if self.exact:
                return
            self.network = learnt
        fresh = self.network is None
        self.network = self.network or Network(Sizes(self.dim, 48, 48, 32, 0, count, 16), random)
        self._train(self.network, points, targets, centres, steps, 0.02 if fresh else 0.012, random)

    def _train(
        self,
        network: Network,
        points: np.ndarray,
        targets: np.ndarray,
        centres: np.ndarray,
        steps: int,
        rate: float,
        random: np.random.Generator,
    ) -> None:
        network.train(
            points,
            targets,
            centres,
            random.integers(len(points), size=(steps, min(BATCH, 2 * len(points)))),
            rate,
        )
        features = network.last.shape[1]
        most = int(POLISH_FLOPS / features**2 / min(len(self._columns), 4))
        if min(len(points), most) > 2 * features:
            some = random.permutation(len(points))[: min(most, 30_000)]
            network.polish(points[some], targets[some], centres[some], 2)

    def rivals(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> Iterator["Surrogate"]:
        """Fresh ones for a g with kinks. The second has a soft minimum of planes, for many modes."""
        count, heads = len(self._columns), min(32 + self.dim, 96)
        for sizes in Sizes(self.dim, 96, 0, 48, 0, count), Sizes(self.dim, 64, 0, 32, heads, count):
            rival = copy.copy(self)
            network = rival.network = Network(sizes, random, sharp=True)
            if sizes.heads:
                worst = np.argsort(self.margin_of(outputs))[: max(len(points) // 3, 1)]
                network.first[-heads:] = _planes_facing(points[worst].astype(float), heads, random)
                network.last[:] *= 0.1
                network.last[:, -1] = [limit.signs[0] for limit in self.rule.event.limits]
            rival.exact = False
            rival._train(network, points, *self._targets(outputs), steps, 0.02, random)
            yield rival

    @property
    def _network(self) -> Network:
        if self.network is None:
            raise RuntimeError("the surrogate has not been fitted")
        return self.network

    def predict(self, u: np.ndarray) -> np.ndarray:
        return self._network(u)

    def gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        return self._network.gradient(u, slopes)

    def unfitted(self) -> Self:
        other = copy.copy(self)
        other.network, other.exact = None, False
        return other


def _planes_facing(points: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Offsets and slopes. Each faces a point's largest inputs, far from where the others face."""
    sizes = np.abs(points)
    points = points * (sizes >= 0.7 * sizes.max(axis=1, keepdims=True))
    lengths = np.linalg.norm(points, axis=1) + 1e-9
    directions, closest = points / lengths[:, None], np.full(len(points), -1.0)
    planes = np.full((count, points.shape[1] + 1), 1.5)
    for plane in planes:
        odds = (1 - np.minimum(closest, 1)) ** 4 + 1e-12
        pick = random.choice(len(points), p=odds / odds.sum())
        plane[1:] *= -directions[pick] / max(lengths[pick], 1.0)
        closest = np.maximum(closest, directions @ directions[pick])
    return planes
