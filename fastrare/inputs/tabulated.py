"""Beta, gamma and Student's t. Their quantiles are SciPy's, and a graph holds a table of them."""

import math
from abc import abstractmethod
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np

from fastrare.base.errors import InputError
from fastrare.graph.nodes import Expr, Node, Untraceable
from fastrare.inputs.distributions import Parameter
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.quantile_table import QuantileTable

REACH = 37.0  # in sigma: the tail probability is about to underflow there


class Tabulated(Distribution):
    """`_origin` + `_unit` times a standard form that has only `_shapes`."""

    has_closed_form = False
    _ends: ClassVar[tuple[float, float]]
    _shapes: tuple[Any, ...]
    _origin: Any
    _unit: Any

    @staticmethod
    @abstractmethod
    def _half(shapes: tuple[float, ...], tail: np.ndarray, upper: bool) -> np.ndarray:
        """The standard values with this probability above them, or below."""

    @classmethod
    def _standard(cls, shapes: tuple[float, ...], u: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        tail, upper, x = ndtr(-np.minimum(np.abs(u), REACH)), u > 0, np.empty(u.shape)
        x[upper], x[~upper] = (
            cls._half(shapes, tail[upper], True),
            cls._half(shapes, tail[~upper], False),
        )
        return x

    def from_normal(self, u: Any) -> np.ndarray:
        points = np.asarray(u, dtype=float)
        standard = self._standard(self._shapes, points.ravel()).reshape(points.shape)
        return self._origin + self._unit * standard

    def expression(self, u: Expr) -> Expr:
        varies = any(isinstance(shape, Node) for shape in self._shapes)
        if varies or not (table := _table(type(self), self._shapes)):
            raise Untraceable("no table fits it")
        return self._origin + self._unit * table(u)


@lru_cache(maxsize=1024)
def _table(family: type[Tabulated], shapes: tuple[float, ...]) -> QuantileTable | None:
    return QuantileTable.fitted(partial(family._standard, shapes), *family._ends)


class Beta(Tabulated):
    """The beta distribution on any range. By `a` and `b`, or by `mean` and `std`.

    Args:
        a: The shape at the lower end.
        b: The shape at the upper end.
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.
        low: The lower end.
        high: The upper end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Beta(a=2, b=5).from_normal(0.0)), 3)  # the median
        0.264
    """

    _ends = 0.0, 1.0

    def __init__(
        self,
        *,
        a: Parameter | None = None,
        b: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
        low: Parameter = 0.0,
        high: Parameter = 1.0,
    ) -> None:
        std = self._std(mean, std, cov)
        start, end = self._range(low, high, finite=True)
        if self._form("a b", "mean std", a=a, b=b, mean=mean, std=std) == "mean std":
            centre, spread = self._real("mean", mean), self._positive("std", std)
            if not start < centre < end:
                raise InputError(
                    f"Beta's mean ({centre:g}) must lie between low ({start:g}) and high ({end:g})."
                )
            widest = math.sqrt((centre - start) * (end - centre))
            if spread >= widest:
                raise InputError(
                    f"Beta's std ({spread:g}) must be below {widest:g}, for this mean and range."
                )
            total = (widest / spread) ** 2 - 1
            a, b = total * (centre - start) / (end - start), total * (end - centre) / (end - start)
        self.a, self.b = self._shapes = self._positive("a", a), self._positive("b", b)
        self.low, self.high, self._origin, self._unit = start, end, start, end - start

    @staticmethod
    def _half(shapes: tuple[float, ...], tail: np.ndarray, upper: bool) -> np.ndarray:
        from scipy.special import betainccinv, betaincinv

        x = (betainccinv if upper else betaincinv)(*shapes, tail)
        return np.where(np.isnan(x) & (tail < 1e-30), float(upper), x)  # its root finder gives up


class Gamma(Tabulated):
    """The gamma distribution. By `shape` with `scale` or `rate`, or by `mean` and `std`.

    Args:
        shape: The shape.
        scale: The scale.
        rate: 1 / scale.
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.
        loc: The lower end.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Gamma(shape=3, scale=2).from_normal(0.0)), 3)  # the median
        5.348
    """

    _ends = 0.0, math.inf

    def __init__(
        self,
        *,
        shape: Parameter | None = None,
        scale: Parameter | None = None,
        rate: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
        loc: Parameter = 0.0,
    ) -> None:
        std = self._std(mean, std, cov)
        loc = self._real("loc", loc)
        given = {"shape": shape, "scale": scale, "rate": rate, "mean": mean, "std": std}
        form = self._form("shape scale", "shape rate", "mean std", **given)
        if form == "mean std":
            above, variation = self._variation(mean, std, loc)
            shape, scale = 1 / (variation * variation), above * variation * variation
        elif form == "shape rate":
            scale = 1 / self._positive("rate", rate)
        self.shape, self.scale = self._positive("shape", shape), self._positive("scale", scale)
        self.loc = loc
        self._shapes, self._origin, self._unit = (self.shape,), loc, self.scale

    @staticmethod
    def _half(shapes: tuple[float, ...], tail: np.ndarray, upper: bool) -> np.ndarray:
        from scipy.special import gammainccinv, gammaincinv

        return (gammainccinv if upper else gammaincinv)(*shapes, tail)


class StudentT(Tabulated):
    """Student's t distribution. By `loc` and `scale`, or by `mean` and `std` if `df` is above 2.

    Args:
        df: The degrees of freedom.
        loc: The median.
        scale: The scale, which is less than the standard deviation.
        mean: The mean.
        std: The standard deviation.
        cov: std / mean, in place of `std`.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.StudentT(df=5, mean=10, std=2).from_normal(0.0)), 3)  # the median
        10.0
    """

    _ends = -math.inf, math.inf

    def __init__(
        self,
        *,
        df: Parameter,
        loc: Parameter | None = None,
        scale: Parameter | None = None,
        mean: Parameter | None = None,
        std: Parameter | None = None,
        cov: Parameter | None = None,
    ) -> None:
        std = self._std(mean, std, cov)
        self.df = self._positive("df", df)
        if mean is not None or std is not None:
            self._form("loc scale", "mean std", loc=loc, scale=scale, mean=mean, std=std)
            if self.df <= 2:
                raise InputError(f"StudentT has no std with df={self.df:g}. Give loc and scale.")
            loc = self._real("mean", mean)
            scale = self._positive("std", std) * math.sqrt(1 - 2 / self.df)
        self.loc = self._origin = self._real("loc", 0.0 if loc is None else loc)
        self.scale = self._unit = self._positive("scale", 1.0 if scale is None else scale)
        self._shapes = (self.df,)

    @staticmethod
    def _half(shapes: tuple[float, ...], tail: np.ndarray, upper: bool) -> np.ndarray:
        from scipy.special import betainccinv, betaincinv

        # SciPy's own quantile is too rough for a table in version 1.15.
        (df,), both = shapes, 2 * tail
        with np.errstate(divide="ignore"):
            ratio = betainccinv(0.5, df / 2, both) / betaincinv(df / 2, 0.5, both)
        return np.sqrt(df * ratio) * (1 if upper else -1)
