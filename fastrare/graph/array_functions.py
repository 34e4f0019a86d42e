"""The NumPy functions and array methods that can be traced, beyond ufuncs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastrare.graph import ufuncs
from fastrare.graph.nodes import Node, Untraceable, select
from fastrare.graph.tracer import (
    BATCH,
    FUNCTIONS,
    MIXES_POINTS,
    Tracer,
    call_ufunc,
    elementwise,
    lift,
    rearranged,
    truth,
)


def traces(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        FUNCTIONS.update(dict.fromkeys(names, function))
        return function

    return register


# Moving elements about


def _on_one(name: str, a: Any, /, *args: Any, **options: Any) -> Any:
    return rearranged(lambda array: getattr(np, name)(array, *args, **options), [lift(a)])


def _on_list(name: str, arrays: Any, /, *args: Any, **options: Any) -> Any:
    tracers = [lift(array) for array in arrays]
    return rearranged(lambda *items: getattr(np, name)(items, *args, **options), tracers)


for _name in (
    "swapaxes moveaxis expand_dims flip fliplr roll atleast_1d repeat tile take delete split "
    "array_split hsplit unstack diagonal trace copy diff"
).split():
    FUNCTIONS[_name] = partial(_on_one, _name)
for _name in ("stack", "concatenate", "hstack", "vstack", "dstack", "column_stack"):
    FUNCTIONS[_name] = partial(_on_list, _name)
FUNCTIONS |= {
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: a.size if axis is None else a.shape[axis],
    "real": lambda a: a,
    "atleast_2d": lambda a: a if a.ndim >= 2 else _reshape(a, 1, -1),
    "append": lambda a, b, axis=None: _on_list("concatenate", (a, b), axis=axis),
    "ravel": lambda a: _reshape(a, -1),
    "flatten": lambda a: _reshape(a, -1).copy(),
    "item": lambda a: _reshape(a, ()),
    "tolist": lambda a: [row.tolist() for row in a] if a.ndim else a,
}


@traces("transpose")
def _transpose(a: Tracer, *order: Any, axes: Any = None) -> Tracer:
    return _on_one("transpose", a, (order[0] if len(order) == 1 else order) or axes)


@traces("reshape")
def _reshape(a: Tracer, *sizes: Any, shape: Any = None) -> Tracer:
    wanted = shape if shape is not None else sizes[0] if len(sizes) == 1 else sizes
    new = list(np.broadcast_to(False, a.shape).reshape(wanted).shape)
    if a.axis is None:
        return Tracer(a.items.reshape(new), None, a.boolean)
    if BATCH not in new or math.prod(new[: new.index(BATCH)]) != math.prod(a.shape[: a.axis]):
        raise Untraceable(MIXES_POINTS)
    axis = new.index(BATCH) - len(new)
    new[axis] = 1
    return Tracer(a.items.reshape(new), axis, a.boolean)


@traces("squeeze")
def _squeeze(a: Tracer, axis: Any = None) -> Tracer:
    return _reshape(a, np.broadcast_to(False, a.shape).squeeze(axis).shape)


@traces("broadcast_to")
def _broadcast_to(a: Any, shape: Any) -> Tracer:
    return elementwise(lambda item, _: item, a, np.broadcast_to(0, shape), boolean=lift(a).boolean)


@traces("astype")
def astype(a: Tracer, dtype: Any, copy: bool = True) -> Tracer:
    kind = np.dtype(dtype)
    if kind == np.bool_:
        return truth(a).copy()
    if kind == np.float64 or (a.boolean and kind.kind in "if" and kind.itemsize >= 4):
        return Tracer(a.items.copy() if copy or a.boolean else a.items, a.axis)
    raise Untraceable(f"it converts its input to {kind}")


@traces("full_like")
def full_like(a: Any, fill_value: Any, dtype: Any = None) -> Tracer:
    like = lift(a)
    filled = elementwise(lambda _, value: value, like, fill_value)
    return astype(filled, like.dtype if dtype is None else dtype)


for _name, _value in (("zeros_like", 0.0), ("ones_like", 1.0), ("empty_like", math.nan)):
    FUNCTIONS[_name] = partial(full_like, fill_value=_value)


# Choosing


@traces("where")
def _where(condition: Any, a: Any, b: Any) -> Tracer:
    a, b = lift(a), lift(b)
    return elementwise(select, truth(condition), a, b, boolean=a.boolean and b.boolean)


@traces("select")
def _select(condlist: Any, choicelist: Any, default: Any = 0) -> Tracer:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = _where(condition, choice, default)
    return default


@traces("clip")
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    low, high = a_min if min is None else min, a_max if max is None else max
    a = a if low is None else call_ufunc("maximum", a, low)
    return a if high is None else call_ufunc("minimum", a, high)


@traces("round", "around")
def _round(a: Tracer, decimals: int = 0) -> Any:
    return np.rint(a * 10.0**decimals) / 10.0**decimals


@traces("polyval")
def _polyval(p: Any, x: Any) -> Any:
    result: Any = 0.0
    for coefficient in p:
        result = result * x + coefficient
    return result


@traces("interp")
def _interp(x: Tracer, xp: Any, fp: Any) -> Any:
    knots, values = np.asarray(xp, float), np.asarray(fp, float)
    if not (np.diff(knots) > 0).all():
        raise Untraceable("it interpolates between knots that do not increase")
    inside = _clip(x, knots[0], knots[-1])
    result = 0 * inside + values[0]
    for knot, value, slope in zip(knots, values, np.diff(values) / np.diff(knots), strict=False):
        # The pieces meet at the knot, so the choice needs no comparison.
        result = elementwise(select, knot - inside, result, value + slope * (inside - knot))
    return elementwise(select, knots[-1] - inside, result, 0 * inside + values[-1])


# Along an axis


def _own_axes(a: Tracer, axis: Any) -> tuple[int, ...]:
    axes = tuple(range(a.ndim)) if axis is None else normalize_axis_tuple(axis, a.ndim)
    if a.axis is not None and a.axis + a.ndim in axes:
        raise Untraceable(MIXES_POINTS)
    return axes


def _steps(name: str, a: Any) -> tuple[np.ufunc, Tracer]:
    """The step of a reduction, and its operand with the type that the result will have."""
    a = truth(a) if name in ufuncs.LOGICAL else lift(a)
    boolean = a.boolean and name not in ("add", "multiply")
    return np.frompyfunc(ufuncs.UFUNCS[name], 2, 1), Tracer(a.items, a.axis, boolean)


def _only_float(dtype: Any) -> None:
    if dtype is not None and np.dtype(dtype) != np.float64:
        raise Untraceable(f"it sums in {np.dtype(dtype)}")


@traces("ufunc.reduce")
def _reduce(name: str, a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    _only_float(dtype)
    step, a = _steps(name, a)
    axes, items = _own_axes(a, axis), a.items
    start: Any = {"add": {"initial": 0.0}, "multiply": {"initial": 1.0}}.get(name, {})
    for one_axis in axes:
        items = step.reduce(items, axis=one_axis, keepdims=True, **start)
    if keepdims:
        return Tracer(items, a.axis, a.boolean)
    batch = a.axis and a.axis + sum(one_axis - a.ndim > a.axis for one_axis in axes)
    return Tracer(items.squeeze(axes), batch, a.boolean)


@traces("ufunc.accumulate")
def _accumulate(name: str, a: Any, axis: int | None = None, dtype: Any = None) -> Tracer:
    _only_float(dtype)
    step, a = _steps(name, _reshape(lift(a), -1) if axis is None else a)
    return Tracer(step.accumulate(a.items, axis=_own_axes(a, axis)[0]), a.axis, a.boolean)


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


@traces("mean")
def _mean(a: Tracer, axis: Any = None, *, keepdims: bool = False) -> Any:
    return a.sum(axis, keepdims=keepdims) / _length(a, axis)


@traces("var")
def _var(a: Tracer, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    squares = (a - _mean(a, axis, keepdims=True)) ** 2
    return squares.sum(axis, keepdims=keepdims) / (_length(a, axis) - ddof)


@traces("average")
def _average(a: Tracer, axis: int | None = None, weights: Any = None) -> Any:
    if weights is None:
        return _mean(a, axis)
    return (a if axis is None else _on_one("moveaxis", a, axis, -1)) @ weights / np.sum(weights)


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
    return Tracer(items, a.axis, a.boolean)


@traces("median")
def _median(a: Tracer, axis: int | None = None) -> Any:
    if axis is None:
        a, axis = _reshape(a, -1), 0
    rows = _on_one("moveaxis", _sort(a, axis), axis, 0)
    middle = (rows[(len(rows) - 1) // 2] + rows[len(rows) // 2]) / 2
    return np.minimum(middle, rows[-1])  # NaN if any is


@traces("norm")
def _norm(x: Tracer, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    if ord is not None and len(_own_axes(x, axis)) > 1 and ord != "fro":
        raise Untraceable("it takes a matrix norm")
    if ord in (None, 2, "fro"):
        return np.sqrt((x * x).sum(axis, keepdims=keepdims))
    if ord == 0:
        return truth(x).sum(axis, keepdims=keepdims)
    if math.isinf(ord):
        return _reduce("maximum" if ord > 0 else "minimum", abs(x), axis, keepdims=keepdims)
    return (abs(x) ** ord).sum(axis, keepdims=keepdims) ** (1 / ord)


# Products


def _product(function: Callable[..., Any], *arrays: Any) -> Tracer:
    tracers = [lift(array) for array in arrays]
    if all(tracer.boolean for tracer in tracers):
        raise Untraceable("it multiplies boolean matrices")
    return rearranged(function, tracers)


for _name in ("matmul", "dot", "inner", "outer"):
    FUNCTIONS[_name] = partial(_product, getattr(np, _name))
FUNCTIONS |= {
    "vecdot": lambda a, b, axis=-1: (lift(a) * b).sum(axis),
    "tensordot": lambda a, b, axes=2: _product(partial(np.tensordot, axes=axes), a, b),
    "einsum": lambda spec, *arrays, optimize=False: _product(partial(np.einsum, spec), *arrays),
}
