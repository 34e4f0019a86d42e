"""Forms that accept tracers, for what NumPy does not dispatch: `np.zeros(n)`, `math.sin`, `max`."""

import cmath
import math
import operator
from collections.abc import Callable
from functools import cache, partial, reduce
from typing import Any

import numpy as np

from fastrare.graph import array_functions, hazards
from fastrare.graph.bounds import may_rest
from fastrare.graph.dtypes import BOOL, COMPLEX, FLOAT, INTEGER, is_integer
from fastrare.graph.nodes import Node, Untraceable
from fastrare.graph.paths import NoValue, follow
from fastrare.graph.scalars import extreme, note_power, python_number
from fastrare.graph.tabulation import Curve
from fastrare.graph.tracer import (
    BATCH,
    FUNCTIONS,
    MIXES_POINTS,
    Tracer,
    call_ufunc,
    cast,
    elementwise,
    holds_tracer,
    lift,
    made,
)

_MATH_NAMES = {
    **{name: name for name in (
        "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh fabs floor ceil "
        "trunc copysign fmod radians degrees erf erfc isnan isinf isfinite"
    ).split()},
    **{"a" + name: "arc" + name for name in "sin cos tan tan2 sinh cosh tanh".split()},
    "pow": "power",
    "lgamma": "gammaln",
    "gamma": "gamma",
}  # fmt: skip
_COMPLEX_NAMES = "sqrt exp log log10 sin cos tan sinh cosh tanh".split()
_GIVE_INTEGERS = "floor", "ceil", "trunc"
_MAY_OVERFLOW = "exp", "exp2", "expm1", "sinh", "cosh"
_HAVE_POLES = "log", "log2", "log10", "log1p", "arctanh", "gammaln", "gamma"


