"""Takes tracers out of what the copy of g shares with g: classes, and other libraries' objects."""

import gc
import operator
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import zip_longest
from types import FunctionType, ModuleType
from typing import Any

from fastrare.graph.inspection import is_users
from fastrare.graph.tracer import Tracer

DEPTH = 3  # of containers within containers
_CONTAINERS = list, dict, deque
_MISSING = object()


@contextmanager
def none_left_in(objects: Iterable[Any]) -> Iterator[None]:
    """Puts back each entry of these objects that has come to hold a tracer."""
    holders = {id(holder): holder for value in objects for holder in _holders(value)}
    before = [(holder, _entries(holder)) for holder in holders.values()]
    try:
        yield
    finally:
        for holder, entries in before:
            _put_back(holder, entries)


def _holders(value: Any) -> Iterator[Any]:
    if isinstance(value, _CONTAINERS):
        yield value
    elif isinstance(value, FunctionType):
        yield from (value.__globals__, vars(value)) if is_users(value) else ()
    elif isinstance(value, type | ModuleType):
        yield from (value,) if is_users(value) else ()
    elif isinstance(attributes := getattr(value, "__dict__", None), dict):
        yield attributes
        yield from (item for item in attributes.values() if isinstance(item, _CONTAINERS))


def _entries(holder: Any) -> Any:
    if isinstance(holder, list | deque):
        return list(holder)
    return dict(holder if isinstance(holder, dict) else vars(holder))


def _put_back(holder: Any, before: Any) -> None:
    now = _entries(holder)
    if isinstance(now, list):
        changed = (item for item, old in zip_longest(now, before) if item is not old)
        if any(map(_holds_tracer, changed)):
            holder.clear()
            holder.extend(before)
        return
    for key, item in now.items():
        if item is before.get(key, _MISSING) or not _holds_tracer(item):
            continue
        is_dict = isinstance(holder, dict)
        if key in before:
            (operator.setitem if is_dict else setattr)(holder, key, before[key])
        else:
            (operator.delitem if is_dict else delattr)(holder, key)


def _holds_tracer(value: Any, depth: int = DEPTH) -> bool:
    if isinstance(value, Tracer):
        return True
    if not depth or isinstance(value, type | ModuleType | FunctionType):
        return False
    return any(_holds_tracer(part, depth - 1) for part in gc.get_referents(value))
