"""Distributions made from data, or from another distribution."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from fastrare.base.errors import InputError
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, select
from fastrare.graph.table import Table
from fastrare.inputs import from_scipy
from fastrare.inputs.distributions import Parameter
from fastrare.inputs.marginal import Distribution

THIN_VALUES = 5  # at each end of the data: so few say little of the tail
LOG_TINY = -700.0


class Empirical(Distribution):
    """Measured `values`, with the quantiles between them on straight lines, as in `numpy.quantile`.

    It has no tail beyond the data, so a result warns if the failures lie at their ends.

    Args:
        values: One column of at least two different numbers.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Empirical([3.1, 2.7, 3.4, 2.9]).from_normal(0.0)), 3)  # the median
        3.0
    """

    has_closed_form = False
    _takes_formulas = False

    def __init__(self, values: Any) -> None:
        try:
            data = np.squeeze(np.array(values, dtype=float))
        except (TypeError, ValueError) as error:
            raise InputError(f"Empirical's values must be numbers: {error}.") from None
        if data.ndim > 1:
            raise InputError(f"Empirical's values must be one column, not of shape {data.shape}.")
        for index in np.flatnonzero(~np.isfinite(data))[:1]:
            raise InputError(f"Empirical's value number {index + 1} is {data.flat[index]}.")
        if data.size < 2 or not np.ptp(data):
            raise InputError("Empirical needs at least two different values.")
        self.values = np.sort(data)

    def from_normal(self, u: Any) -> np.ndarray:
        from scipy.special import ndtr

        count = len(self.values)
        return np.interp(ndtr(u) * (count - 1), np.arange(count), self.values)

    def expression(self, u: Expr) -> Expr:
        places = np.arange(float(len(self.values)))
        return Table.of_lines(places, self.values)(fn.ndtr(u) * float(places[-1]))

    def _supported(self) -> tuple[float, float]:
        reach = -NormalDist().inv_cdf(min(THIN_VALUES / len(self.values), 0.1))
        return -reach, reach

    def __repr__(self) -> str:
        return (
            f"Empirical({len(self.values):,} values from {self.values[0]:g} to {self.values[-1]:g})"
        )


class Maximum(Distribution):
    """The largest of `n` independent draws, such as the worst of 50 yearly loads.

    Args:
        distribution: That of one draw: fastrare's, or SciPy's.
        n: It need not be whole: 1/50 turns a 50-year maximum into a yearly one.

    Examples:
        >>> import fastrare as fr
        >>> round(float(fr.Maximum(fr.Gumbel(mean=60, std=9), 50).from_normal(0.0)), 3)  # the median
        85.973
    """

    def __init__(self, distribution: Any, n: Parameter) -> None:
        if from_scipy.is_scipy(distribution):
            distribution = from_scipy.convert("of Maximum", distribution)
        if not isinstance(distribution, Distribution):
            raise InputError(f"Maximum takes a distribution and a number, not {distribution!r}.")
        self.distribution, self.n = distribution, self._positive("n", n)

    @property
    def has_closed_form(self) -> bool:  # type: ignore[override]
        return self.distribution.has_closed_form

    def expression(self, u: Expr) -> Expr:
        log_below = fn.maximum(fn.log_ndtr(u) / self.n, LOG_TINY)
        above = fn.maximum(-fn.expm1(log_below), math.exp(LOG_TINY))
        z = fn.ndtri(fn.minimum(fn.exp(log_below), above))
        return self.distribution.expression(select(log_below + math.log(2), -z, z))

    def from_normal(self, u: Any) -> np.ndarray:
        from scipy.special import log_ndtr, ndtri_exp

        log_below = np.clip(log_ndtr(u) / self.n, LOG_TINY, -math.exp(LOG_TINY))
        return self.distribution.from_normal(ndtri_exp(log_below))

    def _supported(self) -> tuple[float, float]:
        from scipy.special import log_ndtr, ndtri_exp

        low, high = ndtri_exp(self.n * log_ndtr(self.distribution._supported())).tolist()
        return low, high
