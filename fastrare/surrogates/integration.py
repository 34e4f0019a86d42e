"""The failure probability of a surrogate, whose calls are free."""

from dataclasses import dataclass

import numpy as np

from fastrare.sampling.levels import Target
from fastrare.sampling.subset import simulate


@dataclass
class Rationed:
    """A margin, less `shift`, with a budget of its own so that subset simulation can size itself."""

    source: Target
    remaining: int
    shift: float = 0.0

    def __post_init__(self) -> None:
        self.dim = self.source.dim

    def margin(self, u: np.ndarray) -> np.ndarray:
        self.remaining -= len(u)
        return self.source.margin(u) - self.shift


def probability_of(surrogate: Target, random: np.random.Generator, calls: int = 400_000) -> float:
    return simulate(Rationed(surrogate, min(calls, 2 * 10**7 // surrogate.dim)), random).probability
