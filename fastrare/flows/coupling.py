"""RealNVP flows (Dinh, Sohl-Dickstein and Bengio, 2017), and their training on the CPU."""

import math

import numpy as np

from fastrare.backends import cpu
from fastrare.flows.flow import Clip, Flow
from fastrare.flows.kernels import coupling as kernel
from fastrare.flows.kernels.adam import adam
from fastrare.flows.kernels.coupling import HIDDEN_LAYERS

Halves = tuple[np.ndarray, np.ndarray]


def matrix_shapes(dim: int, width: int, layer: int) -> list[tuple[int, int]]:
    """Of one network of a layer. Each matrix has its bias as a last column."""
    moved = (dim + 1 - layer % 2) // 2
    return [
        (width, dim - moved + 1),
        *[(width, width + 1)] * (HIDDEN_LAYERS - 1),
        (moved, width + 1),
    ]


def _size(dim: int, width: int) -> int:
    return max(sum(a * b for a, b in matrix_shapes(dim, width, layer)) for layer in (0, 1))


class CouplingFlow(Flow):
    """Layers that scale and shift the even inputs given the odd ones, and the reverse, in turn.

    Each block of `couplings` layers leads from one level to the next. With one input there is
    nothing to condition on, so the flow is a Gaussian.
    """

    kind = "coupling"

    def __init__(self, weights: np.ndarray, dim: int, width: int, couplings: int) -> None:
        fits = weights.ndim == 3 and min(dim, width, couplings) > 0 and not len(weights) % couplings
        if not fits or weights.shape[1:] != (2, _size(dim, width)):
            raise ValueError(f"weights of shape {weights.shape} do not fit its settings")
        self.weights = np.ascontiguousarray(weights, np.float32)
        self.dim, self.width, self.couplings = dim, width, couplings

    @classmethod
    def identity(cls, dim: int, width: int, couplings: int) -> "CouplingFlow":
        return cls(np.empty((0, 2, _size(dim, width))), dim, width, couplings)

    def _settings(self) -> dict[str, int]:
        return {"dim": self.dim, "width": self.width, "couplings": self.couplings}

    @property
    def levels(self) -> int:
        return len(self.weights) // self.couplings

    def up_to(self, level: int) -> "CouplingFlow":
        """The proposal after its first `level` blocks."""
        return CouplingFlow(self.weights[: level * self.couplings], **self._settings())

    def extended(self, random: np.random.Generator, last_scale: float) -> "CouplingFlow":
        """With one more block, drawn as torch's linear layers are, its last matrices scaled."""
        block = np.zeros((self.couplings, *self.weights.shape[1:]), np.float32)
        for layer, networks in enumerate(block, len(self.weights)):
            shapes = matrix_shapes(self.dim, self.width, layer)
            scales = [1.0] * HIDDEN_LAYERS + [last_scale]
            bounds = [
                s / math.sqrt(max(b - 1, 1)) for s, (_, b) in zip(scales, shapes, strict=True)
            ]
            each = np.repeat(bounds, [a * b for a, b in shapes])
            networks[:, : len(each)] = each * random.uniform(-1, 1, (2, len(each)))
        return CouplingFlow(np.concatenate([self.weights, block]), **self._settings())

    def _memory(self, places: int, n: int) -> tuple[np.ndarray, np.ndarray]:
        hidden = np.empty((places, 2, HIDDEN_LAYERS, self.width + 1, n), np.float32)
        hidden[..., -1, :] = 1
        return hidden, np.empty((places, 3, (self.dim + 1) // 2, n), np.float32)

    def _map(self, x: np.ndarray, direction: int) -> tuple[np.ndarray, np.ndarray]:
        halves, log_det = _split(x), np.zeros(len(x))
        engine, layers, memory = (
            cpu.backend().dense_call,
            len(self.weights),
            self._memory(1, len(x)),
        )
        kernel.transform(engine, self.weights, 0, layers, direction, halves, *memory, log_det)
        return _join(halves), log_det

    def _forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._map(z, 1)

    def _inverse(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._map(u, -1)


def _split(x: np.ndarray) -> Halves:
    even, odd = (np.ones(((x.shape[1] + 3 - side) // 2, len(x)), np.float32) for side in (0, 1))
    even[:-1], odd[:-1] = x[:, 0::2].T, x[:, 1::2].T
    return even, odd


def _join(halves: Halves) -> np.ndarray:
    x = np.empty((len(halves[0]) + len(halves[1]) - 2, halves[0].shape[1]))
    x[0::2], x[1::2] = halves[0][:-1], halves[1][:-1]
    return x.T


class CouplingTrainer:
    """Trains the layers from `first` on, in place. The earlier ones are frozen."""

    def __init__(self, flow: CouplingFlow, first: int, batch: int) -> None:
        self.flow, self._first, self._steps, self._clip = flow, first, 0, Clip()
        self._engine = cpu.backend().dense_call
        self.slopes = np.zeros_like(flow.weights[first:])
        self._moments = np.zeros((2, self.slopes.size), np.float32)
        self._scratch, self._kept = flow._memory(1, batch), flow._memory(len(self.slopes), batch)

    def forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, first, log_det = self.flow.weights, self._first, np.zeros(len(z))
        self._halves = _split(z)
        kernel.transform(self._engine, weights, 0, first, 1, self._halves, *self._scratch, log_det)
        kernel.transform(
            self._engine, weights, first, len(weights), 1, self._halves, *self._kept, log_det
        )
        return _join(self._halves), log_det

    def step(self, energy_gradient: np.ndarray, rate: float) -> None:
        """Lowers the mean of energy − log det over the last batch."""
        n, weights, first = len(energy_gradient), self.flow.weights, self._first
        even, odd = _split(energy_gradient / n)
        pulls = even[:-1], odd[:-1]
        kernel.backward(
            self._engine, weights, first, self._halves, *self._kept, pulls, -1 / n, self.slopes
        )
        self._steps += 1
        flat = weights[first:].reshape(-1), self.slopes.reshape(-1)
        self._clip.saw(adam(*flat, self._moments, self._steps, rate, self._clip.limit))
