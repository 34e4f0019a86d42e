"""Copies g with the state that it can reach, and in the copy alone swaps functions for stand-ins.

Nothing global is patched, and the user's functions, objects and arrays are left as they were.
"""

import builtins
import copy
import sys
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from functools import cached_property, partial
from types import (
    CellType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np

from fastrare.graph import stand_ins
from fastrare.graph.inspection import MOST_ITEMS, is_users, library_of, names_in
from fastrare.graph.nodes import MAX_NODES
from fastrare.graph.stand_ins import NumpyCall, holds_points, is_number_array
from fastrare.graph.tracer import holds_tracer, lift

SMALL_ARRAY = MAX_NODES // 10  # elements
_MODULES = "numpy", "scipy", "math", "cmath"
_BUILTINS = "max", "min", "float", "complex"
_BLANK = (
    "zeros",
    "ones",
    "empty",
    "full",
    "eye",
    "identity",
    "zeros_like",
    "ones_like",
    "empty_like",
)
_OF_THE_CLASS_ITSELF = "__dict__", "__weakref__", "__slots__", "__del__", "__init_subclass__"
_UNCHANGING = int, float, complex, str, bytes, type(None), np.generic


class Swaps(IntEnum):
    """What the copy has of its own. Each includes those before it."""

    STATE = 0  # the user's containers, objects and arrays
    FUNCTIONS = 1  # NumPy's, SciPy's and Python's, in forms that accept tracers
    ARRAYS = 2  # constant arrays are tracers, so that g can write inputs into them


class _Module:
    def __init__(self, module: ModuleType, swap: Callable[[Any], Any]) -> None:
        self._module, self._swap = module, swap

    def __getattr__(self, name: str) -> Any:
        return self._swap(getattr(self._module, name))


def _print(*values: Any, **_: Any) -> None:
    """Shows nothing. A tracer refuses to become text, as g's calls are then wanted for that."""
    for value in values:
        str(value)


class _Rebinder:
    def __init__(self, names: set[str], per_point: bool, swaps: Swaps) -> None:
        self._per_point, self._level = per_point, swaps
        self._names = names | {"__call__"}
        # Each original is kept beside its id, so that the id cannot be used again.
        self._swaps: dict[int, tuple[Any, Any]] = {}
        self._builtins = vars(builtins) | {
            "__import__": self._import,
            "print": _print,
            "exit": sys.exit,
            "quit": sys.exit,
            "type": lambda value: self.swap(stand_ins.type_of(value)),
        }
        if swaps >= Swaps.FUNCTIONS:
            self._swap_functions()

    def _swap_functions(self) -> None:
        for real, form in stand_ins.of_python_and_numpy():
            is_numpy = library_of(real) == "numpy"
            self._keep(real, self._of_numpy(form, real.__name__) if is_numpy else form)
        self._keep(np.empty, self.swap(np.zeros))
        self._keep(np.empty_like, self.swap(np.zeros_like))
        self._keep(np.vectorize, lambda *args, **options: self.swap(np.vectorize(*args, **options)))
        self._builtins |= {name: self.swap(getattr(builtins, name)) for name in _BUILTINS}

    def _keep(self, real: Any, stand_in: Any) -> Any:
        self._swaps[id(real)] = real, stand_in
        return stand_in

    def _import(self, *args: Any, **options: Any) -> Any:
        module = __import__(*args, **options)
        # C code imports through the calling frame too, and needs the real thing.
        return self.swap(module) if args[3:4] != ([],) else module

    def swap(self, value: Any) -> Any:
        if isinstance(value, _UNCHANGING):
            return value
        if id(value) in self._swaps:
            return self._swaps[id(value)][1]
        return self._keep(value, self._stand_in(value))

    def _stand_in(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            if self._level >= Swaps.ARRAYS and _may_be_written(False, True, value):
                return lift(value)
            return value.copy("K") if value.size < SMALL_ARRAY else value
        if isinstance(value, ModuleType):
            is_swapped = self._level >= Swaps.FUNCTIONS and library_of(value) in _MODULES
            return _Module(value, self.swap) if is_swapped or is_users(value) else value
        if isinstance(value, MethodType):
            return self._of_method(value)
        if isinstance(value, partial):
            return partial(
                self.swap(value.func), *self.swap(value.args), **self.swap(value.keywords)
            )
        if isinstance(value, list | tuple | dict | set | deque):
            return self._of_container(value)
        if self._level >= Swaps.FUNCTIONS and (form := self._of_library(value)) is not value:
            return form
        if isinstance(value, type):
            return value
        if isinstance(value, FunctionType):
            return self._of_function(value) if is_users(value) else value
        if isinstance(value, SimpleNamespace):
            return self._with_attributes(self._keep(value, SimpleNamespace()), vars(value))
        if isinstance(getattr(value, "__self__", None), list | dict | set | deque):
            return getattr(self.swap(value.__self__), value.__name__)  # such as `log.append`
        is_own = is_users(type(value)) and library_of(value) != "fastrare"
        return self._of_object(value) if is_own and type(value).__new__ is object.__new__ else value

    def _of_library(self, value: Any) -> Any:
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
        is_numpys = isinstance(value, np.ufunc) or library_of(value) == "numpy"
        if is_numpys and callable(value) and not isinstance(value, type):
            return self._of_numpy(value, getattr(value, "__name__", ""))
        return value

    def _of_numpy(self, function: Any, name: str) -> NumpyCall:
        is_blank = name in _BLANK
        takes_small = self._level >= Swaps.ARRAYS or (self._per_point and is_blank)
        return NumpyCall(function, partial(_may_be_written, is_blank, takes_small))

    def _each_element(self, vectorized: np.vectorize, *args: Any, **options: Any) -> Any:
        function = self.swap(vectorized.pyfunc)
        if not holds_tracer(args):
            own = copy.copy(vectorized)
            own.pyfunc, own._ufunc = function, {}  # type: ignore[attr-defined]
            return own(*args, **options)
        otype = vectorized.otypes[0] if vectorized.otypes else None
        return stand_ins.each_element(partial(function, **options), *args, otype=otype)

    def _of_method(self, method: MethodType) -> Any:
        owner = self.swap(method.__self__)
        if is_users(method.__func__):
            return MethodType(self.swap(method.__func__), owner)
        return getattr(owner, method.__name__, method)

    def _of_container(self, container: Any) -> Any:
        if isinstance(container, tuple):
            self._keep(container, container)  # in case it holds itself
            make = tuple if type(container) is tuple else getattr(container, "_make", None)
            is_small = len(container) <= MOST_ITEMS
            return make(map(self.swap, container)) if make and is_small else container
        own = self._keep(container, copy.copy(container))
        if len(container) > MOST_ITEMS:
            return own
        own.clear()
        if isinstance(container, dict):
            own.update({self.swap(key): self.swap(item) for key, item in container.items()})
        else:
            (own.update if isinstance(own, set) else own.extend)(map(self.swap, container))
        if getattr(container, "__dict__", None) is container:
            own.__dict__ = own
        return own

    def _of_function(self, function: FunctionType) -> FunctionType:
        """Functions that share their globals or a closure's cells share the copies."""
        space, closure = function.__globals__, function.__closure__ or ()
        if id(space) not in self._swaps:
            self._keep(space, space | {"__builtins__": self._builtins})
        new_cells = [
            (cell, self._keep(cell, CellType())) for cell in closure if id(cell) not in self._swaps
        ]
        namespace, cells = self.swap(space), tuple(map(self.swap, closure))
        own = FunctionType(function.__code__, namespace, function.__name__, None, cells)
        self._keep(function, own)
        own.__defaults__ = self.swap(function.__defaults__)
        own.__kwdefaults__ = self.swap(function.__kwdefaults__)
        for name in names_in(function.__code__) & space.keys():
            if namespace.get(name) is space[name]:
                namespace[name] = self.swap(space[name])
        for cell, own_cell in new_cells:
            with suppress(ValueError):  # not yet assigned
                own_cell.cell_contents = self.swap(cell.cell_contents)
        return self._with_attributes(own, vars(function))

    def _of_object(self, value: Any) -> Any:
        """An instance of a class with the same members, of which those that g names are swapped.

        That is no subclass, so none of the class's hooks runs. It answers to the real class.
        """
        kind = type(value)
        twin = type(kind.__name__, (), {"__class__": property(lambda _: kind)})
        own, attributes = self._keep(value, twin()), dict(getattr(value, "__dict__", {}))
        members = {name: item for base in kind.__mro__[-2::-1] for name, item in vars(base).items()}
        for name, member in members.items():
            if isinstance(member, MemberDescriptorType):  # a slot
                with suppress(AttributeError):
                    attributes[name] = member.__get__(value)
            elif name not in _OF_THE_CLASS_ITSELF:
                setattr(twin, name, self._of_member(member) if name in self._names else member)
        return self._with_attributes(own, attributes)

    def _with_attributes(self, own: Any, attributes: dict[str, Any]) -> Any:
        vars(own).update(
            {k: self.swap(v) if k in self._names else v for k, v in attributes.items()}
        )
        return own

    def _of_member(self, member: Any) -> Any:
        if isinstance(member, staticmethod | classmethod):
            return type(member)(self.swap(member.__func__))
        if isinstance(member, property):
            return member.getter(self.swap(member.fget))
        return member if isinstance(member, cached_property) else self.swap(member)


def _may_be_written(is_blank: bool, takes_small: bool, array: Any) -> bool:
    """Whether g could write inputs into it."""
    return is_number_array(array, is_blank) and (
        holds_points(array) or (takes_small and array.size < SMALL_ARRAY)
    )


def rebind(g: Callable[..., Any], names: set[str], per_point: bool, swaps: Swaps) -> Any:
    """`names` are the globals and attributes that g's code mentions."""
    return _Rebinder(names, per_point, swaps).swap(g)
