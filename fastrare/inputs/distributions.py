"""The distributions whose quantile has a closed form.

Each maps a standard normal u to its own value, through whichever tail probability is small, so
that neither tail saturates.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastrare.base.errors import InputError
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Node, select
from fastrare.inputs.marginal import Distribution

# A number; or a formula, a function or a table of constants and of earlier inputs.
Parameter = float | str | Callable[..., Any] | Mapping[str, Any]


class Normal(Distribution):
    """The normal distribution.

    A parameter of this or any other family may be a formula of constants and of earlier inputs,
    such as `std="0.004 / sqrt(W * L)"`; a function of them by name; or a table, such as
    `{"of": "T", "at": [20, 400], "values": [355, 300]}`. Each has `ppf`, `cdf`, `sf` and `isf`.

    Args:
        mean: The mean.
        std: The standard deviation, by default 1.
        cov: std / mean, in place of `std`.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Normal(mean=0.45, std=0.02).from_normal(0.0)), 3)  # the median
        0.45
    """

    def __init__(
        self, *, mean: Parameter = 0.0, std: Parameter | None = None, cov: Parameter | None = None
    ) -> None:
        std = 1.0 if std is None and cov is None else self._std(mean, std, cov)
        self.mean, self.std = self._real("mean", mean), self._positive("std", std)

    def expression(self, u: Expr) -> Expr:
        return self.mean + self.std * u


class LogNormal(Distribution):
    """A value whose logarithm is normal. By `mean` and `std`, or by `log_mean` and `log_std`.

    Args:
        mean: The mean of the value itself.
        std: Its standard deviation.
        cov: std / mean, in place of `std`.
        log_mean: The mean of log(x − loc).
        log_std: Its standard deviation.
        loc: The lower end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.LogNormal(mean=200, std=20).from_normal(0.0)), 3)  # the median
        199.007
    """

    def __init__(
        self,
        *,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
        log_mean: Parameter | None = None,
        log_std: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        std = self._std(mean, std, cov)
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
    """The uniform distribution. By `low` and `high`, or by `mean` and `std`.

    Args:
        low: The lower end.
        high: The upper end.
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Uniform(low=0.9, high=1.3).from_normal(0.0)), 3)  # the median
        1.1
    """

    def __init__(
        self,
        *,
        low: Parameter | None = None,
        high: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
    ) -> None:
        std = self._std(mean, std, cov)
        if self._form("low high", "mean std", low=low, high=high, mean=mean, std=std) == "mean std":
            middle, reach = self._real("mean", mean), math.sqrt(3) * self._positive("std", std)
            low, high = middle - reach, middle + reach
        self.low, self.high = self._range(low, high, finite=True)

    def expression(self, u: Expr) -> Expr:
        from_edge = (self.high - self.low) * fn.ndtr(-fn.absolute(u))
        return select(u, self.high - from_edge, self.low + from_edge)


class Gumbel(Distribution):
    """Extreme values of type I, such as yearly loads. By `mean` and `std`, or `loc` and `scale`.

    Args:
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.
        loc: The mode.
        scale: The standard deviation times √6 / π.
        smallest: For minima, whose long tail is the lower one.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Gumbel(mean=60, std=9).from_normal(0.0)), 3)  # the median
        58.521
    """

    def __init__(
        self,
        *,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
        loc: Parameter | None = None,
        scale: Parameter | None = None,
        smallest: bool = False,
    ) -> None:
        std = self._std(mean, std, cov)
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
    """The Weibull distribution, of strengths and lives. By `shape` and `scale`, or `mean` and `std`.

    Args:
        shape: The Weibull modulus.
        scale: The distance above `loc` below which 63.2% lie.
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.
        loc: The lower end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Weibull(shape=2, scale=10).from_normal(0.0)), 3)  # the median
        8.326
    """

    def __init__(
        self,
        *,
        shape: Parameter | None = None,
        scale: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        std = self._std(mean, std, cov)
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
    """Largest values with a heavy tail. By `shape` and `scale`, or by `mean` and `std`.

    Args:
        shape: The power by which the tail falls.
        scale: The distance above `loc` below which 36.8% lie.
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.
        loc: The lower end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Frechet(shape=5, scale=30).from_normal(0.0)), 3)  # the median
        32.282
    """

    def __init__(
        self,
        *,
        shape: Parameter | None = None,
        scale: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        std = self._std(mean, std, cov)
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
    """The exponential distribution. By one of `mean`, `rate` and `scale`.

    Args:
        mean: The mean, `loc` included.
        rate: 1 / scale.
        scale: The mean distance above `loc`.
        loc: The lower end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Exponential(rate=2).from_normal(0.0)), 3)  # the median
        0.347
    """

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
    """The Rayleigh distribution, as of wave heights. By `scale` or by `mean`.

    Args:
        scale: The mode, above `loc`.
        mean: The mean.
        loc: The lower end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Rayleigh(scale=2).from_normal(0.0)), 3)  # the median
        2.355
    """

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
    """The triangular distribution.

    Args:
        low: The lower end.
        high: The upper end.
        mode: The peak. By default it is in the middle.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Triangular(low=0, high=4, mode=1).from_normal(0.0)), 3)  # the median
        1.551
    """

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
    """A normal that is cut at one end or both, as by a screening test.

    Args:
        loc: The mean before the cut.
        scale: The standard deviation before the cut.
        low: The lower end, in the input's own units and not in deviations as in SciPy.
        high: The upper end, likewise.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.TruncatedNormal(loc=0, scale=1, low=0).from_normal(0.0)), 3)  # the median
        0.674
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
