"""SciPy's distributions as inputs, with their far tails checked and, if need be, rebuilt."""

import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fastrare.base.errors import InputError
from fastrare.graph.nodes import Expr, Untraceable, apply, select
from fastrare.graph.table import Table
from fastrare.inputs import distributions as own
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.quantile_table import QuantileTable
from fastrare.inputs.tabulated import REACH, Beta, Gamma, StudentT

ArrayFunction = Callable[[np.ndarray], np.ndarray]
# Relative, in the tail probability. The second holds where the density cannot mend a tail.
FINE_ROUND_TRIP, ROUND_TRIP = 1e-11, 1e-7
LISTED_REACH, MOST_VALUES = 9.5, 200  # of a discrete input; with more it is as good as continuous
MOST_STEPS, NEGLIGIBLE = 100_000, 1e-65  # of one that a graph holds; the probability of one beyond

_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "norm": lambda loc, scale: own.Normal(mean=loc, std=scale),
    "lognorm": lambda s, loc, scale: own.LogNormal(log_mean=math.log(scale), log_std=s, loc=loc),
    "uniform": lambda loc, scale: own.Uniform(low=loc, high=loc + scale),
    "gumbel_r": lambda loc, scale: own.Gumbel(loc=loc, scale=scale),
    "gumbel_l": lambda loc, scale: own.Gumbel(loc=loc, scale=scale, smallest=True),
    "weibull_min": lambda c, loc, scale: own.Weibull(shape=c, scale=scale, loc=loc),
    "rayleigh": lambda loc, scale: own.Weibull(shape=2, scale=scale * math.sqrt(2), loc=loc),
    "expon": lambda loc, scale: own.Exponential(scale=scale, loc=loc),
    "invweibull": lambda c, loc, scale: own.Frechet(shape=c, scale=scale, loc=loc),
    "triang": lambda c, loc, scale: own.Triangular(low=loc, mode=loc + c * scale, high=loc + scale),
    "beta": lambda a, b, loc, scale: Beta(a=a, b=b, low=loc, high=loc + scale),
    "gamma": lambda a, loc, scale: Gamma(shape=a, scale=scale, loc=loc),
    "t": lambda df, loc, scale: (
        StudentT(df=df, loc=loc, scale=scale) if df < math.inf else own.Normal(mean=loc, std=scale)
    ),
    "halfnorm": lambda loc, scale: own.TruncatedNormal(loc=loc, scale=scale, low=loc),
    "truncnorm": lambda a, b, loc, scale: own.TruncatedNormal(
        loc=loc, scale=scale, low=loc + a * scale, high=loc + b * scale
    ),
}


def is_scipy(value: Any) -> bool:
    return hasattr(value, "support") and (hasattr(value, "ppf") or hasattr(value, "icdf"))


def _is_discrete(frozen: Any) -> bool:
    """SciPy's newer distributions all have both `pdf` and `pmf`, though a transformed one cannot
    give its `pmf`. A discrete one has an infinite density at its values."""
    if not hasattr(frozen, "pmf"):
        return False
    median = frozen.median()
    may_be = not hasattr(frozen, "pdf") or np.isinf(frozen.pdf(median))
    return bool(may_be and frozen.pmf(median) > 0)


def convert(name: str, frozen: Any) -> Distribution:
    import scipy.stats

    try:
        ends = np.array(frozen.support(), dtype=float)
    except TypeError as error:
        raise InputError(
            f"Input {name!r} needs its parameters, as in gamma(2, scale=3)."
        ) from error
    if ends.shape != (2,):
        raise InputError(f"Input {name!r} has arrays for parameters. Give each input its own.")
    family = getattr(frozen, "dist", None)
    if np.isnan(ends).any():
        given = f" {frozen.args} {frozen.kwds}" if family else ""
        raise InputError(f"Input {name!r} has impossible parameters{given}.")
    if (
        family
        and family.name in _FAMILIES
        and type(family) is type(getattr(scipy.stats, family.name))
    ):
        order = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        settings = {"loc": 0.0, "scale": 1.0, **dict(zip(order, frozen.args, strict=False))}
        return _FAMILIES[family.name](**settings | frozen.kwds)
    if isinstance(family or frozen, scipy.stats.rv_histogram):
        return Histogram(name, frozen)
    if _is_discrete(frozen) and (listed := _listed(frozen)):
        return Discrete(name, frozen, *listed)
    return ScipyMarginal(name, frozen)


