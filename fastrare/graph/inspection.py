"""What a function's code refers to, read without running it."""

import contextlib
import dis
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import islice, pairwise
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "torch", "numba", "pandas"}
_OUTSIDE = {"subprocess", "socket", "ctypes", "shutil", "tempfile", "multiprocessing"}
_OUTSIDE_CALLS = {"system", "popen", "open", "write_text", "write_bytes", "savetxt", "tofile"}
_RANDOM = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
_RANDOM_NAMES = {"random", "default_rng", "rvs", "urandom"}
_STRICT_ARITHMETIC = {
    "errstate",
    "seterr",
    "simplefilter",
    "filterwarnings",
}  # can make NumPy raise
_PLAIN = (int, float, str, np.ndarray, np.generic, type(None))  # these hold nothing further
MOST_ITEMS, MOST_OBJECTS = 1000, 5000  # that are looked into: of one container, and in all


def is_users(value: Any) -> bool:
    return _library(value) not in _LIBRARIES


def code_within(code: CodeType) -> list[CodeType]:
    """The code itself, and that of the functions nested in it."""
    nested = (item for item in code.co_consts if isinstance(item, CodeType))
    return [code, *(inner for item in nested for inner in code_within(item))]


def names_in(code: CodeType) -> set[str]:
    """Every global and attribute name in the code, nested functions included."""
    return {name for part in code_within(code) for name in part.co_names}


def reachable(g: Callable[..., Any]) -> tuple[set[str], list[Any]]:
    """The names and the objects that g's own code, and the user code that it calls, mention."""
    names: set[str] = set()
    found: dict[int, Any] = {}
    with_attributes: list[Any] = []
    waiting = [g]
    while waiting and len(found) < MOST_OBJECTS:
        for value in waiting:
            found[id(value)] = value
            if isinstance(value, FunctionType) and is_users(value):
                names |= names_in(value.__code__)
        # Names accumulate, so objects met earlier may have more to offer.
        owners = [*with_attributes, *waiting]
        with_attributes += [
            v for v in waiting if not isinstance(v, FunctionType | dict | list | tuple)
        ]
        parts = (part for value in owners for _, part in named_parts(value, names))
        new = (part for part in parts if not isinstance(part, _PLAIN) and id(part) not in found)
        waiting = list(islice(new, MOST_OBJECTS))
    return names, list(found.values())


def named_parts(value: Any, names: set[str]) -> Iterator[tuple[Any, Any]]:
    """What `value` holds, each under its name, key or position. Of attributes, only `names`."""
    if isinstance(value, partial):
        yield from (("func", value.func), ("args", value.args), *value.keywords.items())
    elif isinstance(value, MethodType):
        yield from (("function", value.__func__), ("self", value.__self__))
    elif isinstance(value, FunctionType):
        if is_users(value):
            yield from _surroundings(value)
    elif isinstance(value, dict):
        yield from islice(value.items(), MOST_ITEMS)
    elif type(value) in (list, tuple):
        yield from enumerate(value[:MOST_ITEMS])
    elif isinstance(value, tuple):
        yield from zip(getattr(value, "_fields", ()), value, strict=False)
    else:
        for members in _namespaces(value):
            wanted = (names | {"__call__", "__func__", "fget"}) & members.keys()
            yield from ((name, members[name]) for name in sorted(wanted))


def _surroundings(function: FunctionType) -> Iterator[tuple[str, Any]]:
    code, space = function.__code__, function.__globals__
    yield from ((name, space[name]) for name in sorted(names_in(code)) if name in space)
    arguments = code.co_varnames[: code.co_argcount]
    yield from zip(arguments[::-1], (function.__defaults__ or ())[::-1], strict=False)
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # not yet assigned
            yield name, cell.cell_contents


def _namespaces(value: Any) -> list[Mapping[str, Any]]:
    """Where the attributes of a user's object, class or module are kept."""
    if isinstance(value, SimpleNamespace):
        return [vars(value)]
    if isinstance(value, staticmethod | classmethod):
        return [{"__func__": value.__func__}]
    if isinstance(value, property):
        return [{"fget": value.fget}]
    kind = value if isinstance(value, type | ModuleType) else type(value)
    if not is_users(kind) or _library(kind) == "fastrare":
        return []
    if isinstance(value, ModuleType):
        # An installed package's functions lead on to all the rest of it, so only its data is read.
        installed = "site-packages" in str(getattr(value, "__file__", ""))
        data = {
            k: v for k, v in vars(value).items() if not (callable(v) or isinstance(v, ModuleType))
        }
        return [data if installed else vars(value)]
    return [getattr(value, "__dict__", {}), *map(vars, getattr(kind, "__mro__", ())[:-1])]


def _library(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def _catches_errors(function: FunctionType) -> bool:
    """Whether it has an `except` clause, as opposed to only `with` or `finally`."""
    for code in code_within(function.__code__):
        steps = (
            (step.opname for step in dis.get_instructions(code)) if code.co_exceptiontable else ()
        )
        for first, second in pairwise(steps):
            if first == "CHECK_EXC_MATCH" or (first, second) == ("PUSH_EXC_INFO", "POP_TOP"):
                return True
    return False


def reason_not_to_trace(g: Callable[..., Any], per_point: bool) -> str | None:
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
    functions = (item for item in objects if isinstance(item, FunctionType) and is_users(item))
    if (per_point or names & _STRICT_ARITHMETIC) and any(map(_catches_errors, functions)):
        return "it catches errors, which a graph does not raise"
    return None
