"""The conditional distributions of a vine's pairs, on normal scores, so that both tails keep their digits.

pyvinecopulib works on uniforms, which it clips at 1e-10. For a family with no closed form
it is used in the middle, where it is faster.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp, stdtr, stdtrit

from fastrare.backends.cpu import Kernel
from fastrare.graph.nodes import Expr, Graph
from fastrare.inputs.closed_pairs import FAMILIES

MIDDLE = 3.0  # in sigma: within this, the library's absolute errors do not show
CLIPPED = 6.0  # and beyond this, its clipping does
FARTHEST = 37.0
SMALL_LOG = -36.0  # below it, 1 + exp(x) is 1
SHORT_STEP = 1e-4  # in log s: a shorter difference is taken from the slope

Array = np.ndarray
Conditioner = Callable[[Array, Array], Array]  # of one score, given the other


def _log_one_minus(log_x: Array) -> Array:
    """log(1 − x)"""
    return np.where(log_x > -math.log(2), np.log(-np.expm1(log_x)), np.log1p(-np.exp(log_x)))


def _log_hazard(log_x: Array) -> Array:
    """log(−log(1 − x))"""
    return np.where(log_x < SMALL_LOG, log_x, np.log(-_log_one_minus(log_x)))


def _log_chance(log_x: Array) -> Array:
    """log(1 − exp(−x))"""
    return np.where(log_x < SMALL_LOG, log_x, _log_one_minus(-np.exp(log_x)))


def _log_expm1(log_x: Array) -> Array:
    """log(exp(x) − 1)"""
    return np.exp(log_x) + _log_chance(log_x)


def _log_log1p(log_x: Array) -> Array:
    """log(log(1 + x))"""
    return np.where(log_x < SMALL_LOG, log_x, np.log(np.logaddexp(0, log_x)))


@dataclass(frozen=True)
class _Archimedean:
    """C(u, v) = ψ(φ(u) + φ(v)), so P(U ≤ u | v) = ψ′(φ(u) + φ(v)) / ψ′(φ(v))."""

    log_generator: Callable[[Array], Array]  # log φ, of a normal score
    log_slope: Callable[[Array], Array]  # log(−ψ′(s)) less a constant, of log s

    def score(self, z: Array, given: Array) -> Array:
        start = self.log_generator(given)
        step = np.logaddexp(0, self.log_generator(z) - start)
        used = np.maximum(step, SHORT_STEP)
        start = start - (used - step) / 2
        log_below = (self.log_slope(start + used) - self.log_slope(start)) * (step / used)
        return ndtri_exp(np.clip(log_below, -1e6, -1e-305))

    def inverse(self, w: Array, given: Array) -> Array:
        def excess(z: Array, w: Array, given: Array) -> Array:
            return self.score(z, given) - w

        root = find_root(
            excess, (-FARTHEST, FARTHEST), args=(w, given), tolerances={"xatol": 1e-12}
        )
        return np.where(root.success, root.x, np.where(root.f_bracket[1] < 0, FARTHEST, -FARTHEST))


def _bb1(theta: float, delta: float) -> _Archimedean:
    return _Archimedean(
        lambda z: delta * _log_expm1(np.log(-theta * log_ndtr(z))),
        lambda s: (1 / delta - 1) * s - (1 + 1 / theta) * np.logaddexp(0, s / delta),
    )


def _bb6(theta: float, delta: float) -> _Archimedean:
    return _Archimedean(
        lambda z: delta * _log_hazard(theta * log_ndtr(-z)),
        lambda s: (
            (1 / delta - 1) * s + (1 / theta - 1) * _log_chance(s / delta) - np.exp(s / delta)
        ),
    )


def _bb7(theta: float, delta: float) -> _Archimedean:
    return _Archimedean(
        lambda z: _log_expm1(math.log(delta) + _log_hazard(theta * log_ndtr(-z))),
        lambda s: (
            (1 / theta - 1) * _log_chance(_log_log1p(s) - math.log(delta))
            - (1 + 1 / delta) * np.logaddexp(0, s)
        ),
    )


def _bb8(theta: float, delta: float) -> _Archimedean:
    """φ = −log((1 − exp(−r)) / (1 − exp(−R))), where r rises with u from 0 to R."""
    if delta == 1:
        return _bb6(theta, 1.0)
    whole = -theta * math.log1p(-delta)
    log_odds = whole + math.log(-math.expm1(-whole))

    def log_generator(z: Array) -> Array:
        log_share = _log_one_minus(theta * np.log1p(-delta * ndtr(z))) - (log_odds - whole)
        log_rest = _log_expm1(np.log(theta * np.log1p(delta * ndtr(-z) / (1 - delta)))) - log_odds
        return np.where(log_share < log_rest, np.log(-log_share), _log_hazard(log_rest))

    def log_slope(s: Array) -> Array:
        return (1 / theta - 1) * np.logaddexp(0, log_odds + _log_chance(s)) - np.exp(s)

    return _Archimedean(log_generator, log_slope)


@dataclass(frozen=True)
class _Student:
    """Student's copula of a pair."""

    rho: float
    df: float

    def _to_t(self, z: Array, df: float) -> Array:
        return np.sign(z) * np.abs(stdtrit(df, ndtr(-np.abs(z))))

    def _to_score(self, t: Array, df: float) -> Array:
        return -np.sign(t) * ndtri(stdtr(df, -np.abs(t)))

    def _centre_and_width(self, given: Array) -> tuple[Array, Any]:
        t, width = self._to_t(given, self.df), math.sqrt(1 - self.rho**2)
        return self.rho * t, width * np.hypot(math.sqrt(self.df), t) / math.sqrt(self.df + 1)

    def score(self, z: Array, given: Array) -> Array:
        centre, width = self._centre_and_width(given)
        return self._to_score((self._to_t(z, self.df) - centre) / width, self.df + 1)

    def inverse(self, w: Array, given: Array) -> Array:
        centre, width = self._centre_and_width(given)
        return self._to_score(centre + width * self._to_t(w, self.df + 1), self.df)