def _listed(frozen: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """A discrete distribution's values and their probabilities. None if there are too many."""
    (low, high), middle = frozen.support(), frozen.median()
    if (own := getattr(getattr(frozen, "dist", frozen), "xk", None)) is not None:  # of rv_discrete
        return own + (low - own[0]), getattr(frozen, "dist", frozen).pk
    reach = high - low if high - low < MOST_STEPS else 32
    while reach < MOST_STEPS:
        values = np.arange(max(low, middle - reach), min(high, middle + reach) + 1)
        with np.errstate(all="ignore"):
            masses = frozen.pmf(values)
        if all(values[k] == (low, high)[k] or masses[k] < NEGLIGIBLE for k in (0, -1)):
            return (values, masses) if abs(masses.sum() - 1) < ROUND_TRIP else None
        reach *= 2
    return None


class ScipyMarginal(Distribution):
    """A graph holds a table of it, if it is continuous and SciPy's quantiles are smooth."""

    has_closed_form = False
    _takes_formulas = False

    def __init__(self, name: str, frozen: Any) -> None:
        self.frozen = frozen
        self.name = name

    @cached_property
    def _tails(self) -> "tuple[_Tail, _Tail]":
        return _Tail(self.name, self.frozen, -1), _Tail(self.name, self.frozen, 1)

    @cached_property
    def _table(self) -> QuantileTable | None:
        if _is_discrete(self.frozen):
            return None
        return QuantileTable.fitted(self.from_normal, *map(float, self.frozen.support()))

    def expression(self, u: Expr) -> Expr:
        if not self._table:
            raise Untraceable("no table fits it")
        return self._table(u)

    def from_normal(self, u: Any) -> np.ndarray:
        u = np.asarray(u, dtype=float)
        x = np.empty_like(u)
        upper = u > 0
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            x[~upper], x[upper] = -self._tails[0](-u[~upper]), self._tails[1](u[upper])
        return x

    def __repr__(self) -> str:
        if not hasattr(self.frozen, "kwds"):
            return repr(self.frozen)
        given = [*map(repr, self.frozen.args), *(f"{k}={v!r}" for k, v in self.frozen.kwds.items())]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(given)})"


class Discrete(ScipyMarginal):
    """A staircase in the normal. Each half is summed from its own end."""

    has_closed_form = True
    from_normal = Distribution.from_normal

    def __init__(self, name: str, frozen: Any, values: np.ndarray, masses: np.ndarray) -> None:
        super().__init__(name, frozen)
        self._values, self._masses = values[masses > 0], masses[masses > 0] / masses.sum()

    def _normals(self, share: float) -> np.ndarray:
        """For each value, where this share of its own probability lies below."""
        from scipy.special import ndtri

        masses = self._masses
        below = np.r_[0, np.cumsum(masses[:-1])] + share * masses
        above = np.r_[np.cumsum(masses[:0:-1])[::-1], 0] + (1 - share) * masses
        return np.where(below < above, 1, -1) * ndtri(np.minimum(below, above))

    @cached_property
    def _stairs(self) -> Table:
        return Table(np.nextafter(self._normals(0), np.inf), 0.0, 1.0, self._values[:, None] * 1.0)

    def expression(self, u: Expr) -> Expr:
        return self._stairs(u)

    def values(self) -> list[tuple[float, float]]:
        """The probability of each value, and a normal that gives it. Empty unless they are few."""
        is_reached = (self._normals(0) < LISTED_REACH) & (self._normals(1) > -LISTED_REACH)
        pairs = zip(
            self._masses[is_reached].tolist(), self._normals(0.5)[is_reached].tolist(), strict=True
        )
        return list(pairs) if is_reached.sum() <= MOST_VALUES else []


class Histogram(ScipyMarginal):
    """Its quantile is straight within each bin. Each half is summed from its own end, so that a
    nearly empty bin keeps its probability."""

    has_closed_form = True
    from_normal = Distribution.from_normal

    @cached_property
    def _halves(self) -> tuple[Table, Table]:
        """The value with a given probability below it, and with one above it."""
        unscaled = getattr(self.frozen, "dist", self.frozen)._hbins
        edges = np.interp(unscaled, unscaled[[0, -1]], self.frozen.support())
        masses = self.frozen.pdf(edges[:-1] / 2 + edges[1:] / 2) * np.diff(edges)

        def from_first(edges: np.ndarray, masses: np.ndarray) -> Table:
            before = np.r_[0.0, np.cumsum(masses)]
            bins = np.flatnonzero(np.diff(before) > 0)
            lines = np.column_stack([np.diff(edges)[bins], edges[bins]])
            return Table(before[bins], before[bins], 1 / np.diff(before)[bins], lines)

        return from_first(edges, masses), from_first(edges[::-1], masses[::-1])

    def expression(self, u: Expr) -> Expr:
        below, above = self._halves
        return select(u, above(apply("ndtr", -u)), below(apply("ndtr", u)))


