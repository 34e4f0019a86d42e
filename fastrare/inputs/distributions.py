"""The distributions that live inside the graph.

Each maps a standard normal u to its own value, through whichever tail probability is small, so
that neither tail saturates.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fastrare.arguments import positive, real
from fastrare.backends.cpu import Kernel
from fastrare.errors import InputError
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Graph, select


class Distribution(ABC):
    @abstractmethod
    def expression(self, u: Expr) -> Expr:
        """The value whose distribution function is Φ(u)."""

    def from_normal(self, u: Any) -> np.ndarray:
        """The values whose distribution function is Φ(u), for an array u."""
        graph, points = Graph(), np.asarray(u, dtype=float)
        kernel = Kernel(graph, [self.expression(graph.input(0))])
        return kernel(points.reshape(-1, 1)).reshape(points.shape)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({settings})"

    def _form(self, *forms: str, **given: float | None) -> str:
        """Which of the sets of parameters in `forms` was given."""
        present = [name for name, value in given.items() if value is not None]
        for form in forms:
            if set(form.split()) == set(present):
                return form
        options = ", or ".join(form.replace(" ", " and ") for form in forms)
        got = " and ".join(present) or "nothing"
        raise InputError(f"{type(self).__name__} takes {options}; it got {got}.")

    def _real(self, name: str, value: Any, finite: bool = True) -> float:
        return real(f"{type(self).__name__}'s {name}", value, finite=finite)

    def _positive(self, name: str, value: Any) -> float:
        return positive(f"{type(self).__name__}'s {name}", value)

    def _range(self, low: Any, high: Any, finite: bool) -> tuple[float, float]:
        low, high = self._real("low", low, finite), self._real("high", high, finite)
        if not low < high:
            raise InputError(
                f"{type(self).__name__}'s low ({low:g}) must be below high ({high:g})."
            )
        return low, high

    def _variation(self, mean: Any, std: Any, loc: float) -> tuple[float, float]:
        """The mean above `loc`, and the coefficient of variation about `loc`."""
        above = self._positive("mean - loc" if loc else "mean", self._real("mean", mean) - loc)
        return above, self._positive("std", std) / above


class Normal(Distribution):
    def __init__(self, *, mean: float = 0.0, std: float = 1.0) -> None:
        self.mean, self.std = self._real("mean", mean), self._positive("std", std)

    def expression(self, u: Expr) -> Expr:
        return self.mean + self.std * u


class LogNormal(Distribution):
    """By the `mean` and `std` of the value, or the `log_mean` and `log_std` of log(x − loc)."""

    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        log_mean: float | None = None,
        log_std: float | None = None,
        loc: float = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        given = {"mean": mean, "std": std, "log_mean": log_mean, "log_std": log_std}
        if self._form("mean std", "log_mean log_std", **given) == "mean std":
            above, variation = self._variation(mean, std, loc)
            log_std = math.sqrt(math.log1p(variation**2))
            log_mean = math.log(above) - log_std**2 / 2
        self.log_mean = self._real("log_mean", log_mean)
        self.log_std = self._positive("log_std", log_std)
        self.loc = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc + fn.exp(self.log_mean + self.log_std * u)


class Uniform(Distribution):
    """By `low` and `high`, or by `mean` and `std`."""

    def __init__(
        self,
        *,
        low: float | None = None,
        high: float | None = None,
        mean: float | None = None,
        std: float | None = None,
    ) -> None:
        if self._form("low high", "mean std", low=low, high=high, mean=mean, std=std) == "mean std":
            middle, reach = self._real("mean", mean), math.sqrt(3) * self._positive("std", std)
            low, high = middle - reach, middle + reach
        self.low, self.high = self._range(low, high, finite=True)

    def expression(self, u: Expr) -> Expr:
        from_edge = (self.high - self.low) * fn.ndtr(-fn.absolute(u))
        return select(u, self.high - from_edge, self.low + from_edge)


class Gumbel(Distribution):
    """Of largest values, or of `smallest`. By `mean` and `std`, or by `loc` and `scale`."""

    def __init__(
        self,
        *,
        mean: float | None = None,
        std: float | None = None,
        loc: float | None = None,
        scale: float | None = None,
        smallest: bool = False,
    ) -> None:
        given = {"mean": mean, "std": std, "loc": loc, "scale": scale}
        if self._form("mean std", "loc scale", **given) == "mean std":
            scale = self._positive("std", std) * math.sqrt(6) / math.pi
            loc = self._real("mean", mean) + (1 if smallest else -1) * np.euler_gamma * scale
        self.loc, self.scale = self._real("loc", loc), self._positive("scale", scale)
        self.smallest = smallest

    def expression(self, u: Expr) -> Expr:
        if self.smallest:
            return self.loc + self.scale * fn.log(-fn.log_ndtr(-u))
        return self.loc - self.scale * fn.log(-fn.log_ndtr(u))


class Weibull(Distribution):
    """By `shape` and `scale`, or by `mean` and `std`. `loc` is the lower end."""

    def __init__(
        self,
        *,
        shape: float | None = None,
        scale: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        loc: float = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        given = {"shape": shape, "scale": scale, "mean": mean, "std": std}
        if self._form("shape scale", "mean std", **given) == "mean std":
            above, variation = self._variation(mean, std, loc)
            shape = _weibull_shape(variation)
            scale = above / math.gamma(1 + 1 / shape)
        self.shape, self.scale = self._positive("shape", shape), self._positive("scale", scale)
        self.loc = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc + self.scale * fn.exp(fn.log(-fn.log_ndtr(-u)) / self.shape)


def _weibull_shape(variation: float) -> float:
    from scipy.optimize import brentq

    if not 1e-5 <= variation <= 1e5:
        raise InputError(f"Weibull's std / mean must lie in [1e-5, 1e5], not {variation:g}.")

    def excess(shape: float) -> float:
        log_ratio = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        return log_ratio - math.log1p(variation**2)

    return float(brentq(excess, 0.01, 1e6, xtol=1e-14))


class Exponential(Distribution):
    """By `mean`, by `rate`, or by `scale` (1 / rate). `loc` is the lower end."""

    def __init__(
        self,
        *,
        mean: float | None = None,
        rate: float | None = None,
        scale: float | None = None,
        loc: float = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        form = self._form("mean", "rate", "scale", mean=mean, rate=rate, scale=scale)
        if form == "mean":
            scale = self._variation(mean, 1.0, loc)[0]
        elif form == "rate":
            scale = 1 / self._positive("rate", rate)
        self.scale, self.loc = self._positive("scale", scale), loc

    def expression(self, u: Expr) -> Expr:
        return self.loc - self.scale * fn.log_ndtr(-u)


class TruncatedNormal(Distribution):
    """A normal with mean `loc` and deviation `scale` before it is cut to [`low`, `high`].

    The ends are in the input's own units, not in deviations as in SciPy.
    """

    FARTHEST = 30

    def __init__(
        self,
        *,
        loc: float = 0.0,
        scale: float = 1.0,
        low: float = -math.inf,
        high: float = math.inf,
    ) -> None:
        self.loc, self.scale = self._real("loc", loc), self._positive("scale", scale)
        self.low, self.high = self._range(low, high, finite=False)
        if max(self.low - self.loc, self.loc - self.high) > self.FARTHEST * self.scale:
            raise InputError(
                f"TruncatedNormal's range [{low:g}, {high:g}] is more than {self.FARTHEST} "
                f"deviations from loc={loc:g}. Are low and high in the input's own units?"
            )

    def expression(self, u: Expr) -> Expr:
        a, b = (self.low - self.loc) / self.scale, (self.high - self.loc) / self.scale
        mass = _phi(-a) - _phi(-b) if a > 0 else _phi(b) - _phi(a)
        tail = fn.ndtr(-fn.absolute(u))
        inner_below, inner_above = (
            mass * select(u, 1 - tail, tail),
            mass * select(u, tail, 1 - tail),
        )
        below, above = _phi(a) + inner_below, _phi(-b) + inner_above
        z = fn.ndtri(select(below - above, above, below))
        x = self.loc + self.scale * select(below - above, -z, z)
        # Next to an end, Φ(end) swallows the little mass beyond it, so expand about the end.
        for end, edge, inner, sign in (
            (a, self.low, inner_below, 1),
            (b, self.high, inner_above, -1),
        ):
            if abs(end) <= self.FARTHEST:
                reach = 1e-4 / max(1.0, abs(end))
                gap = inner * (math.sqrt(2 * math.pi) * math.exp(end * end / 2))
                step = sign * fn.minimum(gap, reach)
                series = step * (1 + step * (end / 2 + step * (1 + 2 * end * end) / 6))
                x = select(gap - reach, x, edge + self.scale * series)
        return x


def _phi(x: float) -> float:
    return math.erfc(-x / math.sqrt(2)) / 2
