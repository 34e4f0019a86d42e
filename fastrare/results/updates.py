"""The inputs before and after some observations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrare.base.errors import unknown


class Spread(NamedTuple):
    """Of one input: its moments, and the range that holds 95% of it."""

    mean: float
    std: float
    low: float
    high: float

    @classmethod
    def of(cls, values: np.ndarray) -> "Spread":
        return cls(
            float(values.mean()), float(values.std()), *np.quantile(values, [0.025, 0.975]).tolist()
        )


class Update(NamedTuple):
    """What the observations did to one input."""

    before: Spread
    after: Spread


class Samples(np.ndarray):
    """An array with a column for each input, which may also be taken by its name."""

    names: Sequence[str] = ()

    @classmethod
    def of(cls, values: Any, names: Sequence[str]) -> "Samples":
        samples = np.array(values, float).reshape(-1, len(names)).view(cls)
        samples.names = tuple(names)
        return samples

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.names:
            raise unknown("input", key, self.names)
        return np.asarray(self)[(..., self.names.index(key)) if isinstance(key, str) else key]

    def __array_wrap__(
        self, array: np.ndarray, context: Any = None, return_scalar: bool = False
    ) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> Any:
        return Samples.of, (np.asarray(self), self.names)
