"""What SciPy's special functions, distributions, splines, solvers and quadratures are in a graph.

It is only imported once the user's code has imported SciPy.
"""

import math
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import integrate, interpolate, linalg, special, stats

from fastrare.graph import linear_algebra, reductions
from fastrare.graph.nodes import Untraceable
from fastrare.graph.tabulation import Curve, each_result
from fastrare.graph.tracer import BATCH, holds_tracer, lift

_LOG_ROOT_TAU = 0.5 * math.log(2 * math.pi)
_LANDMARKS = 1e-9, 1e-3, 0.5, 1 - 1e-3, 1 - 1e-9  # quantiles, so that no narrow peak is missed
# Of the standard normal.
_NORMAL: dict[str, Callable[[Any], Any]] = {
    "cdf": special.ndtr,
    "sf": lambda z: special.ndtr(-z),
    "logcdf": special.log_ndtr,
    "logsf": lambda z: special.log_ndtr(-z),
    "pdf": lambda z: np.exp(-0.5 * z * z - _LOG_ROOT_TAU),
    "logpdf": lambda z: -0.5 * z * z - _LOG_ROOT_TAU,
    "ppf": special.ndtri,
    "isf": lambda q: -special.ndtri(q),
}
_OF_COUNTS = "cdf", "sf", "logcdf", "logsf", "pmf", "logpmf"
_OF_VARIABLES = "cdf", "ccdf", "logcdf", "logccdf", "pdf", "logpdf", "icdf", "iccdf"
_MAKERS = "scipy.interpolate", "scipy.stats._new_distributions"  # of splines and of variables
_SPLINES = (
    interpolate.PPoly, interpolate.BPoly, interpolate.BSpline, interpolate.UnivariateSpline,
    interpolate.interp1d,
)  # fmt: skip


def _of_distribution(family: Any, method: str, x: Any, *args: Any, **options: Any) -> Any:
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, args, strict=False)) | options
    *shapes, loc, scale = (lift(given[name]) for name in names)
    if method in ("ppf", "isf"):
        value = _standard(family, method, lift(x), shapes) * scale + loc
    else:
        value = _standard(family, method, (lift(x) - loc) / scale, shapes)
        if method.endswith("pdf"):
            value = value / scale if method == "pdf" else value - np.log(scale)
    return np.where(scale > 0, value, math.nan)


def _standard(family: Any, method: str, z: Any, shapes: list[Any]) -> Any:
    """At location 0 and scale 1."""
    kind, name = type(family), f"scipy.stats.{family.name}.{method}"
    if kind is type(stats.norm):
        return _NORMAL[method](z)
    if kind is type(stats.lognorm):
        return np.where(shapes[0] > 0, _lognormal(method, z, shapes[0]), math.nan)
    if kind is type(stats.weibull_min) and method in _WEIBULL:
        return np.where(shapes[0] > 0, _WEIBULL[method](z, shapes[0]), math.nan)
    needed = {"ppf": "_ppf", "isf": "_ppf", "pdf": "_pdf", "logpdf": "_pdf"}.get(method, "_cdf")
    if getattr(kind, needed) is getattr(stats.rv_continuous, needed):
        raise Untraceable(f"it calls {name}, which SciPy finds by a slow numerical search")
    if method in ("ppf", "isf"):
        u = special.ndtri(z) * (1 if method == "ppf" else -1)
        # One that passes through 0 is only as precise there as next to it.
        is_signed = all(s.constant for s in shapes) and np.all(
            family.support(*map(np.asarray, shapes))[0] < 0
        )
        return Curve(name, partial(_quantile, family), least=float(is_signed))(u, *shapes)
    knots: list[float] = []
    if all(shape.constant and shape.size == 1 for shape in shapes):
        values = [float(shape.items.item()) for shape in shapes]
        knots += family.support(*values)
        if kind._ppf is not stats.rv_continuous._ppf:
            knots += family.ppf(_LANDMARKS, *values).tolist()
    return Curve(name, getattr(family, method), _apart(knots))(z, *shapes)


def _of_counts(family: Any, method: str, k: Any, *args: Any, **options: Any) -> Any:
    """A discrete distribution at a fixed count, as a function of a parameter that varies."""
    if not lift(k).constant:
        raise Untraceable(f"it calls scipy.stats.{family.name}.{method} at a count that varies")
    names = family.shapes.replace(",", " ").split()
    given = [*args, *(options.pop(name) for name in names[len(args) :])]
    return Curve(family.name, partial(getattr(family, method), **options))(k, *given)


def _apart(knots: list[float]) -> list[float]:
    """The finite ones, but for those that nearly meet an earlier one."""
    kept: list[float] = []
    for knot in filter(math.isfinite, knots):
        if not any(math.isclose(knot, other, rel_tol=1e-6, abs_tol=1e-6) for other in kept):
            kept.append(knot)
    return kept


def _quantile(family: Any, u: Any, *shapes: Any) -> Any:
    tail = special.ndtr(-np.abs(u))
    return np.where(u > 0, family.isf(tail, *shapes), family.ppf(tail, *shapes))