class _Tail:
    """One half of a distribution, mirrored if need be so that it is the upper one."""

    def __init__(self, name: str, frozen: Any, sign: int) -> None:
        classic = hasattr(frozen, "ppf")
        methods = {1: ("isf", "sf") if classic else ("iccdf", "ccdf")}
        methods[-1] = ("ppf" if classic else "icdf", "cdf")
        quantile, mass = (getattr(frozen, method) for method in methods[sign])
        self._name, self._sign, self._frozen = name, sign, frozen
        self._quantile: ArrayFunction = lambda q: sign * quantile(q)
        self._mass: ArrayFunction = lambda x: mass(sign * x)
        self._end = sign * float(frozen.support()[sign > 0])
        self._discrete = _is_discrete(frozen)
        self._trusted = 3.0  # SciPy's quantiles pass the round trip up to here
        self._broken, self._tolerance = False, FINE_ROUND_TRIP

    def __call__(self, u: np.ndarray) -> np.ndarray:
        from scipy.special import ndtr

        u = np.minimum(u, REACH)
        while not self._broken and self._trusted < u.max(initial=0.0):
            self._broken = not self._round_trip(ndtr(-self._trusted - np.array([0.37, 0.71, 1.0])))
            self._trusted += not self._broken
            if self._broken and self._tolerance < ROUND_TRIP and not self._mends():
                self._broken, self._tolerance = False, ROUND_TRIP
        x = np.empty_like(u)
        far = u > self._trusted
        x[~far] = self._quantile(ndtr(-u[~far]))
        if far.any():
            x[far] = self._rebuilt(u[far])
        if np.isnan(x).any():
            raise self._refusal(u[np.isnan(x)].min())
        return x

    def _mends(self) -> bool:
        try:
            if not self._discrete and np.isfinite(self._rebuilt(np.array([LISTED_REACH]))).all():
                return True
        except (InputError, IndexError, ValueError):
            return False
        vars(self).pop("_rebuilt", None)
        return False

    def _round_trip(self, q: np.ndarray) -> bool:
        try:
            x = self._quantile(q)
        except (ValueError, RuntimeError, OverflowError):  # its root finder gave up
            return False
        step = 1.0 if self._discrete else 4 * np.abs(np.spacing(x))
        most, least = self._mass(x - step), self._mass(x + step)
        slack = q * self._tolerance
        return bool(((least <= q + slack) & (q - slack <= most)).all())

    def _refusal(self, u: float) -> InputError:
        return InputError(
            f"SciPy cannot give input {self._name!r} at {self._sign * u:.3g} sigma: its quantile "
            "fails the round trip there, and its density does not mend that. Use another family."
        )

    def _by_summing(self) -> ArrayFunction:
        """The same for whole numbers, from their probabilities added up from the far end."""
        from scipy.special import log_ndtr, ndtr

        start = self._quantile(ndtr(-np.array([self._trusted])))[0]
        for count in 10 ** np.arange(2, 7):
            values = start + np.arange(count)
            logs = self._frozen.logpmf(self._sign * values)
            if logs[-1] < -740:
                beyond = np.logaddexp.accumulate(logs[::-1])[::-1][1:]
                return lambda u: values[np.searchsorted(-beyond, -log_ndtr(-u))]
        raise self._refusal(self._trusted)

    @cached_property
    def _rebuilt(self) -> ArrayFunction:
        """The quantile beyond the trusted range, from the density integrated from the far end."""
        from scipy.interpolate import make_interp_spline
        from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

        if self._discrete:
            return self._by_summing()
        inner, start = self._quantile(ndtr(-self._trusted + np.array([0.5, 0.0])))
        bounded = math.isfinite(self._end)
        width = self._end - start if bounded else start - inner

        def position(t: np.ndarray) -> np.ndarray:
            return self._end - width * np.exp(-t) if bounded else start + width * np.expm1(t)

        def log_density(t: np.ndarray) -> np.ndarray:
            values = self._frozen.logpdf(self._sign * position(t)) + (-t if bounded else t)
            return np.nan_to_num(
                values + np.log(width), nan=-np.inf, neginf=-np.inf, posinf=-np.inf
            )

        scan = np.geomspace(1e-2, 600, 300)
        edges = np.linspace(
            0, scan[np.argmin(np.append(log_density(scan)[:-1] > -740, False))], 4001
        )
        nodes, weights = np.polynomial.legendre.leggauss(8)
        half = edges[1] / 2
        panels = logsumexp(
            log_density(edges[:-1, None] + half * (1 + nodes)), b=half * weights, axis=1
        )
        log_mass = np.logaddexp.accumulate(panels[::-1])[::-1]
        if not abs(log_mass[0] - log_ndtr(-self._trusted)) < 100 * ROUND_TRIP:
            raise self._refusal(self._trusted)
        # The mass beyond the last panel is unknown, so stay well inside it.
        usable = np.isfinite(panels) & (log_mass > panels[np.isfinite(panels)][-1] + 20)
        sigmas = -ndtri_exp(log_mass[usable])
        spline = make_interp_spline(sigmas, edges[:-1][usable], k=7)
        beyond = self._end if bounded else np.nan
        return lambda u: np.where(u <= sigmas[-1], position(spline(u)), beyond)
