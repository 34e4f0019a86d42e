"""A mixture of unit Gaussians, one on each of up to thousands of design points."""

from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.importance.sampling import log_sum_exp

PIECE_VALUES = 2**19


@dataclass(frozen=True, eq=False)
class ShiftedMixture:
    """A `Proposal` of standard normal densities that are moved to `centres`."""

    centres: np.ndarray
    shares: np.ndarray

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        offsets = np.log(self.shares) - (self.centres**2).sum(axis=1) / 2
        pieces = np.array_split(u, len(u) * len(self.shares) // PIECE_VALUES + 1)
        return -np.concatenate([log_sum_exp(piece @ self.centres.T + offsets) for piece in pieces])

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return (u := self.points(n, random)), self.log_weight(u)

    def points(self, n: int, random: np.random.Generator) -> np.ndarray:
        u = cpu.draw_normals(random, n, self.centres.shape[1])
        u += np.repeat(self.centres, random.multinomial(n, self.shares), axis=0)
        return u


def apart(points: np.ndarray) -> np.ndarray:
    """Without those that lie within a standard deviation of an earlier one."""
    squares, kept = (points**2).sum(axis=1), np.ones(len(points), bool)
    is_close = squares + squares[:, None] - 2 * points @ points.T < 1
    for i in range(len(points)):
        if kept[i]:
            kept[i + 1 :] &= ~is_close[i, i + 1 :]
    return points[kept]
