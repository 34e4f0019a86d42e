"""A small network, fitted by gradient steps and finished by least squares."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import dsyrk

from fastrare.backends import cpu
from fastrare.surrogates.kernels import network as kernel
from fastrare.surrogates.kernels.network import Sizes

BATCH = 128
TILE = 256
LASSO = 0.08
POLISH_FLOPS = 3e9


class Network:
    """A perceptron with two hidden layers of softplus and square units, whose weights are one array."""

    def __init__(self, sizes: Sizes, random: np.random.Generator) -> None:
        dim, units = sizes.dim, sizes.ramps + sizes.squares
        count = (units + sizes.heads) * (dim + 1) + sizes.second * (units + 1)
        count += sizes.outputs * (2 * dim + units + sizes.second + 3)
        self.sizes, self.flat = sizes, np.zeros(count, np.float32)
        second = kernel.unpack(self.flat, sizes)[1]
        self.first[:] = random.normal(0, 0.1 / math.sqrt(dim + 1), self.first.shape)
        # Each unit starts on one input, since few terms of a real g involve many.
        own = 1 + np.resize(random.permutation(dim), units)
        self.first[np.arange(units), own] += random.choice([-0.7, 0.7], units)
        self.first[:units, 0] = random.normal(0, 0.7, units)
        second[:] = random.normal(0, 1 / math.sqrt(units + 1), second.shape)
        second[sizes.second - sizes.second_squares :] *= 0.3
        self.last[:, 2 * dim + 2 : -1] = random.normal(
            0, 0.02, (sizes.outputs, units + sizes.second)
        )

    @property
    def first(self) -> np.ndarray:
        return kernel.unpack(self.flat, self.sizes)[0]

    @property
    def last(self) -> np.ndarray:
        return kernel.unpack(self.flat, self.sizes)[2]

    @property
    def _own(self) -> tuple[int, np.ndarray, Sizes]:
        """What each kernel takes first."""
        return cpu.backend().dense_call, self.flat, self.sizes

    def _forward(self, u: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        own, points = self._own, np.ascontiguousarray(u, np.float32)
        for i in range(0, len(u), TILE):
            yield kernel.forward(*own, points, np.arange(i, min(i + TILE, len(u))))

    def __call__(self, u: np.ndarray) -> np.ndarray:
        tiles = [tile[0] for tile in self._forward(u)]
        return np.concatenate(tiles, axis=1, dtype=float).T

    def gradient(self, u: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Of Σ slopes · outputs, as (n, dim)."""
        dim, pull = self.sizes.dim, np.ascontiguousarray(slopes.T, np.float32)
        found = (
            slopes @ self.last[:, 1 : dim + 1]
            + slopes @ self.last[:, dim + 1 : 2 * dim + 1] * u / 2
        )
        if self.sizes.ramps:
            points = np.ascontiguousarray(u, np.float32)
            _, _, z1, z2 = kernel.forward(*self._own, points, np.arange(len(u)))
            kernel.pull_back(*self._own, pull, z1, z2)
            found += z1.T @ self.first[:, 1:]
        return found

    def fit(
        self,
        points: np.ndarray,
        targets: np.ndarray,
        centres: np.ndarray,
        steps: int,
        is_fresh: bool,
        random: np.random.Generator,
    ) -> None:
        """A regression: `train` on random batches, and then `polish` if there are enough points."""
        batches = random.integers(len(points), size=(steps, min(BATCH, 2 * len(points))))
        self.train(points, targets, centres, batches, 0.02 if is_fresh else 0.012)
        features = self.last.shape[1]
        most = int(POLISH_FLOPS / features**2 / min(self.sizes.outputs, 4))
        if min(len(points), most) > 2 * features:
            some = random.permutation(len(points))[: min(most, 30_000)]
            self.polish(points[some], targets[some], centres[some], 2)

    def train(
        self,
        points: np.ndarray,
        targets: np.ndarray,
        centres: np.ndarray,
        batches: np.ndarray,
        rate: float = 0.01,
        logistic: bool = False,
    ) -> None:
        """`centres` are the limits nearest to the targets, where accuracy counts most."""
        arrays = (np.ascontiguousarray(array, np.float32) for array in (points, targets, centres))
        decay = 0.015 * (1 + min(self.sizes.dim, 200) / 20)
        kernel.train(*self._own, *arrays, batches, rate, decay, LASSO, logistic)

    def polish(
        self, points: np.ndarray, targets: np.ndarray, centres: np.ndarray, rounds: int
    ) -> None:
        """Solves for the last layer by reweighted least squares, which noisy steps cannot match."""
        tiles = [tile[1] for tile in self._forward(points)]
        rows = np.concatenate(tiles, axis=1, dtype=float).T
        outputs = self.sizes.outputs
        groups = [[k] for k in range(outputs)] if outputs <= 4 else [list(range(outputs))]
        for group in groups:
            last, wanted, centre = (
                self.last[group].astype(float),
                targets[:, group],
                centres[:, group],
            )
            for _ in range(rounds):
                found = rows @ last.T
                nearness = (1 / (1 + 4 * np.maximum((found - centre) * (wanted - centre), 0))).mean(
                    axis=1
                )
                errors = np.sqrt(((found - wanted) ** 2).mean(axis=1) * nearness)
                typical = max(float(np.median(errors)), 1e-7)
                weights = nearness / np.sqrt(1 + (errors / (2 * typical)) ** 2)
                normal = dsyrk(1.0, rows * np.sqrt(weights)[:, None], trans=1)
                # As if each weight were known to within 0.1 beforehand.
                ridge = (typical / 0.1) ** 2 * (
                    self.sizes.ramps > 0
                ) + 1e-9 * normal.diagonal().mean()
                normal[np.diag_indices_from(normal)] += ridge
                last += cho_solve(
                    cho_factor(normal), rows.T @ (weights[:, None] * (wanted - found))
                ).T
            self.last[group] = last
