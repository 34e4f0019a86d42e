"""Standard normals that are a function of the seed and the sample's number alone.

They come from Philox-4x32 (Salmon, Moraes, Dror and Shaw, 2011), as csrc/shared/philox.h lays out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastrare.backends import cpu
from fastrare.base.rng import philox_key

NAME = "philox-2"  # which results and journals record


class Samples(Protocol):
    """Numbered samples of the standard normal inputs."""

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        """The inputs of the samples with these numbers, a row for each."""


@dataclass(frozen=True)
class Philox:
    """The engine's own `Samples`."""

    key: int
    dim: int

    @classmethod
    def seeded(cls, seed: int, dim: int) -> "Philox":
        return cls(philox_key(seed), dim)

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        return cpu.backend().normals(self.key, 0, np.asarray(samples, dtype=np.uint64), self.dim)
