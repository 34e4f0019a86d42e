"""What a function's code refers to, read without running it."""

import contextlib
import dis
import random
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numpy", "scipy", "torch", "numba", "pandas"}
_OUTSIDE = {"subprocess", "socket", "ctypes", "shutil", "tempfile", "multiprocessing"}
_OUTSIDE_CALLS = {
    *"system popen open write_text write_bytes savetxt savez tofile _exit abort kill unlink".split()
}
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
    return library_of(value) not in _LIBRARIES


def is_users_module(name: str) -> bool:
    return name.partition(".")[0] not in _LIBRARIES | {"fastrare"}


def code_within(code: CodeType) -> list[CodeType]:
    """The code itself, and that of the functions nested in it."""
    nested = (item for item in code.co_consts if isinstance(item, CodeType))
    return [code, *(inner for item in nested for inner in code_within(item))]


def names_in(code: CodeType) -> set[str]:
    """Every global and attribute name in the code, nested functions included."""
    return {name for part in code_within(code) for name in part.co_names}


def reachable(g: Callable[..., Any], implied: Collection[str] = ()) -> tuple[set[str], list[Any]]:
    """The names and the objects that g's own code, and the user code that it calls, mention.

    `implied` are attributes that count without being mentioned.
    """
    names = set(implied)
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
    if not is_users(kind) or library_of(kind) == "fastrare":
        return []
    if isinstance(value, ModuleType):
        # An installed package's functions lead on to all the rest of it, so only its data is read.
        installed = "site-packages" in str(getattr(value, "__file__", ""))
        data = {
            k: v for k, v in vars(value).items() if not (callable(v) or isinstance(v, ModuleType))
        }
        return [data if installed else vars(value)]
    return [getattr(value, "__dict__", {}), *map(vars, getattr(kind, "__mro__", ())[:-1])]


def library_of(value: Any) -> str:
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(name).partition(".")[0]


def _except_clause(function: FunctionType) -> str:
    """Where it has one, as opposed to only `with` or `finally`. Else empty."""
    for code in code_within(function.__code__):
        for first, second in pairwise(dis.get_instructions(code) if code.co_exceptiontable else ()):
            pair = first.opname, second.opname
            if pair[0] == "CHECK_EXC_MATCH" or pair == ("PUSH_EXC_INFO", "POP_TOP"):
                return at_line(code.co_filename, second.positions and second.positions.lineno)
    return ""


def users_functions(objects: list[Any]) -> list[FunctionType]:
    return [item for item in objects if isinstance(item, FunctionType) and is_users(item)]


def special_methods(objects: list[Any]) -> set[str]:
    """Those of the user's classes, such as `__init__`, which Python calls by itself."""
    kinds = {item if isinstance(item, type) else type(item) for item in objects}
    members = (vars(base) for kind in kinds if is_users(kind) for base in kind.__mro__[:-1])
    return {
        name for each in members for name in each if name.startswith("__") and callable(each[name])
    }


def reason_not_to_trace(names: set[str], objects: list[Any], per_point: bool) -> str | None:
    """Why a g that reaches these must not be given a tracer at all, or cannot be checked."""
    functions = users_functions(objects)
    kinds: list[tuple[str, set[str], Callable[[Any], bool]]] = [
        ("it works with files or other programs", _OUTSIDE | _OUTSIDE_CALLS, _is_outside),
        ("it draws random numbers of its own", _RANDOM_NAMES, _is_random),
        ("it is written in torch", set(), lambda item: library_of(item) == "torch"),
    ]
    for reason, telling_names, is_telling in kinds:
        if names & telling_names or any(map(is_telling, objects)):
            held = (part for item in objects for part in named_parts(item, names))
            aliases = {name for name, part in held if isinstance(name, str) and is_telling(part)}
            return reason + _first_mention(functions, telling_names | aliases)
    for function in functions if per_point or names & _STRICT_ARITHMETIC else ():
        if place := _except_clause(function):
            return "it catches errors, which a graph does not raise" + place
    return None


def _is_outside(item: Any) -> bool:
    return library_of(item) in _OUTSIDE


def _is_random(item: Any) -> bool:
    return isinstance(item, _RANDOM) or isinstance(getattr(item, "__self__", None), _RANDOM)


def _first_mention(functions: list[FunctionType], names: set[str]) -> str:
    for code in (code for function in functions for code in code_within(function.__code__)):
        for step in dis.get_instructions(code):
            if (
                step.opname != "LOAD_CONST"
                and isinstance(step.argval, str)
                and step.argval in names
            ):
                return at_line(code.co_filename, step.positions and step.positions.lineno)
    return ""


def at_line(file: str, line: object) -> str:
    return f", at {Path(file).name} line {line}"
