"""The NumPy functions and array methods that move elements or choose among them, traced."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastrare.graph import dtypes, ufuncs
from fastrare.graph.complex_numbers import choose
from fastrare.graph.nodes import Untraceable, select
from fastrare.graph.table import Table
from fastrare.graph.tracer import (
    BATCH,
    FUNCTIONS,
    MIXES_POINTS,
    Tracer,
    all_integers,
    call_ufunc,
    cast,
    checked,
    elementwise,
    lift,
    made,
    operand_type,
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


def on_one(name: str, a: Any, /, *args: Any, **options: Any) -> Any:
    return rearranged(lambda array: getattr(np, name)(array, *args, **options), [lift(a)])


def _on_list(name: str, arrays: Any, /, *args: Any, **options: Any) -> Any:
    tracers = [lift(array) for array in arrays]
    return rearranged(lambda *items: getattr(np, name)(items, *args, **options), tracers)


for _name in (
    "swapaxes moveaxis expand_dims flip fliplr roll atleast_1d repeat tile take delete split "
    "array_split hsplit unstack diagonal trace diag triu tril flipud matrix_transpose"
).split():
    FUNCTIONS[_name] = partial(on_one, _name)
for _name in ("stack", "concatenate", "hstack", "vstack", "dstack", "column_stack"):
    FUNCTIONS[_name] = partial(_on_list, _name)
FUNCTIONS |= {
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
    "size": lambda a, axis=None: a.size if axis is None else a.shape[axis],
    "real": lambda a: a.real,
    "imag": lambda a: a.imag,
    "conj": lambda a: np.conjugate(a) if a.is_complex else a,
    "iscomplexobj": lambda a: a.is_complex,
    "angle": lambda z, deg=False: np.arctan2(z.imag, z.real) * (180 / math.pi if deg else 1),
    "atleast_2d": lambda a: a if a.ndim >= 2 else reshape(a, 1, -1),
    "append": lambda a, b, axis=None: _on_list("concatenate", (a, b), axis=axis),
    "copy": lambda a: a.with_items(a.items.copy(), a.axis),
    "flatten": lambda a: reshape(a, -1).__copy__(),
}


def is_contiguous(a: Tracer) -> bool:
    """Whether a real batch would be, with the strides that the items have."""
    return np.lib.stride_tricks.as_strided(np.empty(1), a.shape, a.items.strides).flags.c_contiguous


@traces("ravel")
def _ravel(a: Tracer) -> Tracer:
    return reshape(a, -1) if is_contiguous(a) else reshape(a, -1).__copy__()


@traces("diff")
def _diff(a: Any, n: int = 1, axis: int = -1, prepend: Any = None, append: Any = None) -> Tracer:
    a = on_one("moveaxis", a, axis, -1)
    ends = [
        on_one("moveaxis", end, axis, -1)
        if lift(end).ndim
        else _broadcast_to(end, (*a.shape[:-1], 1))
        for end in (prepend, append)
        if end is not None and n
    ]
    ends.insert(prepend is not None, a)
    a = _on_list("concatenate", ends, axis=-1)
    for _ in range(n):
        a = call_ufunc("not_equal" if a.boolean else "subtract", a[..., 1:], a[..., :-1])
    return on_one("moveaxis", a, -1, axis)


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
    if a.settled().dtype.kind not in "fc" and not (dtypes.is_integer(a.dtype) and ufunc is np.add):
        raise Untraceable(f"it calls {ufunc.__name__}.at on {a.dtype}")
    np.frompyfunc(ufuncs.UFUNCS[ufunc.__name__], 2, 1).at(a.items, indices, values.items)
    a[...] = Tracer(a.items, a.axis)


@traces("transpose")
def _transpose(a: Tracer, *order: Any, axes: Any = None) -> Tracer:
    return on_one("transpose", a, (order[0] if len(order) == 1 else order) or axes)


@traces("reshape")
def reshape(a: Tracer, *sizes: Any, shape: Any = None) -> Tracer:
    wanted = shape if shape is not None else sizes[0] if len(sizes) == 1 else sizes
    new = list(np.broadcast_to(False, a.shape).reshape(wanted).shape)
    if a.axis is None:
        return a.with_items(a.items.reshape(new), None)
    if BATCH not in new or math.prod(new[: new.index(BATCH)]) != math.prod(a.shape[: a.axis]):
        raise Untraceable(MIXES_POINTS)
    axis = new.index(BATCH) - len(new)
    new[axis] = 1
    return a.with_items(a.items.reshape(new), axis)


@traces("squeeze")
def _squeeze(a: Tracer, axis: Any = None) -> Tracer:
    return reshape(a, np.broadcast_to(False, a.shape).squeeze(axis).shape)


@traces("broadcast_to")
def _broadcast_to(a: Any, shape: Any) -> Tracer:
    spread = elementwise(lambda item, _: item, a, np.broadcast_to(0, shape))
    return lift(a).with_items(spread.items, spread.axis)


@traces("astype")
def astype(a: Tracer, dtype: Any, copy: bool = True) -> Tracer:
    result = cast(a, np.dtype(dtype))
    if type(a) is Tracer and type(result) is not Tracer:
        return result.with_items(result.items, None)
    return result.__copy__() if copy and result is a else result


@traces("full_like")
def full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Tracer:
    like = lift(a)
    filled = _broadcast_to(fill_value, like.shape if shape is None else shape)
    if dtype is None and like.integer_if != 0.0 and filled.dtype.kind in "biu":
        return like.with_items(filled.items, filled.axis)
    return astype(filled, like.settled().dtype if dtype is None else dtype)


def _filled_like(value: float, a: Any, *args: Any, **options: Any) -> Tracer:
    return full_like(a, value, *args, **options)


for _name, _value in (("zeros_like", 0), ("ones_like", 1), ("empty_like", math.nan)):
    FUNCTIONS[_name] = partial(_filled_like, _value)


# Choosing


@traces("where")
def _where(condition: Any, *choices: Any) -> Any:
    if not choices:
        return FUNCTIONS["nonzero"](condition)
    dtype = np.result_type(*(dtypes.example(operand_type(choice)) for choice in choices))
    a, b = promoted([lift(choice) for choice in choices])
    chosen = elementwise(choose, truth(condition), a, b)
    return checked(made(chosen.items, chosen.axis, dtype, all_integers([a, b])))


@traces("piecewise")
def _piecewise(x: Any, condlist: Any, funclist: Any, *args: Any, **options: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    values = [f(x, *args, **options) if callable(f) else f for f in funclist]
    result = full_like(x, values.pop() if len(values) > len(conditions) else 0.0)
    for condition, value in zip(conditions, values, strict=True):  # the last that holds counts
        result = _where(condition, result.as_element(value), result)
    return result


@traces("putmask")
def _putmask(a: Tracer, mask: Any, values: Any) -> None:
    if lift(values).shape not in ((), a.shape):
        raise Untraceable("it repeats values to fill a mask")
    a[...] = _where(mask, a.as_element(values), a)


@traces("copyto")
def _copyto(dst: Tracer, src: Any, *, where: Any = True) -> None:
    dst[...] = _where(where, src, dst)


@traces("nan_to_num")
def _nan_to_num(x: Any, *, nan: float = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    if lift(x).dtype.kind in "biu":
        return x.__copy__()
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
    if dtypes.is_integer(a.dtype) and decimals >= 0:
        return a.__copy__()
    if a.boolean:
        raise Untraceable("it rounds a boolean")
    rounded = np.rint(a * 10.0**decimals) / 10.0**decimals
    rounded.dtype, rounded.integer_if = a.dtype, a.integer_if
    return rounded


@traces("polyval")
def _polyval(p: Any, x: Any) -> Any:
    result: Any = lift(x).dtype.type(0)
    for coefficient in p:
        result = result * x + coefficient
    return result


@traces("interp")
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    x, knots, values = cast(lift(x), dtypes.FLOAT), np.asarray(xp, float), lift(fp) + 0.0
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
