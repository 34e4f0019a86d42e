"""Planar flows (Rezende and Mohamed, 2015), and their training."""

import numpy as np

from fastrare.backends import cpu
from fastrare.flows.flow import Clip, Flow
from fastrare.flows.kernels import planar as kernel


class PlanarFlow(Flow):
    """Layers x + u tanh(w·x + b), each kept invertible. A row of `weights` is w, u, b."""

    kind = "planar"

    def __init__(self, weights: np.ndarray, dim: int) -> None:
        if weights.ndim != 2 or weights.shape[1] != 2 * dim + 1 or not len(weights) or dim < 1:
            raise ValueError(f"weights of shape {weights.shape} do not fit {dim} inputs")
        self.weights, self.dim = np.ascontiguousarray(weights, float), dim

    @classmethod
    def near_identity(cls, dim: int, layers: int, random: np.random.Generator) -> "PlanarFlow":
        weights = random.normal(0, 1 / np.sqrt(dim + 2), (layers, 2 * dim + 1))
        weights[:, dim:-1] *= 0.1
        return cls(weights, dim)

    def _settings(self) -> dict[str, int]:
        return {"dim": self.dim}

    def _forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.array(z.T, order="C")
        return x.T, kernel.forward(self.weights, x, np.empty((len(self.weights), len(z))))

    def _inverse(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = np.array(u.T, order="C")
        return x.T, kernel.inverse(self.weights, x)


class PlanarTrainer:
    """Trains in float32. `points` and `log_det` are those of the batch in hand."""

    def __init__(self, flow: PlanarFlow, batch: int, random: np.random.Generator) -> None:
        self._dim, self._random, self._steps, self._clip = flow.dim, random, 0, Clip()
        self._weights = flow.weights.astype(np.float32)
        self._moments = np.zeros((2, self._weights.size), np.float32)
        self._tanhs = np.empty((len(self._weights), batch), np.float32)
        self._x = cpu.draw_normals(random, flow.dim, batch, np.float32)
        self.log_det = kernel.forward(self._weights, self._x, self._tanhs)

    @property
    def points(self) -> np.ndarray:
        return self._x.T.astype(float)

    @property
    def flow(self) -> PlanarFlow:
        return PlanarFlow(self._weights, self._dim)

    def step(
        self, energy_gradient: np.ndarray, volume: float, rate: float, decay: float = 0.0
    ) -> None:
        """Lowers the mean of energy − volume × log det, and draws the next batch."""
        n = len(energy_gradient)
        pull = np.ascontiguousarray(energy_gradient.T / n, np.float32)
        fresh = cpu.draw_normals(self._random, self._dim, n, np.float32)
        self._steps += 1
        state = self._weights, self._moments, self._x, self._tanhs
        settings = -volume / n, self._steps, rate, self._clip.limit, decay
        self.log_det, norm = kernel.step(*state, pull, *settings, fresh)
        self._clip.saw(norm)
        self._x = fresh