def _lognormal(method: str, z: Any, sigma: Any) -> Any:
    if method in ("ppf", "isf"):
        return np.exp(sigma * _NORMAL[method](z))
    value = _NORMAL[method](np.log(np.maximum(z, 0.0)) / sigma)
    if method == "pdf":
        return np.where(z <= 0, 0.0, value / (sigma * z))
    return np.where(z <= 0, -math.inf, value - np.log(sigma * z)) if method == "logpdf" else value


_WEIBULL: dict[str, Callable[[Any, Any], Any]] = {
    "cdf": lambda z, shape: -np.expm1(-(np.maximum(z, 0.0) ** shape)),
    "sf": lambda z, shape: np.exp(-(np.maximum(z, 0.0) ** shape)),
    "ppf": lambda q, shape: np.where(q < 0, math.nan, (-np.log1p(-q)) ** (1 / shape)),
    "isf": lambda q, shape: np.where(q > 1, math.nan, (-np.log(q)) ** (1 / shape)),
}


def _knots_and_degree(spline: Any) -> tuple[np.ndarray, int]:
    if isinstance(spline, interpolate.interp1d):
        if inner := getattr(spline, "_spline", None):
            return _knots_and_degree(inner)
        return np.union1d(spline.x, getattr(spline, "x_bds", [])), 1
    if isinstance(spline, interpolate.UnivariateSpline):
        knots = spline.get_knots()
        return np.unique(knots), len(spline.get_coeffs()) - len(knots) + 1
    if isinstance(spline, interpolate.BSpline):
        return np.unique(spline.t), spline.k
    return np.unique(spline.x), len(spline.c) - 1


def _of_spline(spline: Any, x: Any, *args: Any, **options: Any) -> Any:
    knots, degree = _knots_and_degree(spline)
    raises = getattr(spline, "bounds_error", False) or getattr(spline, "ext", 0) == 2

    def values(x: Any) -> Any:
        inside = np.clip(x, knots[0], knots[-1]) if raises else x
        y = np.array(spline(inside, *args, **options))
        if np.ndim(x):
            y = np.moveaxis(y, getattr(spline, "axis", 0), 0)
            y[inside != x] = math.nan
        return y

    shape = values(knots[:1]).shape[1:]
    if shape and getattr(spline, "axis", 0):
        raise Untraceable("its spline runs along an axis other than the first")
    curves = [
        Curve("its spline", partial(_part, values, index), knots, max(degree, 1))(x)
        for index in np.ndindex(shape)
    ]
    return np.stack(curves, axis=-1).reshape(curves[0].shape + shape)


def _part(values: Callable[[Any], Any], index: tuple[int, ...], x: Any) -> Any:
    return values(x)[(..., *index)]


def _splev(x: Any, tck: Any, der: int = 0, ext: int = 0) -> Any:
    if isinstance(tck, interpolate.BSpline):
        tck = tck.tck
    spline = interpolate.UnivariateSpline._from_tck(tck, ext)
    return _of_spline(spline, x, der)


def _of_surface(surface: Any, x: Any, y: Any, dx: int = 0, dy: int = 0) -> Any:
    """A sum of products: each B-spline in x, times the curve in y that it carries."""
    (x_knots, y_knots, factors), (x_degree, y_degree) = surface.tck, surface.degrees
    factors = factors.reshape(len(x_knots) - x_degree - 1, -1)
    bases = interpolate.BSpline(x_knots, np.eye(len(factors)), x_degree)
    curves = interpolate.BSpline(y_knots, factors.T, y_degree)
    x, y = np.clip(lift(x), x_knots[0], x_knots[-1]), np.clip(lift(y), y_knots[0], y_knots[-1])
    return (_of_spline(bases, x, dx) * _of_spline(curves, y, dy)).sum(-1)


def _on_surface(surface: Any, x: Any, y: Any, dx: int = 0, dy: int = 0, grid: bool = True) -> Any:
    if grid and (np.ndim(x) or np.ndim(y)):
        raise Untraceable("it evaluates a spline on a grid")
    return _of_surface(surface, x, y, dx, dy)[(None, None) if grid else ...]


def _solve(a: Any, b: Any, *, assume_a: Any = None, check_finite: bool = True) -> Any:
    return linear_algebra.solve(a, b)


def _cho_solve(factor: Any, b: Any, *, check_finite: bool = True) -> Any:
    triangle = np.tril(factor[0]) if factor[1] else np.triu(factor[0]).mT
    return linear_algebra.solve(triangle.mT, linear_algebra.solve(triangle, b))


def _solve_triangular(a: Any, b: Any, *, lower: bool = False, check_finite: bool = True) -> Any:
    return linear_algebra.solve(np.tril(a) if lower else np.triu(a), b)


def _cholesky(a: Any, lower: bool = False, *, check_finite: bool = True) -> Any:
    return linear_algebra.cholesky(a, upper=not lower)


