"""Standard normals that are a function of the seed and the sample's number alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.base.rng import philox_key

# By name, with the engine's number for each. csrc/shared/philox.h defines them.
GENERATORS = {"philox-1": 1, "philox-2": 2}
FIRST, DEFAULT = "philox-1", "philox-2"
ROUGH = 3  # philox-2 from 16 bits a normal, as a screen may see it


@dataclass(frozen=True)
class Philox:
    key: int
    dim: int
    name: str = DEFAULT

    @classmethod
    def seeded(cls, seed: int, dim: int, name: str) -> "Philox":
        return cls(philox_key(seed), dim, name)

    @property
    def number(self) -> int:
        return GENERATORS[self.name]

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        """The inputs of the samples with these numbers, a row for each."""
        numbers = np.asarray(samples, dtype=np.uint64)
        return cpu.backend().normals(self.key, 0, numbers, self.dim, self.number)
