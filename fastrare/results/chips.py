"""From the probability that a cell fails to the share of chips that do."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fastrare.base.arguments import positive, whole
from fastrare.base.errors import InputError

RANKS = np.linspace(-4, 7, 56)  # of dies: the share Φ(−rank) of them is worse
_FINE_RANKS = np.linspace(-8, 12, 2001)
FARTHEST_SHIFT = 30.0  # in sigma


@dataclass(frozen=True)
class Chip:
    """A word of `word` cells is bad if over `corrects` fail, and the chip if over `spares` words are."""

    cells: float
    word: int = 1
    corrects: int = 0
    spares: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "cells", positive("cells", self.cells))
        for name, least in ("word", 1), ("corrects", 0), ("spares", 0):
            object.__setattr__(self, name, whole(name, getattr(self, name), least))
        if self.corrects >= self.word:
            raise InputError(f"corrects must be less than word, which is {self.word}.")
        if self.cells / self.word <= self.spares:
            raise InputError(
                f"{self.cells:g} cells are too few for words of {self.word} with {self.spares} spares."
            )

    def loss(self, probability: Any) -> Any:
        """The chance that it fails, if each cell does so independently with this `probability`."""
        from scipy.special import betainc

        cell = np.clip(probability, 0, 1)
        word = betainc(self.corrects + 1, self.word - self.corrects, cell)
        return betainc(self.spares + 1, self.cells / self.word - self.spares, word)

    def probability_for(self, loss: float) -> float:
        """The inverse of `loss`."""
        return math.exp(_root(lambda log: self.loss(math.exp(log)) - loss, -700, 0))


@dataclass(frozen=True, kw_only=True)
class Dies:
    """How the cell's sigma level differs among dies: `sigmas` has it on the die of each of `RANKS`.

    That curve is a limit in the plane of two standard normals, the die's and the cell's. Another
    probability, or another limit, moves it along its normal at the design point. With no
    `sigmas`, every input is the die's, so its cells fail together.
    """

    sigmas: list[float]

    @cached_property
    def _normal(self) -> tuple[float, float]:
        sigmas = np.interp(_FINE_RANKS, RANKS, self.sigmas)
        rank = _FINE_RANKS[np.argmin(_FINE_RANKS**2 + np.maximum(sigmas, 0) ** 2)]
        before, after = np.interp([rank - 1, rank + 1], RANKS, self.sigmas)
        angle = math.atan((before - after) / 2)
        return math.sin(angle), math.cos(angle)

    def _mean_loss(self, chip: Chip, shift: float) -> float:
        from scipy.special import ndtr

        across, along = self._normal
        sigmas = np.interp(_FINE_RANKS - across * shift, RANKS, self.sigmas) + along * shift
        weights = np.exp(-(_FINE_RANKS**2) / 2)
        return float(weights @ chip.loss(ndtr(-sigmas)) / weights.sum())

    def _converted(self, given: Chip, loss: float, wanted: Chip) -> float:
        if not (0 < loss < 1 and self.sigmas):
            return loss
        shift = _root(lambda at: loss - self._mean_loss(given, at), -FARTHEST_SHIFT, FARTHEST_SHIFT)
        return self._mean_loss(wanted, shift)

    def loss(self, chip: Chip, probability: float) -> float:
        """Where a cell on any die fails with this `probability`."""
        return self._converted(Chip(1), probability, chip)

    def probability_for(self, chip: Chip, loss: float) -> float:
        return self._converted(chip, loss, Chip(1))


def _root(rising: Any, low: float, high: float) -> float:
    from scipy.optimize import brentq

    if rising(low) >= 0 or rising(high) <= 0:
        return low if rising(low) >= 0 else high
    return float(brentq(rising, low, high, xtol=1e-13))
