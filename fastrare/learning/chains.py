"""Markov chains on the posterior's failures. They cost no call of g.

The forecast's error is one more standard normal input, the first coordinate of each state. So the
states follow the inputs' own density, times the chance of failure.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.learning.posterior import Posterior

LEVEL, MOVES, ACCEPTED = 0.25, 3, 0.35  # of subset simulation
SETTLING_MOVES = 20  # of a chain from a scattered point
CAUTION = 1.4  # on the predictive deviation: Φ(−z / √2) is near √Φ(−z), which calls should follow


@dataclass(frozen=True)
class Chains:
    posterior: Posterior
    random: np.random.Generator
    caution: float = CAUTION

    def _margin(self, states: np.ndarray) -> np.ndarray:
        return self.posterior.margin(states[:, 1:], self.caution * states[:, 0])

    def _move(
        self, states: np.ndarray, margins: np.ndarray, level: float, step: float, moves: int
    ) -> float:
        """Conditional sampling, in place. It returns the step, as tuned."""
        for _ in range(moves):
            steps = np.minimum(step * self.random.uniform(0.5, 1.5, (len(states), 1)), 1)
            moved = np.sqrt(1 - steps**2) * states + steps * cpu.draw_normals(
                self.random, *states.shape
            )
            there = self._margin(moved)
            accepted = there <= level
            states[accepted], margins[accepted] = moved[accepted], there[accepted]
            step = min(step * math.exp(2 * (accepted.mean() - ACCEPTED)), 0.95)
        return step

    def descend(self, size: int, rarest: float) -> tuple[np.ndarray, float, float]:
        """Subset simulation, to failure or else to the probability `rarest`: the last level's
        points, its threshold, and its probability."""
        states, step, mass = cpu.draw_normals(self.random, size, self.posterior.dim + 1), 0.6, 1.0
        margins, level = self._margin(states), math.inf
        while level > 0 and mass > rarest:
            before, level = level, max(float(np.quantile(margins, LEVEL)), 0.0)
            kept = np.flatnonzero(margins <= level)
            if level == before or (level > 0 and len(kept) > 0.95 * size):  # it is flat here
                break
            mass *= len(kept) / size
            parents = np.resize(self.random.permutation(kept), size)
            states, margins = states[parents], margins[parents]
            step = self._move(states, margins, level, step, MOVES * (1 if level else 2))
        return states[:, 1:], level, mass

    def settled(self, points: np.ndarray, most: int) -> np.ndarray:
        """Typical points of the modes in which up to `most` of these points lie, if they fail."""
        states = np.column_stack([np.full(len(points), -1.0), points])
        states = self.random.permutation(
            states[self._margin(states) <= 0] if len(states) else states
        )[:most]
        if len(states):
            self._move(states, np.zeros(len(states)), 0.0, 0.4, SETTLING_MOVES)
        return states[:, 1:]
