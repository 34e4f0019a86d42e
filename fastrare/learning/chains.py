"""Markov chains on the posterior's failures. They cost no call of g.

The forecast's error is one more standard normal input, the first coordinate of each state. So the
states follow the inputs' own density, times the chance of failure.
"""

from dataclasses import dataclass

import numpy as np

from fastrare.learning.posterior import Posterior
from fastrare.mcmc.levels import Level
from fastrare.mcmc.on_models import descend_on_model
from fastrare.runtime.limit import FunctionLimit

SETTLING_MOVES = 20  # of a chain from a scattered point
INFLATION = 1.4  # on the predictive deviation: Φ(−z / √2) is near √Φ(−z), which calls should follow


@dataclass(frozen=True)
class Chains:
    """Subset simulation and single chains on a posterior, with its predictive deviation inflated."""

    posterior: Posterior
    random: np.random.Generator
    inflation: float = INFLATION

    def _margin(self, states: np.ndarray) -> np.ndarray:
        return self.posterior.margin(states[:, 1:], self.inflation * states[:, 0])

    def descend(self, size: int, rarest: float) -> tuple[np.ndarray, float, bool]:
        """Subset simulation, to failure or else to the probability `rarest`: `size` points of the
        last level, its probability, and whether that level is the failure region."""
        run = descend_on_model(self._margin, self.posterior.dim + 1, size, rarest, self.random)
        states = run.failures.points if run.failures else run.nearest
        assert states is not None
        rows = np.resize(self.random.permutation(len(states)), size)
        return states[rows, 1:], run.ladder[-1][1] if run.ladder else 1.0, bool(run.failures)

    def settled(self, points: np.ndarray, most: int) -> np.ndarray:
        """Typical points of the modes in which up to `most` of these points lie, if they fail."""
        states = np.column_stack([np.full(len(points), -1.0), points])
        if not len(states) or not len(states := states[self._margin(states) <= 0]):
            return points[:0]
        limit, seeds = FunctionLimit(states.shape[1], self._margin), self.random.permutation(states)
        level = Level.seeded(limit, self.random, seeds[:most])
        level.grow(SETTLING_MOVES * level.chains)
        return level.points(np.arange(level.size - level.chains, level.size))[:, 1:]
