"""What every flow offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from safetensors.numpy import save

from fastrare.backends import cpu
from fastrare.base.arguments import whole
from fastrare.base.errors import InputError
from fastrare.base.rng import Rng, resolve_seed

FORMAT = 1
TILE = 256

Map = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Flow(ABC):
    """An invertible map of the standard normal, and the density q that it makes.

    Its points are in standard normal space, whatever the problem's inputs.
    """

    kind: ClassVar[str]
    dim: int
    weights: np.ndarray

    @abstractmethod
    def _forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image of (n, dim) points, and log |det| of the map there."""

    @abstractmethod
    def _inverse(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points whose image is `u`, and log |det| of the forward map there."""

    @abstractmethod
    def _settings(self) -> dict[str, int]:
        """With `weights`, the arguments that make the flow again."""

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and log φ − log q at each."""
        z = cpu.draw_normals(random, n, self.dim)
        u, log_det = _by_tiles(self._forward, z)
        return u, _half_square(z) - _half_square(u) + log_det

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        """log φ − log q."""
        with np.errstate(over="ignore", invalid="ignore"):
            z, log_det = _by_tiles(self._inverse, u)
            found = _half_square(z) - _half_square(u) + log_det
        return np.where(np.isnan(found), np.inf, found)  # so far out that float32 overflows

    def sample(self, n: int, rng: Rng = None) -> np.ndarray:
        """(n, dim) independent points."""
        return self.draw(whole("n", n), np.random.default_rng(resolve_seed(rng)))[0]

    def log_prob(self, u: Any) -> np.ndarray:
        """log q at (n, dim) points."""
        u = np.asarray(u, dtype=float)
        if u.ndim != 2 or u.shape[1] != self.dim or not len(u):
            raise InputError(f"The points must have shape (n, {self.dim}), not {u.shape}.")
        return -_half_square(u) - self.dim / 2 * np.log(2 * np.pi) - self.log_weight(u)

    def _facts(self) -> dict[str, str]:
        facts = {"fastrare-flow": FORMAT, "kind": self.kind, **self._settings()}
        return {key: str(value) for key, value in facts.items()}

    def save(self, path: str | PathLike[str]) -> None:
        """Writes a safetensors file, which `fr.load_flow` reads."""
        data = save({"weights": self.weights}, self._facts())
        try:
            Path(path).write_bytes(data)
        except OSError as error:
            raise InputError(f"The flow cannot be saved to {path}: {error.strerror}.") from error


def _half_square(x: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", x, x) / 2


def _by_tiles(function: Map, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    points, log_dets = zip(
        *(function(x[i : i + TILE]) for i in range(0, len(x), TILE)), strict=True
    )
    return np.concatenate(points, dtype=float), np.concatenate(log_dets)


class Clip:
    """A limit on the gradient's norm that follows its recent size, so that one outlier cannot
    silence Adam for a thousand steps."""

    def __init__(self) -> None:
        self.limit = np.inf

    def saw(self, norm: float) -> None:
        if 0 < norm < np.inf:
            self.limit = (
                2 * norm if self.limit == np.inf else 0.8 * self.limit + 0.4 * min(norm, self.limit)
            )
