"""Tracing what NumPy does not dispatch: `np.asarray`, `np.zeros(n)`, `math.sin`, `max`.

`rebind` copies a function, and in the copy's namespace alone swaps these for versions that accept
tracers. Nothing global is patched, and the user's function is left as it was.
"""

import builtins
import math
from collections.abc import Callable
from functools import partial, reduce
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fastrare.graph import array_functions
from fastrare.graph.inspection import is_users, names_in
from fastrare.graph.tracer import BATCH, Tracer, call_ufunc, holds_tracer, lift

_MATH_NAMES = {
    **{name: name for name in (
        "sqrt cbrt exp exp2 expm1 log2 log10 log1p sin cos tan sinh cosh tanh fabs floor ceil "
        "trunc hypot copysign fmod radians degrees erf erfc isnan isinf isfinite"
    ).split()},
    **{"a" + name: "arc" + name for name in "sin cos tan tan2 sinh cosh tanh".split()},
    "pow": "power",
    "lgamma": "gammaln",
}  # fmt: skip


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


def _on_lists(function: Callable[..., Any]) -> Callable[..., Any]:
    """NumPy does not look inside a list for something to dispatch on."""
    return _unless_traced(function, lambda a, *args, **options: function(lift(a), *args, **options))


class _Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc, self.reduce = ufunc, _on_lists(ufunc.reduce)

    def __call__(self, *args: Any, **options: Any) -> Any:
        return self._ufunc(*args, **options)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._ufunc, name)


class _FloatType(type):
    def __instancecheck__(cls, value: Any) -> bool:
        return isinstance(value, float) or (isinstance(value, Tracer) and not value.ndim)


class _Float(metaclass=_FloatType):
    dtype = np.dtype(float)  # so that dtype=float still works

    def __new__(cls, value: Any = 0.0) -> Any:
        return value.item() + 0.0 if isinstance(value, Tracer) else float(value)


class _Module:
    def __init__(self, module: ModuleType, swap: Callable[[Any], Any]) -> None:
        self._module, self._swap = module, swap

    def __getattr__(self, name: str) -> Any:
        return self._swap(getattr(self._module, name))


class _Rebinder:
    def __init__(self, per_point: bool) -> None:
        self._per_point = per_point
        pairs: list[tuple[Any, Any]] = [
            (np, _Module(np, self.swap)),
            (np.linalg, _Module(np.linalg, self.swap)),
            (math, _Module(math, self.swap)),
            (np.array, _unless_traced(np.array, partial(_as_array, copy=True))),
            (np.full, partial(self._allocate, np.full)),
            (np.zeros, partial(self._allocate, np.zeros)),
            (np.ones, partial(self._allocate, np.ones)),
            (np.empty, partial(self._allocate, np.zeros)),
            (math.log, _unless_traced(math.log, lambda x, b=math.e: np.log(x) / np.log(b))),
            (max, _extreme(max, np.greater)),
            (min, _extreme(min, np.less)),
            (float, _Float),
        ]
        pairs += [
            (real, _unless_traced(real, _as_array))
            for real in (np.asarray, np.asanyarray, np.ascontiguousarray)
        ]
        pairs += [
            (getattr(math, name), _unless_traced(getattr(math, name), partial(call_ufunc, ufunc)))
            for name, ufunc in _MATH_NAMES.items()
        ]
        reductions = (np.min, np.max, np.amin, np.amax, np.sum, np.prod, np.mean, np.any, np.all)
        pairs += [(real, _on_lists(real)) for real in (*reductions, np.linalg.norm)]
        pairs += [(real, _Ufunc(real)) for real in (np.minimum, np.maximum, np.add, np.logaddexp)]
        # Each original is kept beside its id, so that the id cannot be used again.
        self._swaps = {id(real): (real, stand_in) for real, stand_in in pairs}

    def _allocate(self, real: Callable[..., Any], shape: Any, *args: Any, **options: Any) -> Any:
        if real is np.full and args and holds_tracer(args[0]):
            return np.broadcast_to(lift(args[0]), shape)
        array = real(shape, *args, **options)
        for_points = self._per_point or BATCH in array.shape
        return lift(array) if for_points and array.dtype in (np.float64, np.bool_) else array

    def swap(self, value: Any) -> Any:
        if id(value) in self._swaps:
            return self._swaps[id(value)][1]
        if isinstance(value, FunctionType) and is_users(value):
            return self._copy(value)
        if isinstance(value, MethodType):
            return MethodType(self.swap(value.__func__), value.__self__)
        if isinstance(value, partial):
            return partial(self.swap(value.func), *value.args, **value.keywords)
        return value

    def _copy(self, function: FunctionType) -> FunctionType:
        namespace = dict(function.__globals__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, namespace, None, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        self._swaps[id(function)] = (function, copy)
        for name in names_in(function.__code__):
            if name in namespace or name in ("max", "min", "float"):
                namespace[name] = self.swap(namespace.get(name, getattr(builtins, name, None)))
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.swap(original.cell_contents)
        return copy


def rebind(g: Callable[..., Any], per_point: bool) -> Callable[..., Any]:
    if isinstance(type(g).__call__, FunctionType):
        g = g.__call__  # type: ignore[operator]
    return _Rebinder(per_point).swap(g)
