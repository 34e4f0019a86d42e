"""Standard normals that are a function of the seed and the sample's number alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastrare.backends import cpu
from fastrare.rng import philox_key


class SampleGenerator(Protocol):
    @property
    def key(self) -> int:
        """What a back end needs to draw the same samples."""

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        """The inputs of the samples with these numbers, a row for each."""


@dataclass(frozen=True)
class Philox:
    key: int
    dim: int

    @classmethod
    def seeded(cls, seed: int, dim: int) -> "Philox":
        return cls(philox_key(seed), dim)

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        return cpu.backend().normals(self.key, 0, np.asarray(samples, dtype=np.uint64), self.dim)
