"""What a function's code refers to, read without running it."""

import contextlib
import random
import sys
from collections.abc import Callable, Iterator
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "torch", "numba", "pandas"}
_OUTSIDE = {"subprocess", "socket", "ctypes", "shutil", "tempfile", "multiprocessing"}
_OUTSIDE_CALLS = {"system", "popen", "open", "write_text", "write_bytes", "savetxt", "tofile"}
_RANDOM = (np.random.Generator, np.random.RandomState, random.Random)
_RANDOM_NAMES = {"random", "default_rng", "rvs", "urandom"}


def is_users(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).partition(".")[0] not in _LIBRARIES


def names_in(code: CodeType) -> set[str]:
    """Every global and attribute name in the code, nested functions included."""
    nested = (names_in(item) for item in code.co_consts if isinstance(item, CodeType))
    return set(code.co_names).union(*nested)


def reachable(g: Callable[..., Any]) -> tuple[set[str], list[Any]]:
    """The names and the objects that g's own code, and the user code that it calls, mention."""
    names: set[str] = set()
    found: dict[int, Any] = {}
    waiting = [g]
    while waiting:
        for value in waiting:
            found[id(value)] = value
            if isinstance(value, FunctionType) and is_users(value):
                names |= names_in(value.__code__)
        # Names accumulate, so objects met earlier may have more to offer.
        parts = (part for value in found.values() for part in _parts(value, names))
        waiting = [part for part in parts if id(part) not in found]
    return names, list(found.values())


def _parts(value: Any, names: set[str]) -> Iterator[Any]:
    if isinstance(value, partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, FunctionType):
        if is_users(value):
            space = value.__globals__
            yield from (space[name] for name in names_in(value.__code__) if name in space)
            yield from (*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values())
            for cell in value.__closure__ or ():
                with contextlib.suppress(ValueError):  # not yet assigned
                    yield cell.cell_contents
    elif not isinstance(value, ModuleType | type) and is_users(type(value)):
        for members in (getattr(value, "__dict__", {}), *map(vars, type(value).__mro__[:-1])):
            yield from (members[name] for name in (names | {"__call__"}) & members.keys())


def _library(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def reason_not_to_trace(g: Callable[..., Any]) -> str | None:
    """Why g must not be given a tracer at all, or cannot be checked by a few probes."""
    names, objects = reachable(g)
    if names & (_OUTSIDE | _OUTSIDE_CALLS) or any(_library(item) in _OUTSIDE for item in objects):
        return "it works with files or other programs"
    if names & _RANDOM_NAMES or any(
        isinstance(item, _RANDOM) or isinstance(getattr(item, "__self__", None), _RANDOM)
        for item in objects
    ):
        return "it draws random numbers of its own"
    if any(_library(item) == "torch" for item in objects):
        return "it is written in torch"
    return None
