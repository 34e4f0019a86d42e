"""The failure probability of a surrogate, whose calls are free."""

from dataclasses import dataclass

import numpy as np

from fastrare.mcmc.levels import Target
from fastrare.mcmc.subset import simulate
from fastrare.runtime.margin import Margin
from fastrare.surrogates.surrogate import Surrogate


@dataclass
class Budgeted:
    """A margin, less `shift`, with a budget of its own so that subset simulation can size itself."""

    source: Target
    remaining: int
    shift: float = 0.0

    def __post_init__(self) -> None:
        self.dim = self.source.dim

    def margin(self, u: np.ndarray) -> np.ndarray:
        self.remaining -= len(u)
        return self.source.margin(u) - self.shift


@dataclass
class BudgetedOutputs(Budgeted):
    """The same for a surrogate, whose limits can be followed one by one."""

    source: Surrogate
    has_rule = True

    @property
    def rule(self) -> Margin:
        return self.source.rule

    def outputs(self, u: np.ndarray) -> np.ndarray:
        self.remaining -= len(u)
        return self.source.outputs(u)


def probability_of(
    surrogate: Surrogate, random: np.random.Generator, calls: int = 400_000
) -> float:
    target = BudgetedOutputs(surrogate, min(calls, 2 * 10**7 // surrogate.dim))
    return simulate(target, random).probability
