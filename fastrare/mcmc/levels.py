"""One level of subset simulation: samples of the inputs, given that the margin is under a threshold."""

import math

import numpy as np

from fastrare.backends import cpu
from fastrare.mcmc import chains as kernel
from fastrare.mcmc.normals_ahead import NONE_DRAWN, stretches
from fastrare.mcmc.selection import family_shares
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.limit import Limit
from fastrare.runtime.margin import LARGEST


class Level:
    """The samples of the present level, which `grow` adds to by adaptive conditional sampling.

    At first its samples are independent. `descend` turns it into the next level, in place.
    """

    def __init__(self, limit: Limit, random: np.random.Generator, componentwise: bool) -> None:
        self.size = 0
        self._limit, self._random = limit, random
        self._key = int(random.integers(2**62))  # a new one for each use
        self._roots = np.empty(0, np.int64)
        empty = np.empty((0, limit.dim)), np.empty(0, np.int64), np.empty(0)
        self._chains = kernel.Chains(*empty, 0, math.inf, componentwise, np.array([0, 0, 0.6]))

    @classmethod
    def seeded(cls, limit: Limit, random: np.random.Generator, failing: np.ndarray) -> "Level":
        """A chain from each of these points, which stays in the failure region."""
        level, n = cls(limit, random, False), len(failing)
        arrays = np.array(failing, float, order="C"), np.arange(n), np.zeros(n)
        level._chains = kernel.Chains(*arrays, n, 0.0, False, np.array([n, 0, 0.4]))
        level.size, level._roots = n, np.arange(n)
        return level

    @property
    def margins(self) -> np.ndarray:
        return self._chains.margins[: self.size]

    @property
    def chains(self) -> int:
        return self._chains.number or self.size

    def points(self, samples: np.ndarray) -> np.ndarray:
        return self._chains.rows.take(self._chains.where[samples], axis=0)

    def roots(self, samples: np.ndarray) -> np.ndarray:
        """The sample of the first level from which each descends."""
        return self._roots[samples % self.chains] if self._chains.number else samples

    def families(self, samples: np.ndarray, first_size: int) -> tuple[float, float, float]:
        """As `family_shares`, of samples that are in order."""
        return family_shares(samples, self._roots, first_size)

    def descend(self, samples: np.ndarray, threshold: float) -> float:
        """Gives a positive number for how deep the new level lies, which falls from level to level."""
        self._key += 1
        self._roots = kernel.reseed(tuple(self._chains), samples, self._roots, self._key)
        self.size = len(samples)
        self._chains = kernel.Chains(*self._chains[:3], self.size, threshold, *self._chains[5:])
        return threshold

    def levelling_off(self, thresholds: list[float]) -> bool:
        """Whether the thresholds close in on a positive limit."""
        if len(thresholds) < 4:
            return False
        a, b, c, d = thresholds[-4:]
        return c - d < 1e-6 * d and c - d < (b - c) / 2 < (a - b) / 4

    def grow(self, calls: int) -> None:
        if calls <= 0:
            return
        limit, start, stop = self._limit, self.size, self.size + calls
        self._reserve(stop)
        self._key += 1
        if isinstance(limit, Evaluator) and limit.could_be_native:
            self._advance_in_tiles(start, stop, limit)
        elif self._chains.number:
            self._advance(start, stop, self._chains.number)
        else:
            rows, where, margins = (array[start:stop] for array in self._chains[:3])
            rows[:], where[:] = cpu.draw_normals(self._random, *rows.shape), np.arange(start, stop)
            margins[:] = limit.margin(rows)
        self.size = stop

    def _reserve(self, size: int) -> None:
        """With room to spare, which costs nothing until it is written to."""
        old = self._chains
        if size > len(old.margins):
            used = int(old.progress[0]) if old.number else self.size
            arrays = [np.empty((2 * size, *array.shape[1:]), array.dtype) for array in old[:3]]
            for new, array, count in zip(
                arrays, old[:3], (used, self.size, self.size), strict=True
            ):
                new[:count] = array[:count]
            self._chains = kernel.Chains._make((*arrays, *old[3:]))

    def _advance(self, start: int, stop: int, size: int) -> None:
        chains, limit, backend = self._chains, self._limit, cpu.backend()
        for first in range(start, stop, size):
            points = np.empty((min(size, stop - first), limit.dim))
            count = points.size * (3 if chains.componentwise else 1)
            normals, own = (
                backend.fill_normals(self._key, first, count),
                slice(first, first + len(points)),
            )
            if chains.number:
                kernel.propose(chains, first, normals, points)
                kernel.accept(chains, first, points, np.array(limit.margin(points), dtype=float))
            else:
                chains.rows[own] = normals[: points.size].reshape(points.shape)
                chains.where[own], chains.margins[own] = np.r_[own], limit.margin(chains.rows[own])

    def _advance_in_tiles(self, start: int, stop: int, evaluator: Evaluator) -> None:
        """Natively, or by the very same steps in Python: for a journal, a failed call or a tie."""
        calls, tile = evaluator.native(), min(kernel.TILE, self._chains.number or kernel.TILE)
        if calls is None:
            self._advance(start, stop, tile)
            return
        normals_a_tile = tile * evaluator.dim * (3 if self._chains.componentwise else 1)
        fields, key, samples = tuple(self._chains), self._key, range(start, stop, tile)
        for first, end, drawn in stretches(calls, key, samples, normals_a_tile, evaluator.threads):
            while first < end:
                reached = kernel.advance(fields, first, end, calls, key, LARGEST, drawn)
                evaluator.charge(reached - first)
                evaluator.report()
                first, drawn = min(reached + tile, end), NONE_DRAWN
                self._advance(reached, first, tile)
        evaluator.keep_for_check(self._chains.rows[self._chains.where[stop - 1], None])