_FAMILIES: dict[str, Callable[..., _Archimedean | _Student]] = {
    "student": _Student,
    "joe": lambda theta: _bb6(theta, 1.0),
    "bb1": _bb1,
    "bb6": _bb6,
    "bb7": _bb7,
    "bb8": _bb8,
}
_SIGNS = {0: (1, 1), 90: (-1, 1), 180: (-1, -1), 270: (1, -1)}  # of the two scores, by rotation


class Pair:
    """One `pyvinecopulib.Bicop`. `which` is 0 for its first variable and 1 for its second."""

    def __init__(self, bicop: Any) -> None:
        self._bicop, family = bicop, bicop.family.name
        parameters = np.ravel(bicop.parameters).tolist()
        self._signs = _SIGNS[bicop.rotation]
        if family == "frank" and parameters[0] < 0:
            self._signs, parameters = _SIGNS[90], [-parameters[0]]
        if family in ("frank", "bb1") and abs(parameters[0]) < 1e-9:  # their limits there
            family, parameters = ("indep", []) if family == "frank" else ("gumbel", parameters[1:])
        self._own: Any = _FAMILIES[family](*parameters) if family in _FAMILIES else None
        self.closed = FAMILIES[family](*parameters) if family in FAMILIES else None
        self.is_linear, self.links = family in ("indep", "gaussian"), family != "indep"
        self.is_clipped = not (self._own or self.closed)

    def expression(self, which: int, is_inverse: bool, z: Expr, given: Expr) -> Expr:
        """As `values`, in a graph, of a pair that is `closed`."""
        assert self.closed
        sign, other_sign = self._signs[which], self._signs[1 - which]
        step = self.closed.inverse if is_inverse else self.closed.score
        return sign * step(sign * z, other_sign * given)

    @cached_property
    def _kernels(self) -> dict[tuple[int, bool], Kernel]:
        graph = Graph()
        return {
            key: Kernel(graph, [self.expression(*key, graph.input(0), graph.input(1))])
            for key in product((0, 1), (False, True))
        }

    def values(self, which: int, is_inverse: bool, z: Array, given: Array) -> Array:
        """Φ⁻¹ of the probability below `z`, for variable `which` given the other; or its inverse."""
        if self.closed:
            return self._kernels[which, is_inverse](np.column_stack([z, given]))[:, 0]
        library = getattr(self._bicop, f"{'hinv' if is_inverse else 'hfunc'}{2 - which}")
        own = self._own and (self._own.inverse if is_inverse else self._own.score)
        return self._applied(library, own, which, z, given)

    def _applied(
        self, library: Any, own: Conditioner | None, which: int, z: Array, given: Array
    ) -> Array:
        found, far = np.empty(len(z)), np.ones(len(z), bool)
        if len(z) and not isinstance(self._own, _Student):
            uniforms = ndtr(np.column_stack([given, z] if which else [z, given]))
            found = ndtri(np.clip(library(uniforms), 1e-16, 1 - 1e-16))
            far = ~(np.abs([z, given, found]).max(axis=0) <= MIDDLE)
        if own and far.any():
            sign, other_sign = self._signs[which], self._signs[1 - which]
            z, given = (np.clip(each[far], -FARTHEST, FARTHEST) for each in (z, given))
            with np.errstate(all="ignore"):
                found[far] = sign * own(sign * z, other_sign * given)
        return found
