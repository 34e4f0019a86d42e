"""What every way to hold a branch of failure offers, and how two are put together."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fastrare.sieve.rotation import Basis


class Envelope(Protocol):
    """A function of a sample that is at least 1 on its branch, and whose mean `mass` is known.

    A sample is drawn in proportion to it, and kept with the inverse of its value there. So each
    part of the branch is reached as often as by plain sampling.
    """

    @property
    def mass(self) -> float: ...

    @property
    def bases(self) -> Sequence[Basis]:
        """They are orthogonal to each other. All other directions keep their own law."""

    @property
    def draw_cost(self) -> float:
        """Of one draw, in the steps of an interval evaluation."""

    def refine(self, effort: float, threads: int) -> None:
        """Until it has taken about this many steps in all."""

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Those of `n` draws that are kept, in no order, on the axes of the bases."""


class Together:
    """For a branch whose conditions fall into parts on separate inputs."""

    def __init__(self, parts: Sequence[Envelope]) -> None:
        self._parts = parts

    @property
    def mass(self) -> float:
        return float(np.prod([part.mass for part in self._parts]))

    @property
    def bases(self) -> list[Basis]:
        return [basis for part in self._parts for basis in part.bases]

    @property
    def draw_cost(self) -> float:
        return sum(part.draw_cost for part in self._parts)

    def refine(self, effort: float, threads: int) -> None:
        for part in self._parts:
            part.refine(effort / len(self._parts), threads)

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        drawn = []
        for part in self._parts:
            drawn.append(part.draw(n, random))
            n = len(drawn[-1])
        return np.hstack([each[:n] for each in drawn])


class Best:
    """The lightest of several envelopes for one branch."""

    LEFT_BEHIND = 100  # times the lightest, once all have had a fair effort
    FAIR_EFFORT = 2e7

    def __init__(self, options: Sequence[Envelope]) -> None:
        self._options = sorted(options, key=lambda option: option.mass)

    @property
    def mass(self) -> float:
        return self._options[0].mass

    @property
    def bases(self) -> Sequence[Basis]:
        return self._options[0].bases

    @property
    def draw_cost(self) -> float:
        return self._options[0].draw_cost

    def refine(self, effort: float, threads: int) -> None:
        for option in self._options:
            option.refine(effort / len(self._options), threads)
        self._options.sort(key=lambda option: option.mass)
        if effort > self.FAIR_EFFORT:
            self._options = [o for o in self._options if o.mass <= self.LEFT_BEHIND * self.mass]

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        return self._options[0].draw(n, random)
