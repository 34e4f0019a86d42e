"""What every way to hold a branch of failure offers, and how two are put together."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

import numpy as np

from fastrare.sieve.rotation import Basis

LEFT_BEHIND = 100  # times the cost of the cheapest option


class Refined(Protocol):
    """What gets lighter with work, which is counted in the steps of an interval evaluation."""

    @property
    def fair_effort(self) -> float:
        """Before which its mass says little of what it will be."""

    def refine(self, effort: float, threads: int) -> None:
        """Until it has taken about this many steps in all."""


Option = TypeVar("Option", bound=Refined)


class Envelope(Refined, Protocol):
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
        """Of one draw, in steps."""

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

    @property
    def fair_effort(self) -> float:
        return len(self._parts) * max(part.fair_effort for part in self._parts)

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

    @property
    def fair_effort(self) -> float:
        return len(self._options) * max(option.fair_effort for option in self._options)

    def refine(self, effort: float, threads: int) -> None:
        self._options = raced(self._options, effort, threads, lambda option: option.mass)

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        return self._options[0].draw(n, random)


def raced(
    options: Sequence[Option], effort: float, threads: int, cost: Callable[[Option], float]
) -> list[Option]:
    """Refines all alike. The cheapest comes first, and those far behind after a fair effort go."""
    share = effort / len(options)
    for option in options:
        option.refine(share, threads)
    ranked = sorted(options, key=cost)
    most = LEFT_BEHIND * cost(ranked[0])
    return [option for option in ranked if share < option.fair_effort or cost(option) <= most]
