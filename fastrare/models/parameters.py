"""The numbers that a Python function computes with, for telling whether it is still the same model."""

import dis
import hashlib
from collections import deque
from collections.abc import Callable, Iterator
from numbers import Real
from types import CodeType
from typing import Any

import numpy as np

from fastrare.graph.inspection import code_within, named_parts, reachable, users_functions

Parameters = dict[str, Any]  # lists of numbers, or digests
ROUNDING = 1e-9
# Instructions that end a statement, or the test of an `if`.
_ENDS_WITHOUT_VALUE = "POP_JUMP", "POP_TOP", "RAISE_VARARGS"
_ENDS_WITH_VALUE = "STORE_", "RETURN_", "YIELD_", "GET_ITER", "LIST_APPEND", "JUMP_FORWARD"


def parameters(g: Callable[..., Any]) -> Parameters:
    """Numbers in g's code, closure, globals and attributes, under the path to each.

    Those that only decide a branch or an effect are left out, as a deadline or a delay may change
    between runs of the same model.
    """
    names, objects = reachable(g)
    found: Parameters = {}
    computed_with: set[str] = set()
    mentioned: set[str] = set()
    for function in users_functions(objects):
        shape, numbers = [], []
        for gives_value, steps in _statements(function.__code__):
            words = {step.argval for step in steps if isinstance(step.argval, str)}
            mentioned |= words
            if gives_value:
                computed_with |= words
                numbers += [s.argval for s in steps if _is_number(s)]
                shape += [(s.opname, s.argrepr) for s in steps if _is_name_or_operator(s)]
        # Numbers can only be compared between two versions of the code that are otherwise alike.
        found[f"the code of {function.__qualname__} [{digest(repr(shape).encode())}]"] = numbers

    waiting, seen = deque([("g", g)]), {id(g)}
    known = set(map(id, objects))
    while waiting:
        path, value = waiting.popleft()
        for name, part in named_parts(value, names):
            if not isinstance(name, str | int) or (name in mentioned and name not in computed_with):
                continue
            if isinstance(part, Real):
                found[f"{path}.{name}"] = [float(part)]
            elif isinstance(part, np.ndarray) and part.dtype.kind in "iuf":
                found |= _of_array(f"{path}.{name}", part)
            elif id(part) in known and id(part) not in seen:
                seen.add(id(part))
                waiting.append((f"{path}.{name}", part))
    return found


def changed(before: Parameters, after: Parameters) -> list[str]:
    """The paths that both have, with other values."""

    def same(a: Any, b: Any) -> bool:
        if a == b or isinstance(a, str):
            return bool(a == b)
        return len(a) == len(b) and np.allclose(a, b, rtol=ROUNDING, atol=0, equal_nan=True)

    return [path for path in before if path in after and not same(before[path], after[path])]


def _of_array(path: str, array: np.ndarray) -> Parameters:
    """Weighted sums, which unlike a hash survive the rounding of another processor."""
    with np.errstate(all="ignore"):
        values = np.nan_to_num(np.asarray(array, float).ravel(), posinf=0.0, neginf=0.0)
        weights = 2 + np.sin(np.arange(len(values)))
        sums = [float(np.sum(weights * part)) for part in (np.abs(values), np.maximum(values, 0))]
    return {f"{path}, an array of shape {array.shape}": sums}


def _statements(code: CodeType) -> Iterator[tuple[bool, list[dis.Instruction]]]:
    """The instructions of each statement, and whether it computes a value that is kept."""
    for part in code_within(code):
        steps = []
        for step in dis.get_instructions(part):
            steps.append(step)
            if step.opname.startswith(_ENDS_WITH_VALUE + _ENDS_WITHOUT_VALUE):
                yield step.opname.startswith(_ENDS_WITH_VALUE), steps
                steps = []


def _is_number(step: dis.Instruction) -> bool:
    return step.opcode in dis.hasconst and isinstance(step.argval, int | float)


def _is_name_or_operator(step: dis.Instruction) -> bool:
    return step.opname == "BINARY_OP" or (
        step.opcode not in dis.hasconst and isinstance(step.argval, str)
    )


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
