"""Forms that accept tracers, for what NumPy does not dispatch: `np.zeros(n)`, `math.sin`, `max`."""

import cmath
import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from fastrare.graph import array_functions
from fastrare.graph.nodes import Node, Untraceable
from fastrare.graph.paths import follow
from fastrare.graph.tabulation import Curve
from fastrare.graph.tracer import (
    BATCH,
    FUNCTIONS,
    MIXES_POINTS,
    Tracer,
    call_ufunc,
    elementwise,
    holds_tracer,
    lift,
)

_MATH_NAMES = {
    **{name: name for name in (
        "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh fabs floor ceil "
        "trunc copysign fmod radians degrees erf erfc isnan isinf isfinite"
    ).split()},
    **{"a" + name: "arc" + name for name in "sin cos tan tan2 sinh cosh tanh".split()},
    "pow": "power",
    "lgamma": "gammaln",
}  # fmt: skip
_COMPLEX_NAMES = "sqrt exp log log10 sin cos tan sinh cosh tanh".split()


def _unless_traced(real: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *args, **options: (traced if holds_tracer(args) else real)(*args, **options)


def _as_array(value: Any, dtype: Any = None, *, copy: Any = False, ndmin: int = 0) -> Tracer:
    tracer = lift(value)
    tracer = array_functions.astype(tracer, dtype or tracer.dtype, copy=bool(copy))
    return tracer.reshape((1,) * (ndmin - tracer.ndim) + tracer.shape)


def _extreme(real: Callable[..., Any], beats: Callable[..., Any]) -> Callable[..., Any]:
    def extreme(*args: Any, **options: Any) -> Any:
        items = list(args[0]) if len(args) == 1 else list(args)
        if options or not holds_tracer(items):
            return real(items, **options)
        if any(lift(item).axis is not None for item in items):
            raise ValueError("the truth value of an array is ambiguous")
        return reduce(lambda best, item: np.where(beats(item, best), item, best), items)

    return extreme


def _gamma(x: Any) -> Any:
    from scipy.special import gamma

    return Curve("gamma", gamma)(x)


def _on_complex(name: str, z: Any) -> Any:
    return call_ufunc(name, _as_array(z, complex))


def _number_type(real: type, traced: Callable[..., Any]) -> type:
    """It converts, serves as a dtype, and counts a traced number as an instance."""

    class Type(type):
        def __instancecheck__(cls, value: Any) -> bool:
            if isinstance(value, Tracer):
                return not value.ndim and value.dtype == real
            return isinstance(value, real)

        def __call__(cls, *args: Any) -> Any:
            return _unless_traced(real, traced)(*args)

    return Type(real.__name__, (), {"dtype": np.dtype(real)})


def _graph_of(tracers: Any) -> Any:
    items = (item for tracer in tracers for item in tracer.real.items.flat)
    return next((item.graph for item in items if isinstance(item, Node)), None)


def _on_every_path(function: Callable[..., Any], *args: Tracer) -> Tracer:
    shapes = []

    def run() -> list[Any]:
        result = lift(function(*(arg.copy() for arg in args)))
        shapes.append(result.shape)
        return list(result.items.flat)

    graph = _graph_of(args)
    items = np.array(follow(graph, run) if graph else run(), dtype=object)
    return Tracer(items.reshape(shapes[0]), None)


def each_element(function: Callable[..., Any], *args: Any) -> Tracer:
    """What `np.vectorize` makes of a function of numbers."""

    def one(*items: Any) -> Any:
        return _on_every_path(function, *(Tracer(item, None) for item in items)).items.item()

    return elementwise(one, *args)


def _apply_along_axis(function: Any, axis: int, arr: Tracer, *args: Any, **options: Any) -> Tracer:
    if arr.ndim != 2 or arr.axis != -2 or axis not in (1, -1):
        raise Untraceable(MIXES_POINTS)
    row = _on_every_path(lambda x: function(x, *args, **options), Tracer(arr.items[0], None))
    return Tracer(row.items[None], -1 - row.ndim)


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
            args = tuple(lift(arg) if holds_tracer(arg) else arg for arg in args)
        result = self._real(*args, **options)
        return lift(result) if self._is_written_to(result) else result

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._real, name)
        return NumpyCall(value, self._is_written_to) if callable(value) else value


# These take a list as one array.
_OF_ARRAYS = {
    *"min max amin amax sum prod mean median std var any all norm sort cumsum cumprod".split(),
    *"reduce diag dot inner outer cross solve inv det slogdet cholesky trapezoid interp".split(),
    *"transpose moveaxis swapaxes reshape average polyval trace diff atleast_1d".split(),
}


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return FUNCTIONS["full_like"](fill_value, fill_value, dtype, shape)


def holds_points(array: Any) -> bool:
    """Whether it is an array that inputs could be written into, with a row for each point."""
    return is_number_array(array) and BATCH in array.shape


def is_number_array(array: Any) -> bool:
    return type(array) is np.ndarray and array.dtype in (np.float64, np.complex128, np.bool_)


def of_python_and_numpy() -> list[tuple[Any, Any]]:
    """Pairs of a function and its stand-in."""
    traced: dict[Any, Callable[..., Any]] = {
        np.array: partial(_as_array, copy=True),
        **dict.fromkeys((np.asarray, np.asanyarray, np.ascontiguousarray), _as_array),
        np.full: _full,
        np.isscalar: lambda x: isinstance(x, Tracer) and not x.ndim,
        np.polynomial.polynomial.polyval: lambda x, c: np.polyval(list(c)[::-1], lift(x)),
        math.log: lambda x, base=math.e: np.log(x) / np.log(base),
        math.hypot: lambda *sides: reduce(np.hypot, sides, 0.0),
        math.gamma: _gamma,
        math.fsum: sum,
        cmath.phase: np.angle,
        cmath.polar: lambda z: (abs(z), np.angle(z)),
        cmath.rect: lambda size, angle: size * np.exp(1j * angle),
        **{getattr(math, name): partial(call_ufunc, ufunc) for name, ufunc in _MATH_NAMES.items()},
        **{getattr(cmath, name): partial(_on_complex, name) for name in _COMPLEX_NAMES},
    }
    as_float = _number_type(float, lambda value: value.real.item() + 0.0)
    as_complex = _number_type(complex, lambda real, imag=0.0: (lift(real) + 1j * imag).item())
    return [
        *((real, _unless_traced(real, form)) for real, form in traced.items()),
        (max, _extreme(max, np.greater)),
        (min, _extreme(min, np.less)),
        (float, as_float),
        (complex, as_complex),
    ]
