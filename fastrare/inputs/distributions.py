"""The distributions whose quantile has a closed form.

Each maps a standard normal u to its own value, through whichever tail probability is small, so
that neither tail saturates.
"""

import math
from typing import Any

import numpy as np

from fastrare.errors import InputError
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Node, select
from fastrare.inputs.marginal import Distribution

Parameter = float | str  # a number, or a formula of constants and of earlier inputs


class Normal(Distribution):
    def __init__(self, *, mean: Parameter = 0.0, std: Parameter = 1.0) -> None:
        self.mean, self.std = self._real("mean", mean), self._positive("std", std)

    def expression(self, u: Expr) -> Expr:
        return self.mean + self.std * u


class LogNormal(Distribution):
    """By the `mean` and `std` of the value, or the `log_mean` and `log_std` of log(x − loc)."""

    def __init__(
        self,
        *,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        log_mean: Parameter | None = None,
        log_std: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        given = {"mean": mean, "std": std, "log_mean": log_mean, "log_std": log_std}
        if self._form("mean std", "log_mean log_std", **given) == "mean std":
            above, variation = self._variation(mean, std, loc)
            library: Any = fn if isinstance(variation, Node) else math
            spread = library.sqrt(library.log1p(variation * variation))
            log_mean, log_std = library.log(above) - spread * spread / 2, spread
        self.log_mean = self._real("log_mean", log_mean)
        self.log_std = self._positive("log_std", log_std)
        self.loc: Any = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc + fn.exp(self.log_mean + self.log_std * u)


class Uniform(Distribution):
    """By `low` and `high`, or by `mean` and `std`."""

    def __init__(
        self,
        *,
        low: Parameter | None = None,
        high: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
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
        mean: Parameter | None = None,
        std: Parameter | None = None,
        loc: Parameter | None = None,
        scale: Parameter | None = None,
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
        shape: Parameter | None = None,
        scale: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        given = {"shape": shape, "scale": scale, "mean": mean, "std": std}
        if self._form("shape scale", "mean std", **given) == "mean std":
            above, variation = self._variation(mean, std, loc)
            power = _extreme_power("Weibull", variation, 0.01, 1e6)
            shape, scale = power, above / math.gamma(1 + 1 / power)
        self.shape, self.scale = self._positive("shape", shape), self._positive("scale", scale)
        self.loc: Any = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc + self.scale * fn.exp(fn.log(-fn.log_ndtr(-u)) / self.shape)


class Frechet(Distribution):
    """Of largest values with a heavy tail. By `shape` and `scale`, or by `mean` and `std`."""

    def __init__(
        self,
        *,
        shape: Parameter | None = None,
        scale: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        given = {"shape": shape, "scale": scale, "mean": mean, "std": std}
        if self._form("shape scale", "mean std", **given) == "mean std":
            above, variation = self._variation(mean, std, loc)
            power = _extreme_power("Frechet", variation, -1e6, -2 - 1e-12)
            shape, scale = -power, above / math.gamma(1 + 1 / power)
        self.shape, self.scale = self._positive("shape", shape), self._positive("scale", scale)
        self.loc: Any = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc + self.scale * fn.exp(-fn.log(-fn.log_ndtr(u)) / self.shape)


def _extreme_power(family: str, variation: float, low: float, high: float) -> float:
    """The k for which an exponential to the power 1 / k has this coefficient of variation."""
    from scipy.optimize import brentq

    if not 1e-5 <= variation <= 1e5:
        raise InputError(f"{family}'s std / mean must lie in [1e-5, 1e5], not {variation:g}.")

    def excess(shape: float) -> float:
        log_ratio = math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape)
        return log_ratio - math.log1p(variation**2)

    return float(brentq(excess, low, high, xtol=1e-14))


class Exponential(Distribution):
    """By `mean`, by `rate`, or by `scale` (1 / rate). `loc` is the lower end."""

    def __init__(
        self,
        *,
        mean: Parameter | None = None,
        rate: Parameter | None = None,
        scale: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        loc = self._real("loc", loc)
        form = self._form("mean", "rate", "scale", mean=mean, rate=rate, scale=scale)
        if form == "mean":
            scale = self._variation(mean, 1.0, loc)[0]
        elif form == "rate":
            scale = 1 / self._positive("rate", rate)
        self.scale = self._positive("scale", scale)
        self.loc: Any = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc - self.scale * fn.log_ndtr(-u)


class Rayleigh(Distribution):
    """By `scale`, which is its mode above `loc`, or by `mean`. `loc` is the lower end."""

    def __init__(
        self, *, scale: Parameter | None = None, mean: Parameter | None = None, loc: Parameter = 0.0
    ) -> None:
        loc = self._real("loc", loc)
        if self._form("scale", "mean", scale=scale, mean=mean) == "mean":
            scale = self._variation(mean, 1.0, loc)[0] * math.sqrt(2 / math.pi)
        self.scale = self._positive("scale", scale)
        self.loc: Any = loc

    def expression(self, u: Expr) -> Expr:
        return self.loc + self.scale * fn.sqrt(-2 * fn.log_ndtr(-u))


class Triangular(Distribution):
    """From `low` to `high`, with its peak at `mode`: by default in the middle."""

    def __init__(self, *, low: Parameter, high: Parameter, mode: Parameter | None = None) -> None:
        self.low, self.high = self._range(low, high, finite=True)
        peak = (self.low + self.high) / 2 if mode is None else self._real("mode", mode)
        self.mode = fn.minimum(fn.maximum(peak, self.low), self.high)
        if not isinstance(self.mode, Node) and self.mode != peak:
            raise InputError(
                f"Triangular's mode ({peak:g}) must lie from low ({self.low:g}) to high ({self.high:g})."
            )

    def expression(self, u: Expr) -> Expr:
        width, below, above = self.high - self.low, fn.ndtr(u), fn.ndtr(-u)
        left, right = self.mode - self.low, self.high - self.mode
        # With the peak at an end, the root is next to 1 there, and would round the distance away.
        if left == 0:
            return select(
                u,
                self.high - width * fn.sqrt(above),
                self.low + width * below / (1 + fn.sqrt(above)),
            )
        if right == 0:
            return select(
                u,
                self.high - width * above / (1 + fn.sqrt(below)),
                self.low + width * fn.sqrt(below),
            )
        rising = self.low + fn.sqrt(below * (width * left))
        falling = self.high - fn.sqrt(above * (width * right))
        return select(below * right - above * left, falling, rising)


class TruncatedNormal(Distribution):
    """A normal with mean `loc` and deviation `scale` before it is cut to [`low`, `high`].

    The ends are in the input's own units, not in deviations as in SciPy.
    """

    FARTHEST = 30

    def __init__(
        self,
        *,
        loc: Parameter = 0.0,
        scale: Parameter = 1.0,
        low: Parameter = -math.inf,
        high: Parameter = math.inf,
    ) -> None:
        self.loc, self.scale = self._real("loc", loc), self._positive("scale", scale)
        self.low, self.high = self._range(low, high, finite=False)
        if max(self.low - self.loc, self.loc - self.high) > self.FARTHEST * self.scale:
            raise InputError(
                f"TruncatedNormal's range [{self.low:g}, {self.high:g}] is more than {self.FARTHEST} "
                f"deviations from loc={self.loc:g}. Are low and high in the input's own units?"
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
