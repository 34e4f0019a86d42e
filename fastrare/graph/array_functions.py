"""The NumPy functions and array methods that can be traced, beyond ufuncs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from fastrare.graph import ufuncs
from fastrare.graph.complex_numbers import Complex, choose
from fastrare.graph.nodes import Node, Untraceable, select
from fastrare.graph.table import Table
from fastrare.graph.tracer import (
    BATCH,
    FUNCTIONS,
    MIXES_POINTS,
    Tracer,
    call_ufunc,
    decided,
    elementwise,
    lift,
    promoted,
    rearranged,
    truth,
)

MOST_CHOSEN_KNOTS = 16  # np.interp looks at each of so many, and searches a table of more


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
    "array_split hsplit unstack diagonal trace copy diff diag triu tril flipud matrix_transpose"
).split():
    FUNCTIONS[_name] = partial(_on_one, _name)
for _name in ("stack", "concatenate", "hstack", "vstack", "dstack", "column_stack"):
    FUNCTIONS[_name] = partial(_on_list, _name)
FUNCTIONS |= {
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: a.size if axis is None else a.shape[axis],
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "conj": np.conjugate,
    "iscomplexobj": lambda a: a.is_complex,
    "angle": lambda z, deg=False: np.arctan2(z.imag, z.real) * (180 / math.pi if deg else 1),
    "atleast_2d": lambda a: a if a.ndim >= 2 else _reshape(a, 1, -1),
    "append": lambda a, b, axis=None: _on_list("concatenate", (a, b), axis=axis),
    "ravel": lambda a: _reshape(a, -1),
    "flatten": lambda a: _reshape(a, -1).copy(),
    "item": lambda a: _reshape(a, ()),
    "tolist": lambda a: [row.tolist() for row in a] if a.ndim else a,
}


@traces("block")
def _block(arrays: Any) -> Tracer:
    if not isinstance(arrays, list):
        return lift(arrays)
    depth, inner = 1, arrays[0]
    while isinstance(inner, list):
        depth, inner = depth + 1, inner[0]
    parts = [_block(part) for part in arrays]
    ndim = max(depth, *(part.ndim for part in parts))
    return _on_list("concatenate", [p[(None,) * (ndim - p.ndim)] for p in parts], axis=-depth)


@traces("broadcast_arrays")
def _broadcast_arrays(*arrays: Any) -> tuple[Tracer, ...]:
    shape = np.broadcast_shapes(*(lift(array).shape for array in arrays))
    return tuple(_broadcast_to(array, shape) for array in arrays)


@traces("ufunc.at")
def _at(ufunc: np.ufunc, a: Tracer, indices: Any, b: Any) -> None:
    """As in `np.add.at`, an index that stands twice is applied twice."""
    if not isinstance(a, Tracer):
        raise Untraceable("it writes into an array that it did not get from its input")
    values = promoted([a, _broadcast_to(b, a[indices].shape)])[1]
    np.frompyfunc(ufuncs.UFUNCS[ufunc.__name__], 2, 1).at(a.items, indices, values.items)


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
    if kind == np.complex128:
        return a if a.is_complex and not copy else elementwise(Complex.of, a)
    a = a.real
    if kind == np.float64 or (a.boolean and kind.kind in "if" and kind.itemsize >= 4):
        return Tracer(a.items.copy() if copy or a.boolean else a.items, a.axis)
    raise Untraceable(f"it converts its input to {kind}")


@traces("full_like")
def full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Tracer:
    like = lift(a)
    filled = _broadcast_to(fill_value, like.shape if shape is None else shape)
    return astype(filled, like.dtype if dtype is None else dtype)


def _filled_like(value: float, a: Any, *args: Any, **options: Any) -> Tracer:
    return full_like(a, value, *args, **options)


for _name, _value in (("zeros_like", 0.0), ("ones_like", 1.0), ("empty_like", math.nan)):
    FUNCTIONS[_name] = partial(_filled_like, _value)


# Choosing


@traces("where")
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return FUNCTIONS["nonzero"](condition)
    a, b = promoted([lift(choice) for choice in choices])
    return elementwise(choose, truth(condition), a, b, boolean=a.boolean and b.boolean)


@traces("piecewise")
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [f(x, *args, **options) if callable(f) else f for f in funclist]
    result = full_like(x, values.pop() if len(values) > len(conditions) else 0.0)
    for condition, value in zip(conditions, values, strict=True):  # the last that holds counts
        result = _where(condition, value, result)
    return result


@traces("putmask")
def _putmask(a: Tracer, mask: Any, values: Any) -> None:
    if lift(values).shape not in ((), a.shape):
        raise Untraceable("it repeats values to fill a mask")
    a[...] = _where(mask, values, a)


@traces("copyto")
def _copyto(dst: Tracer, src: Any, *, where: Any = True) -> None:
    dst[...] = _where(where, src, dst)


@traces("nan_to_num")
def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    largest = np.finfo(float).max
    ends = largest if posinf is None else posinf, -largest if neginf is None else neginf
    return _select([np.isnan(x), x == math.inf, x == -math.inf], [nan, *ends], x)


@traces("sinc")
def _sinc(x: Any) -> Any:
    return _where(x == 0, 1.0, np.sin(math.pi * x) / (math.pi * x))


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
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, knots, values = lift(x), np.asarray(xp, float), lift(fp)
    if not (np.diff(knots) > 0).all():
        raise Untraceable("it interpolates between knots that do not increase")
    inside = _clip(x, knots[0], knots[-1])
    if values.constant and len(knots) > MOST_CHOSEN_KNOTS and not values.is_complex:
        result = elementwise(Table.of_lines(knots, np.asarray(values, float)), inside)
    else:
        result = 0 * inside + values[0]
        for knot, value, slope in zip(
            knots, values, np.diff(values) / np.diff(knots), strict=False
        ):
            # The pieces meet at the knot, so the choice needs no comparison.
            result = elementwise(select, knot - inside, result, value + slope * (inside - knot))
    result = elementwise(select, knots[-1] - inside, result, 0 * inside + values[-1])
    result = result if left is None else _where(x < knots[0], left, result)
    return result if right is None else _where(x > knots[-1], right, result)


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


class _OverBatch:
    """`any` or `all` of a whole batch. It may only steer an `if`, and then stands for one point."""

    def __init__(self, test: Any) -> None:
        self._test = test

    def __bool__(self) -> bool:
        return decided(self._test)


@traces("ufunc.reduce")
def _reduce(name: str, a: Any, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Any:
    _only_float(dtype)
    step, a = _steps(name, a)
    is_over_batch = a.axis is not None and (axis is None or a.ndim == 1)
    if is_over_batch and name in ("logical_or", "logical_and"):
        return _OverBatch(step.reduce(a.items.ravel()))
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


def _squared_size(a: Any) -> Any:
    return (a * a.conj()).real


@traces("trapezoid", "trapz")
def _trapezoid(y: Any, x: Any = None, dx: Any = 1.0, axis: int = -1) -> Any:
    return strips(y, x, dx, axis).sum(-1)


def strips(y: Any, x: Any, dx: Any, axis: int) -> Any:
    """The areas of the trapezoid rule, along the last axis."""
    y = _on_one("moveaxis", y, axis, -1)
    if x is not None:
        dx = np.diff(lift(x) if lift(x).ndim == 1 else _on_one("moveaxis", x, axis, -1))
    return dx * (y[..., 1:] + y[..., :-1]) / 2.0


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
        return np.sqrt(_squared_size(x).sum(axis, keepdims=keepdims))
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


for _name in ("matmul", "dot", "inner", "outer", "kron", "cross"):
    FUNCTIONS[_name] = partial(_product, getattr(np, _name))
FUNCTIONS |= {
    "vecdot": lambda a, b, axis=-1: (lift(a).conj() * b).sum(axis),
    "vdot": lambda a, b: (lift(a).conj() * b).sum(),
    "tensordot": lambda a, b, axes=2: _product(partial(np.tensordot, axes=axes), a, b),
    "einsum": lambda spec, *arrays, optimize=False: _product(partial(np.einsum, spec), *arrays),
}