def _cumulative_trapezoid(
    y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1, initial: Any = None
) -> Any:
    areas = reductions.strips(y, x, dx, axis).cumsum(-1)
    if initial is not None:
        areas = np.concatenate([np.zeros_like(areas[..., :1]), areas], axis=-1)
    return np.moveaxis(areas, -1, axis)


def _simpson(y: Any, x: Any = None, *, dx: Any = 1.0, axis: int = -1) -> Any:
    y = lift(y)
    y = np.moveaxis(y, axis, -1)
    if y.shape[-1] == BATCH:
        raise Untraceable("it integrates over the points of a batch")
    if x is not None:
        return y @ integrate.simpson(np.eye(y.shape[-1]), x=np.asarray(x))
    return y @ integrate.simpson(np.eye(y.shape[-1])) * dx


def _logsumexp(a: Any, axis: Any = None) -> Any:
    largest = np.max(lift(a), axis=axis, keepdims=True)
    return np.log(np.exp(lift(a) - largest).sum(axis)) + np.squeeze(largest, axis)


def _elementwise(function: Any, *args: Any, **options: Any) -> Any:
    return each_result(function.__name__, partial(function, **options), *args)


# The traced form of each function, by its id.
_FUNCTIONS: dict[int, Callable[..., Any]] = {
    id(linalg.solve): _solve,
    id(linalg.inv): linear_algebra.inv,
    id(linalg.det): linear_algebra.det,
    id(linalg.cholesky): _cholesky,
    id(linalg.cho_factor): lambda a, lower=False: (_cholesky(a, lower), lower),
    id(linalg.cho_solve): _cho_solve,
    id(linalg.lu_factor): lambda a: (a, None),
    id(linalg.lu_solve): lambda factors, b: linear_algebra.solve(factors[0], b),
    id(linalg.solve_triangular): _solve_triangular,
    id(linalg.norm): lambda a, *args, **options: np.linalg.norm(lift(a), *args, **options),
    id(integrate.trapezoid): lambda y, *args, **options: np.trapezoid(lift(y), *args, **options),
    id(integrate.cumulative_trapezoid): _cumulative_trapezoid,
    id(integrate.simpson): _simpson,
    id(interpolate.splev): _splev,
    id(special.logsumexp): _logsumexp,
}
for _name in (
    "jvp yvp ivp kvp spherical_jn spherical_yn spherical_in spherical_kn polygamma lambertw factorial"
).split():
    _FUNCTIONS[id(getattr(special, _name))] = partial(_elementwise, getattr(special, _name))


class _Traced:
    """Stands in for a SciPy object, whose `methods` have these forms once they meet a tracer."""

    def __init__(self, real: Any, methods: dict[str, Callable[..., Any]]) -> None:
        self._real, self._methods = real, methods

    def __getattr__(self, name: str) -> Any:
        real = self._real if name == "__call__" else getattr(self._real, name)
        if not callable(real):
            return real

        def method(*args: Any, **options: Any) -> Any:
            if name in self._methods and holds_tracer([*args, *options.values()]):
                return self._methods[name](*args, **options)
            return stand_in(real(*args, **options))

        return method

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self.__getattr__("__call__")(*args, **options)


def _frozen(family: Any, *args: Any, **options: Any) -> Any:
    def form(method: str, x: Any) -> Any:
        return _of_distribution(family, method, x, *args, **options)

    methods: dict[str, Callable[..., Any]] = {name: partial(form, name) for name in _NORMAL}
    if holds_tracer([*args, *options.values()]):
        return SimpleNamespace(**methods)
    return _Traced(family(*args, **options), methods)


def stand_in(value: Any) -> Any:
    """The value itself, if a graph has no form for it."""
    if id(value) in _FUNCTIONS:
        return _Traced(value, {"__call__": _FUNCTIONS[id(value)]})
    if isinstance(value, stats.rv_continuous):
        methods = {name: partial(_of_distribution, value, name) for name in _NORMAL}
        return _Traced(value, {**methods, "__call__": partial(_frozen, value)})
    if isinstance(getattr(value, "dist", None), stats.rv_continuous):
        return _frozen(value.dist, *value.args, **value.kwds)
    if isinstance(value, stats.rv_discrete):
        return _Traced(value, {name: partial(_of_counts, value, name) for name in _OF_COUNTS})
    if hasattr(value, "iccdf") and not isinstance(value, type):  # such as stats.Normal()
        knots = _apart([*value.support(), *value.icdf(np.array(_LANDMARKS))])
        curves = {name: Curve(name, getattr(value, name), knots) for name in _OF_VARIABLES}
        return _Traced(value, {**curves})
    if isinstance(value, _SPLINES):
        return _Traced(value, {"__call__": partial(_of_spline, value)})
    if isinstance(value, interpolate.BivariateSpline):
        forms = {"ev": partial(_of_surface, value), "__call__": partial(_on_surface, value)}
        return _Traced(value, {**forms})
    if callable(value) and str(getattr(value, "__module__", "")).startswith(_MAKERS):
        return _Traced(value, {})
    return value
