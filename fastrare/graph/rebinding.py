"""Copies g, and in the copy's namespace alone swaps functions for stand-ins that accept tracers.

Nothing global is patched, and the user's functions, objects and arrays are left as they were.
"""

import builtins
from collections.abc import Callable
from functools import cached_property, partial
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from fastrare.graph import stand_ins
from fastrare.graph.inspection import MOST_ITEMS, is_users, library_of, names_in, reachable
from fastrare.graph.nodes import MAX_NODES
from fastrare.graph.stand_ins import NumpyCall, holds_points, is_number_array
from fastrare.graph.tracer import holds_tracer, lift

_MODULES = "numpy", "scipy", "math", "cmath"
_BUILTINS = "max", "min", "float", "complex"
_BLANK = "zeros", "ones", "empty", "full", "eye", "identity", "zeros_like", "empty_like"


class _Module:
    def __init__(self, module: ModuleType, swap: Callable[[Any], Any]) -> None:
        self._module, self._swap = module, swap

    def __getattr__(self, name: str) -> Any:
        return self._swap(getattr(self._module, name))


class _Rebinder:
    def __init__(self, g: Callable[..., Any], per_point: bool, all_arrays: bool) -> None:
        self._per_point, self._all_arrays = per_point, all_arrays
        self._names = reachable(g)[0] | {"__call__"}
        # Each original is kept beside its id, so that the id cannot be used again.
        self._swaps: dict[int, tuple[Any, Any]] = {}
        for real, form in stand_ins.of_python_and_numpy():
            is_numpy = library_of(real) == "numpy"
            self._keep(real, self._of_numpy(form, real.__name__) if is_numpy else form)
        self._keep(np.empty, self.swap(np.zeros))
        self._keep(np.empty_like, self.swap(np.zeros_like))
        self._keep(np.vectorize, lambda *args, **options: self.swap(np.vectorize(*args, **options)))
        self._builtins = vars(builtins) | {"__import__": self._import}
        self._builtins |= {name: self.swap(getattr(builtins, name)) for name in _BUILTINS}

    def _keep(self, real: Any, stand_in: Any) -> Any:
        self._swaps[id(real)] = real, stand_in
        return stand_in

    def _import(self, *args: Any, **options: Any) -> Any:
        module = __import__(*args, **options)
        # C code imports through the calling frame too, and needs the real thing.
        return self.swap(module) if args[3:4] != ([],) else module

    def swap(self, value: Any) -> Any:
        if id(value) in self._swaps:
            return self._swaps[id(value)][1]
        return self._keep(value, self._stand_in(value))

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return lift(value) if self._all_arrays and _is_small(value) else value
        if isinstance(value, ModuleType):
            is_known = library_of(value) in _MODULES or is_users(value)
            return _Module(value, self.swap) if is_known else value
        if isinstance(value, MethodType):
            return self._of_method(value)
        if isinstance(value, partial):
            return partial(
                self.swap(value.func), *self.swap(value.args), **self.swap(value.keywords)
            )
        if isinstance(value, list | tuple | dict):
            return self._of_container(value)
        if isinstance(value, np.vectorize):
            return partial(self._each_element, value)
        if isinstance(value, np.poly1d):
            return lambda x: np.polyval(value.coeffs, x)
        if isinstance(value, np.polynomial.Polynomial):
            offset, scale = value.mapparms()
            factors: Any = value.coef[::-1]
            return lambda x: np.polyval(factors, offset + scale * x)
        if library_of(value) == "scipy":
            from fastrare.graph import scipy_forms

            return scipy_forms.stand_in(value)
        if isinstance(value, type):
            return value
        if callable(value) and (isinstance(value, np.ufunc) or library_of(value) == "numpy"):
            return self._of_numpy(value, getattr(value, "__name__", ""))
        if isinstance(value, FunctionType):
            return self._of_function(value) if is_users(value) else value
        is_own = is_users(type(value)) and library_of(value) != "fastrare"
        if hasattr(value, "__dict__") and (is_own or isinstance(value, SimpleNamespace)):
            return self._of_object(value)
        return value

    def _of_numpy(self, function: Any, name: str) -> NumpyCall:
        if self._all_arrays or (self._per_point and name in _BLANK):
            return NumpyCall(function, _is_small)
        return NumpyCall(function, holds_points)

    def _each_element(self, vectorized: np.vectorize, *args: Any, **options: Any) -> Any:
        if not holds_tracer(args):
            return vectorized(*args, **options)
        return stand_ins.each_element(partial(self.swap(vectorized.pyfunc), **options), *args)

    def _of_method(self, method: MethodType) -> Any:
        owner = self.swap(method.__self__)
        if is_users(method.__func__):
            return MethodType(self.swap(method.__func__), owner)
        return getattr(owner, method.__name__, method)

    def _of_container(self, container: Any) -> Any:
        if len(container) > MOST_ITEMS:
            return container
        self._keep(container, container)  # in case it holds itself
        if type(container) is dict:
            return {key: self.swap(item) for key, item in container.items()}
        if type(container) in (list, tuple):
            return type(container)(map(self.swap, container))
        return (
            container._make(map(self.swap, container)) if hasattr(container, "_make") else container
        )

    def _of_function(self, function: FunctionType) -> FunctionType:
        namespace = function.__globals__ | {"__builtins__": self._builtins}
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = self._keep(function, FunctionType(function.__code__, namespace, None, None, cells))
        copy.__defaults__ = self.swap(function.__defaults__)
        copy.__kwdefaults__ = self.swap(function.__kwdefaults__)
        copy.__dict__.update(function.__dict__)
        for name in names_in(function.__code__) & namespace.keys():
            namespace[name] = self.swap(namespace[name])
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = self.swap(original.cell_contents)
        return copy

    def _of_object(self, value: Any) -> Any:
        """An instance of a subclass, in which the members that g's code names are swapped."""
        kind: Any = type(value)
        if kind is SimpleNamespace:
            copy = SimpleNamespace()
        elif type(kind) is type or type(kind).__name__ == "ABCMeta":
            copy = object.__new__(type(kind)(kind.__name__, (kind,), {"__del__": lambda _: None}))
        else:
            return value
        self._keep(value, copy)
        members = {name: item for base in kind.__mro__[::-1] for name, item in vars(base).items()}
        for name in self._names & members.keys() if kind is not SimpleNamespace else ():
            if (member := self._of_member(members[name])) is not members[name]:
                setattr(type(copy), name, member)
        own = vars(value).items()
        vars(copy).update({name: self.swap(v) if name in self._names else v for name, v in own})
        return copy

    def _of_member(self, member: Any) -> Any:
        if isinstance(member, staticmethod | classmethod):
            return type(member)(self.swap(member.__func__))
        if isinstance(member, property):
            return member.getter(self.swap(member.fget))
        return member if isinstance(member, cached_property) else self.swap(member)


def _is_small(array: Any) -> bool:
    return holds_points(array) or (is_number_array(array) and array.size < MAX_NODES // 10)


def rebind(g: Callable[..., Any], per_point: bool, all_arrays: bool) -> Callable[..., Any]:
    """With `all_arrays`, constant arrays are tracers too, so that g can write into their copies."""
    return _Rebinder(g, per_point, all_arrays).swap(g)