def _unless_traced(real: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: (traced if holds_tracer(args) else real)(*args, **options)


def _as_array(value: Any, dtype: Any = None, *, copy: Any = False, ndmin: int = 0) -> Tracer:
    tracer = lift(value)
    if type(tracer) is not Tracer:
        tracer = tracer.with_items(tracer.items.copy(), None)
    if dtype is not None:
        tracer = array_functions.astype(tracer, dtype, copy=False)
    tracer = tracer.__copy__() if copy else tracer
    return tracer.reshape((1,) * (ndmin - tracer.ndim) + tracer.shape) if ndmin else tracer


def _extreme(real: Callable[..., Any], beats: Callable[..., Any]) -> Callable[..., Any]:
    def stand_in(*args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else list(args)
        if options or not any(isinstance(item, Tracer) for item in items):
            return real(items, **options)
        if any(lift(item).size != 1 for item in items):
            raise ValueError("the truth value of an array is ambiguous")
        return extreme(beats, items)

    return stand_in


def _of_math(name: str, *args: Any) -> Any:
    """`math` takes any real number, gives Python's own, and raises an error in place of NaN or inf."""
    operands = [cast(lift(arg), FLOAT) for arg in args]
    if name == "gamma":
        from scipy.special import gamma

        result = Curve("gamma", gamma)(*operands)
    else:
        result = call_ufunc(name, *operands)
    value, items = result.items.item(), [operand.items.item() for operand in operands]
    if not isinstance(value, Node) and not math.isfinite(value):  # on this path, at every point
        raise NoValue
    if name == "power":
        note_power(items[0], items[1], value)
    elif name in (*_MAY_OVERFLOW, *_GIVE_INTEGERS) or (name in _HAVE_POLES and may_rest(items[0])):
        hazards.note_unless_finite(value)
    else:
        hazards.note(value)
    return python_number(result, INTEGER if name in _GIVE_INTEGERS else None)


def _log(x: Any, base: Any = None) -> Any:
    return _of_math("log", x) if base is None else _of_math("log", x) / _of_math("log", base)


def _of_cmath(name: str, z: Any) -> Any:
    return python_number(call_ufunc(name, cast(lift(z), COMPLEX)))


def _as_float(value: Any) -> Any:
    return python_number(lift(value).real, FLOAT)


def type_of(value: Any) -> type:
    return value.real_type() if isinstance(value, Tracer) else value.__class__


def _number_type(real: type, traced: Callable[..., Any]) -> type:
    """It converts, serves as a dtype, and counts a traced number as an instance."""

    class Type(type):
        def __instancecheck__(cls, value: Any) -> bool:
            return issubclass(type_of(value), real)

        def __call__(cls, *args: Any) -> Any:
            return _unless_traced(real, traced)(*args)

    return Type(real.__name__, (), {"dtype": np.dtype(real)})


def _graph_of(tracers: Any) -> Any:
    items = (item for tracer in tracers for item in tracer.real.items.flat)
    return next((item.graph for item in items if isinstance(item, Node)), None)


def _on_every_path(function: Callable[..., Any], *args: Tracer) -> Tracer:
    results = []

    def run() -> list[Any]:
        results.append(lift(function(*(arg.__copy__() for arg in args))))
        return list(results[-1].items.flat)

    graph = _graph_of(args)
    items = np.array(follow(graph, run) if graph else run(), dtype=object)
    dtype = np.result_type(*(result.dtype for result in results))
    return Tracer(items.reshape(results[0].shape), None, dtype)


def each_element(function: Callable[..., Any], *args: Any, otype: str | None) -> Tracer:
    """What `np.vectorize` makes of a function of numbers, which it hands over as Python's."""
    tracers, found = [lift(arg) for arg in args], [BOOL]

    def on_numbers(*elements: Tracer) -> Any:
        return function(*map(python_number, elements))

    def one(*items: Any) -> Any:
        elements = (made(item, None, each.dtype) for item, each in zip(items, tracers, strict=True))
        result = _on_every_path(on_numbers, *elements)
        found.append(result.dtype)
        return result.items.item()

    elements = elementwise(one, *tracers)
    result = Tracer(elements.items, elements.axis, np.result_type(*found))
    return result if otype is None else cast(result, np.dtype(otype))


def _apply_along_axis(function: Any, axis: int, arr: Tracer, *args: Any, **options: Any) -> Tracer:
    if arr.ndim != 2 or arr.axis != -2 or axis not in (1, -1):
        raise Untraceable(MIXES_POINTS)
    first = arr.with_items(arr.items[0], None)
    row = _on_every_path(lambda x: function(x, *args, **options), first)
    return row.with_items(row.items[None], -1 - row.ndim)


FUNCTIONS["apply_along_axis"] = _apply_along_axis


class NumpyCall:
    """Any function of NumPy's, which by itself does not look for tracers inside a list.

    The arrays that it makes become tracers if `is_written_to` says that g may write inputs there.
    """

    def __init__(self, real: Any, is_written_to: Callable[[Any], bool]) -> None:
        self._real, self._is_written_to = real, is_written_to

    def __call__(self, *args: Any, **options: Any) -> Any:
        name = getattr(self._real, "__name__", "")
        if name in _OF_ARRAYS or isinstance(self._real, np.ufunc):
            args = tuple(lift(arg) if _is_list_of_tracers(arg) else arg for arg in args)
        result = self._real(*args, **options)
        return lift(result) if self._is_written_to(result) else result

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._real, name)
        return NumpyCall(value, self._is_written_to) if callable(value) else value


def _is_list_of_tracers(value: Any) -> bool:
    return not isinstance(value, Tracer) and holds_tracer(value)


# These take a list as one array.
_OF_ARRAYS = {
    *"min max amin amax sum prod mean median std var any all norm sort cumsum cumprod".split(),
    *"reduce diag dot inner outer cross solve inv det slogdet cholesky trapezoid interp".split(),
    *"transpose moveaxis swapaxes reshape average polyval trace diff atleast_1d".split(),
}


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return FUNCTIONS["full_like"](fill_value, fill_value, dtype, shape)


def holds_points(array: Any) -> bool:
    """Whether it has a row for each point."""
    return BATCH in array.shape


def is_number_array(array: Any, is_blank: bool) -> bool:
    """Integers count only in a blank array, which is made to be filled in. Others are indices."""
    return type(array) is np.ndarray and (
        array.dtype in (FLOAT, COMPLEX, BOOL) or (is_blank and is_integer(array.dtype))
    )


@cache
def of_python_and_numpy() -> list[tuple[Any, Any]]:
    """Pairs of a function and its stand-in."""
    traced: dict[Any, Callable[..., Any]] = {
        np.array: partial(_as_array, copy=True),
        **dict.fromkeys((np.asarray, np.asanyarray), _as_array),
        np.ascontiguousarray: lambda a, dtype=None: _as_array(
            a, dtype, copy=not array_functions.is_contiguous(lift(a)), ndmin=1
        ),
        np.full: _full,
        np.polynomial.polynomial.polyval: lambda x, c: np.polyval(list(c)[::-1], lift(x) + 0.0),
        math.log: _log,
        math.hypot: lambda *sides: _as_float(reduce(np.hypot, map(_as_float, sides), 0.0)),
        math.fsum: lambda terms: sum(map(_as_float, terms), 0.0),
        cmath.phase: lambda z: _as_float(np.angle(z)),
        cmath.polar: lambda z: (_as_float(abs(z)), _as_float(np.angle(z))),
        cmath.rect: lambda size, angle: python_number(size * np.exp(1j * angle)),
        **{getattr(math, name): partial(_of_math, ufunc) for name, ufunc in _MATH_NAMES.items()},
        **{getattr(cmath, name): partial(_of_cmath, name) for name in _COMPLEX_NAMES},
    }
    as_complex = _number_type(complex, lambda real, imag=0.0: python_number(lift(real) + 1j * imag))
    return [
        *((real, _unless_traced(real, form)) for real, form in traced.items()),
        (max, _extreme(max, operator.gt)),
        (min, _extreme(min, operator.lt)),
        (float, _number_type(float, _as_float)),
        (complex, as_complex),
    ]
