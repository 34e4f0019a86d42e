"""The NumPy functions along an axis, and the products, that can be traced."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastrare.graph import dtypes, ufuncs
from fastrare.graph.array_functions import on_one, reshape, traces
from fastrare.graph.nodes import Node, Untraceable
from fastrare.graph.tracer import (
    FUNCTIONS,
    MIXES_POINTS,
    Tracer,
    cast,
    checked,
    decided,
    lift,
    rearranged,
    truth,
)


def _own_axes(a: Tracer, axis: Any) -> tuple[int, ...]:
    axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
    if a.axis is not None and a.axis + a.ndim in axes:
        raise Untraceable(MIXES_POINTS)
    return axes


def _steps(name: str, a: Any, dtype: Any) -> tuple[np.ufunc, Tracer]:
    """The step of a reduction, and its operand with the type that the result will have."""
    a = lift(a)
    real = getattr(np, name).reduce(np.ones(1, a.dtype), dtype=dtype)
    if dtype is not None or real.dtype != a.dtype:
        a = cast(a, real.dtype)
    name = ufuncs.ON_TRUTH.get(name, name) if a.boolean and name in ("add", "multiply") else name
    if name in dtypes.ON_INTEGERS and a.settled().dtype.kind in "iu":
        return np.frompyfunc(dtypes.ON_INTEGERS[name], 2, 1), a
    return np.frompyfunc(ufuncs.UFUNCS[name], 2, 1), a


class _OverBatch:
    """`any` or `all` of a whole batch. It may only steer an `if`, and then stands for one point."""

    def __init__(self, test: Any) -> None:
        self._test = test

    def __bool__(self) -> bool:
        return decided(self._test)


class _CountOverBatch(_OverBatch):
    """How many elements of a whole batch are true. It may only be compared with 0."""

    def __gt__(self, other: Any) -> bool:
        if other != 0:
            raise Untraceable(MIXES_POINTS)
        return bool(self)

    def __eq__(self, other: object) -> bool:
        return not self > other


@traces("ufunc.reduce")
def _reduce(name: str, a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    is_count = name == "add" and lift(a).boolean
    step, a = _steps(name, a, dtype)
    is_over_batch = a.axis is not None and (axis is None or a.ndim == 1)
    if is_over_batch and name in ("logical_or", "logical_and"):
        return _OverBatch(step.reduce(a.items.ravel()))
    if is_over_batch and is_count:
        return _CountOverBatch(reduce(ufuncs.maximum, a.items.flat))
    axes, items = _own_axes(a, axis), a.items
    start: Any = {"add": {"initial": 0.0}, "multiply": {"initial": 1.0}}.get(name, {})
    for one_axis in axes:
        items = step.reduce(items, axis=one_axis, keepdims=True, **start)
    if keepdims:
        return checked(a.with_items(items, a.axis))
    batch = a.axis and a.axis + sum(one_axis - a.ndim > a.axis for one_axis in axes)
    return checked(a.with_items(items.squeeze(axes)[()], batch))


@traces("ufunc.accumulate")
def _accumulate(name: str, a: Any, axis: int | None = None, dtype: Any = None) -> Tracer:
    step, a = _steps(name, reshape(lift(a), -1) if axis is None else a, dtype)
    return checked(a.with_items(step.accumulate(a.items, axis=_own_axes(a, axis)[0]), a.axis))


for _name, _step in {
    "sum": "add", "prod": "multiply", "max": "maximum", "amax": "maximum", "min": "minimum",
    "amin": "minimum", "any": "logical_or", "all": "logical_and",
}.items():  # fmt: skip
    FUNCTIONS[_name] = partial(_reduce, _step)
FUNCTIONS |= {
    "cumsum": partial(_accumulate, "add"),
    "cumprod": partial(_accumulate, "multiply"),
    "count_nonzero": lambda a, axis=None: truth(a).sum(axis),
    "ptp": lambda a, axis=None: a.max(axis) - a.min(axis),
    "std": lambda a, *args, **options: np.sqrt(_var(a, *args, **options)),
}


def _length(a: Tracer, axis: Any) -> int:
    return math.prod(a.shape[one_axis] for one_axis in _own_axes(a, axis))


def _conjugate(a: Tracer) -> Any:
    return np.conjugate(a) if a.is_complex else a


def _squared_size(a: Any) -> Any:
    return (a * _conjugate(a)).real


@traces("trapezoid", "trapz")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return strips(y, x, dx, axis).sum(-1)


def strips(y: Any, x: Any, dx: Any, axis: int) -> Any:
    """The areas of the trapezoid rule, along the last axis."""
    y = on_one("moveaxis", y, axis, -1)
    if x is not None:
        dx = np.diff(lift(x) if lift(x).ndim == 1 else on_one("moveaxis", x, axis, -1))
    return dx * (y[..., 1:] + y[..., :-1]) / 2.0


@traces("unwrap")
def _unwrap(p: Any, *, axis: int = -1, period: float = 2 * math.pi) -> Any:
    p = on_one("moveaxis", p, axis, -1)
    turns = np.rint(np.diff(p) / period).cumsum(-1)
    return np.moveaxis(np.concatenate([p[..., :1], p[..., 1:] - period * turns], axis=-1), -1, axis)


@traces("mean")
def _mean(a: Tracer, axis: Any = None, *, keepdims: bool = False) -> Any:
    return a.sum(axis, keepdims=keepdims) / _length(a, axis)


@traces("var")
def _var(a: Tracer, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = _squared_size(a - _mean(a, axis, keepdims=True))
    return squares.sum(axis, keepdims=keepdims) / (_length(a, axis) - ddof)


@traces("average")
def _average(a: Tracer, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    return (a if axis is None else on_one("moveaxis", a, axis, -1)) @ weights / np.sum(weights)


@traces("sort")
def _sort(a: Tracer, axis: int = -1) -> Tracer:
    items = a.items.copy()
    rows = np.moveaxis(items, _own_axes(a, axis)[0], -1)
    for index in np.ndindex(rows.shape[:-1]):
        row = rows[index]
        unsorted = list(row)
        for end in range(1, len(row)):
            for i in range(end, 0, -1):
                # A NaN sorts last: the maximum keeps it, and the minimum must not.
                pair = row[i - 1], row[i]
                row[i - 1], row[i] = ufuncs.UFUNCS["fmin"](*pair), ufuncs.maximum(*pair)
        for place, item in enumerate(row if len(row) > 2 else ()):
            if isinstance(item, Node):
                item.graph.ranks[item.id] = tuple(map(item.graph.id, unsorted)), place
    return a.with_items(items, a.axis)


@traces("median")
def _median(a: Tracer, axis: int | None = None) -> Any:
    if axis is None:
        a, axis = reshape(a, -1), 0
    rows = on_one("moveaxis", _sort(a, axis), axis, 0)
    rows = rows + 0.0
    middle = (rows[(len(rows) - 1) // 2] + rows[len(rows) // 2]) / 2
    return np.minimum(middle, rows[-1])  # NaN if any is


@traces("norm")
def _norm(x: Tracer, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = lift(x) + 0.0
    if ord is not None and len(_own_axes(x, axis)) > 1 and ord != "fro":
        raise Untraceable("it takes a matrix norm")
    if ord in (None, 2, "fro"):
        return np.sqrt(_squared_size(x).sum(axis, keepdims=keepdims))
    if ord == 0:
        return truth(x).sum(axis, keepdims=keepdims) + 0.0
    if math.isinf(ord):
        return _reduce("maximum" if ord > 0 else "minimum", abs(x), axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


# Products


def _product(function: Callable[..., Any], *arrays: Any) -> Tracer:
    tracers = [lift(array) for array in arrays]
    if all(tracer.boolean for tracer in tracers):
        raise Untraceable("it multiplies boolean matrices")
    return checked(rearranged(function, tracers))


for _name in ("matmul", "dot", "inner", "outer", "kron", "cross"):
    FUNCTIONS[_name] = partial(_product, getattr(np, _name))


@traces("vecdot")
def _vecdot(a: Any, b: Any, axis: int = -1) -> Any:
    products = _conjugate(lift(a)) * b
    return products.sum(axis, products.dtype if products.boolean else None)


@traces("vdot")
def _vdot(a: Any, b: Any) -> Any:
    return _vecdot(lift(a).ravel(), lift(b).ravel())


@traces("tensordot")
def _tensordot(a: Any, b: Any, axes: Any = 2) -> Tracer:
    return _product(partial(np.tensordot, axes=axes), a, b)


@traces("einsum")
def _einsum(spec: str, *arrays: Any, optimize: Any = False) -> Tracer:
    return _product(partial(np.einsum, spec), *arrays)
