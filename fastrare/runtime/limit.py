"""The limit-state function as a sampler sees it. g's evaluator and a surrogate are both one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastrare.runtime.margin import Margin


class Limit(Protocol):
    """Gives margins at points of `dim` standard normals, for `remaining` more calls."""

    dim: int

    @property
    def remaining(self) -> int: ...
    def margin(self, u: np.ndarray) -> np.ndarray:
        """At most 0 where a point fails."""


class LimitOfOutputs(Limit, Protocol):
    """One whose outputs can be followed one by one. `rule` turns those into the margin."""

    @property
    def has_rule(self) -> bool: ...
    @property
    def rule(self) -> Margin: ...
    def outputs(self, u: np.ndarray) -> np.ndarray: ...


@dataclass
class FunctionLimit:
    """Any function of normal points as a `Limit`, with no end of calls."""

    dim: int
    margin: Callable[[np.ndarray], np.ndarray]
    remaining: int = 2**62
