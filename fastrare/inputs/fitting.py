"""A distribution from data: SciPy's best fit, or the predictive one, which counts the doubt about it.

Each family is a location and a scale, of the value or of its logarithm. With a flat prior on the
location and on the scale's logarithm, a predictive quantile is passed with just its probability, as
in EN 1990 Annex D. The posterior is summed on a grid, unless it gives Student's t.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp, ndtri_exp

from fastrare.base.errors import InputError, unknown
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr
from fastrare.graph.table import Table
from fastrare.inputs.distributions import Exponential, Frechet, Gumbel, LogNormal, Normal, Weibull
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.specimens import Specimens
from fastrare.inputs.tabulated import Gamma, StudentT

STEP, LOCATIONS = 0.5, 22  # of the grid, in posterior deviations; and its steps to either side
NEGLIGIBLE, MOST_SCALES = (
    55.0,
    400,
)  # a fall of the log posterior; and the grid's rows to either side
SCORES = np.linspace(-12, 12, 4801)  # at which a predictive quantile is tabulated
PLACES = 500  # at which its probability is summed
LARGEST_LOG = 700.0


@dataclass(frozen=True)
class Family:
    """`standard` gives the SciPy family of (y − location) / scale, and its shapes, at some scales."""

    standard: Callable[[Any], tuple[Any, ...]]
    is_of_logarithm: bool
    best: Callable[[float, float], Distribution]  # from the location and the scale
    scale: float | None = None  # if it is known


def _plain(family: Any) -> Callable[[Any], tuple[Any, ...]]:
    return lambda scale: (family,)


def _log_gamma(scale: Any) -> tuple[Any, ...]:
    return stats.loggamma, scale**-2, 2 * np.log(scale) / scale, 1 / scale


FAMILIES = {
    "normal": Family(_plain(stats.norm), False, lambda m, s: Normal(mean=m, std=s)),
    "lognormal": Family(_plain(stats.norm), True, lambda m, s: LogNormal(log_mean=m, log_std=s)),
    "weibull": Family(_plain(stats.gumbel_l), True, lambda m, s: Weibull(shape=1 / s, scale=math.exp(m))),
    "gumbel": Family(_plain(stats.gumbel_r), False, lambda m, s: Gumbel(loc=m, scale=s)),
    "gumbel_min": Family(_plain(stats.gumbel_l), False, lambda m, s: Gumbel(loc=m, scale=s, smallest=True)),
    "frechet": Family(_plain(stats.gumbel_r), True, lambda m, s: Frechet(shape=1 / s, scale=math.exp(m))),
    "gamma": Family(_log_gamma, True, lambda m, s: Gamma(mean=math.exp(m), cov=s)),
    "exponential": Family(_plain(stats.gumbel_l), True, lambda m, s: Exponential(mean=math.exp(m)), 1.0),
}  # fmt: skip


class Exponentiated(Distribution):
    """A value whose logarithm has this distribution."""

    has_closed_form = _takes_formulas = False

    def __init__(self, logarithm: Distribution) -> None:
        self.logarithm = logarithm

    def expression(self, u: Expr) -> Expr:
        return fn.exp(fn.minimum(self.logarithm.expression(u), LARGEST_LOG))

    def from_normal(self, u: Any) -> np.ndarray:
        return np.exp(np.minimum(self.logarithm.from_normal(u), LARGEST_LOG))


class Predictive(Distribution):
    """`location` + `scale` × sinh of a table over `SCORES`."""

    has_closed_form = _takes_formulas = False

    def __init__(self, family: str, location: float, scale: float, table: np.ndarray) -> None:
        self.family, self.location, self.scale, self._table = family, location, scale, table

    def expression(self, u: Expr) -> Expr:
        own = Table.of_lines(SCORES, self._table)(u)
        return self.location + self.scale / 2 * (fn.exp(own) - fn.exp(-own))

    def from_normal(self, u: Any) -> np.ndarray:
        return self.location + self.scale * np.sinh(np.interp(u, SCORES, self._table))


class Fit:
    """One family on some specimens. `cov` is the coefficient of variation, if that is known."""

    def __init__(self, specimens: Specimens, name: str, cov: float | None = None) -> None:
        if name not in FAMILIES:
            raise unknown("family", name, FAMILIES)
        self.name, self._family = name, FAMILIES[name]
        if self._family.is_of_logarithm and not specimens.is_positive:
            raise InputError(
                f"A {name} has positive values only, and one is {specimens.high.min():g}."
            )
        if cov and name not in ("normal", "lognormal"):
            raise InputError("A known cov is for the normal and the lognormal.")
        self._specimens = specimens
        self._y = specimens.logarithms() if self._family.is_of_logarithm else specimens
        self._known_scale = self._family.scale
        if cov:
            self._known_scale = (
                cov * abs(self._y.exact.mean()) if name == "normal" else math.log1p(cov**2) ** 0.5
            )
        self.location, self.scale = self._most_likely()

    def _most_likely(self) -> tuple[float, float]:
        centre, unit = float(self._y.exact.mean()), self._known_scale or float(self._y.exact.std())
        if self.name == "gamma":
            data = Specimens(self._specimens.low.clip(0), self._specimens.high).standardised(
                0, math.exp(centre)
            )
            shape, _, scale = stats.gamma.fit(data.for_scipy(), unit**-2, floc=0, scale=unit**2)
            return centre + math.log(shape * scale), float(shape**-0.5)
        data, fixed = self._y.standardised(centre, unit), {"fscale": 1} if self._known_scale else {}
        location, scale = self._family.standard(1.0)[0].fit(data.for_scipy(), **fixed)
        return float(centre + unit * location), float(unit * scale)

    def _log_likelihood(self, locations: Any, scale: float) -> np.ndarray:
        (family, *shapes), y = self._family.standard(scale), self._y
        is_exact, found = y.low == y.high, []
        for part in np.array_split(
            np.atleast_1d(locations), np.size(locations) * len(y.low) // 2**22 + 1
        ):
            low, high = ((end - part[:, None]) / scale for end in (y.low, y.high))
            with np.errstate(all="ignore"):
                own = family.logpdf(low[:, is_exact], *shapes).sum(
                    axis=1
                ) - is_exact.sum() * math.log(scale)
                if not is_exact.all():
                    low, high = low[:, ~is_exact], high[:, ~is_exact]
                    below = family.cdf(high, *shapes) - family.cdf(low, *shapes)
                    own += np.log(
                        np.where(low > 0, family.sf(low, *shapes) - family.sf(high, *shapes), below)
                    ).sum(axis=1)
            found.append(own)
        return np.nan_to_num(np.concatenate(found), nan=-1e100, neginf=-1e100)

    @property
    def aic(self) -> float:
        """Akaike's criterion, on the values themselves. The least is the best."""
        stretch = float(self._y.exact.sum()) * self._family.is_of_logarithm
        own = float(self._log_likelihood(self.location, self.scale)[0]) - stretch
        return 2 * (1 if self._known_scale else 2) - 2 * own

    @property
    def best(self) -> Distribution:
        return self._family.best(self.location, self.scale)

    @cached_property
    def predictive(self) -> Distribution:
        y, count, own = self._y.exact, len(self._y.low), None
        if self._family.standard(1.0)[0] is stats.norm and len(y) == count:
            mean, spread = (
                float(y.mean()),
                (self._known_scale or float(y.std(ddof=1))) * math.sqrt(1 + 1 / count),
            )
            own = (
                Normal(mean=mean, std=spread)
                if self._known_scale
                else StudentT(df=count - 1, loc=mean, scale=spread)
            )
        found: Distribution = own or Predictive(self.name, self.location, self.scale, self._table())
        return Exponentiated(found) if self._family.is_of_logarithm else found

    def _rows(self, sign: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Locations, scales and log weights, from the best scale outward."""
        deviation, peak = (
            len(self._y.exact) ** -0.5,
            self._log_likelihood(self.location, self.scale)[0],
        )
        centre = self.location
        for row in itertools.islice(itertools.count(sign < 0), MOST_SCALES):
            scale = self.scale * math.exp(sign * row * STEP * deviation * 0.6)
            centre = self._likeliest_location(centre, scale)
            locations = centre + scale * deviation * STEP * np.arange(-LOCATIONS, LOCATIONS + 1)
            logs = self._log_likelihood(locations, scale) - peak + math.log(scale / self.scale)
            if logs.max() < -NEGLIGIBLE or (self._known_scale and row):
                return
            yield locations, np.full(len(logs), scale), logs

    def _likeliest_location(self, near: float, scale: float) -> float:
        def misfit(step: float) -> float:
            return -float(self._log_likelihood(near + scale * step, scale)[0])

        options = {"xatol": 0.5 * len(self._y.exact) ** -0.5}
        return near + scale * float(minimize_scalar(misfit, bounds=(-3, 3), options=options).x)

    def _table(self) -> np.ndarray:
        locations, scales, logs = map(
            np.concatenate, zip(*self._rows(1), *self._rows(-1), strict=True)
        )
        kept = logs > logs.max() - NEGLIGIBLE
        locations, scales, logs = locations[kept], scales[kept], logs[kept] - logsumexp(logs[kept])
        family, *shapes = self._family.standard(scales)
        reach = math.asinh(100 * scales.max() / self.scale)
        places = reach * np.sinh(2 * np.linspace(-1, 1, PLACES)) / math.sinh(2)
        t = (self.location + self.scale * np.sinh(places)[:, None] - locations) / scales
        with np.errstate(all="ignore"):
            below, above = (
                np.log(tail(t, *shapes) @ np.exp(logs)) for tail in (family.cdf, family.sf)
            )
            scores = np.where(below < above, ndtri_exp(below), -ndtri_exp(above))
        rising = np.isfinite(scores) & (np.diff(scores.clip(-50, 50), prepend=-99) > 1e-9)
        scores, places = scores[rising], places[rising]
        return PchipInterpolator(scores, places)(SCORES.clip(scores[0], scores[-1]))
