"""The numbers that a Python function computes with, for telling whether it is still the same model."""

import dis
import hashlib
from collections import defaultdict, deque
from collections.abc import Callable
from numbers import Real
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from fastrare.graph.inspection import code_within, named_parts, reachable, users_functions

Parameters = dict[str, Any]  # lists of numbers, or digests
ROUNDING = 1e-9
# Instructions that end a statement, or the test of an `if`.
_ENDS_WITHOUT_VALUE = "POP_JUMP", "POP_TOP", "RAISE_VARARGS"
_ENDS_WITH_VALUE = "STORE_", "RETURN_", "YIELD_", "GET_ITER", "LIST_APPEND", "JUMP_FORWARD"
# Calls that wait, report or stop, and so cannot change a value.
_WITHOUT_EFFECT = frozenset(
    "sleep wait print debug info warn warning exit _exit kill abort raise_signal".split()
)
_INDICES = range(-1, 3)  # numbers that any edit of the code may bring


def parameters(g: Callable[..., Any]) -> Parameters:
    """Numbers in g's code, closure, globals and attributes, under the path to each.

    Those that only decide whether it waits, reports or stops are left out, as a deadline or a
    delay may change between runs of the same model.
    """
    names, objects = reachable(g)
    found: Parameters = {}
    computed_with: set[str] = set()
    mentioned: set[str] = set()
    literals: dict[str, set[float]] = defaultdict(set)
    for function in users_functions(objects):
        statements = [each for part in code_within(function.__code__) for each in _statements(part)]
        for statement in statements:
            mentioned |= _words(statement.steps)
            computed_with |= _words(statement.operands)
        name = function.__qualname__
        kept = [step for each in statements if each.gives_value for step in each.steps]
        others = [step for each in statements if not each.gives_value for step in each.operands]
        for what, steps in (("code", kept), ("tests and calls", others)):
            # Numbers are compared in their order where the two versions are otherwise alike.
            shape = [(step.opname, step.argrepr) for step in steps if _is_name_or_operator(step)]
            numbers = [step.argval for step in steps if _is_number(step)]
            found[f"the {what} of {name} [{digest(repr(shape).encode())}]"] = numbers
            literals[name].update(number for number in numbers if number not in _INDICES)
    found |= {f"the numbers in {name}": sorted(numbers) for name, numbers in literals.items()}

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


class _Statement(NamedTuple):
    steps: list[dis.Instruction]
    gives_value: bool
    operands: list[dis.Instruction]  # those of its steps that can change what g returns


def _statements(code: CodeType) -> list[_Statement]:
    pieces: list[list[dis.Instruction]] = [[]]
    for step in dis.get_instructions(code):
        pieces[-1].append(step)
        if step.opname.startswith(_ENDS_WITH_VALUE + _ENDS_WITHOUT_VALUE):
            pieces.append([])
    found: list[_Statement] = []
    for steps in reversed(pieces[:-1]):  # so that what a test guards is known
        last, operands = steps[-1], steps
        if last.opname == "RAISE_VARARGS":
            operands = []
        elif last.opname == "POP_TOP":
            first = next((i for i, step in enumerate(steps) if _words([step])), 0)
            # What a method is called on may be a log, which is no part of the model.
            operands = [] if _words(steps) & _WITHOUT_EFFECT else steps[first + 1 :]
        elif last.opname.startswith("POP_JUMP"):
            operands = steps if _guards_a_value(last, found) else []
        found.insert(0, _Statement(steps, last.opname.startswith(_ENDS_WITH_VALUE), operands))
    return found


def _guards_a_value(test: dis.Instruction, later: list[_Statement]) -> bool:
    """Whether anything that the jump skips, or a further jump there, can change a value."""
    skipped = [each for each in later if each.steps[0].offset < test.argval]
    jumps = (
        step.opname.startswith("JUMP") and step.offset < test.argval
        for each in skipped
        for step in each.steps
    )
    return not skipped or any(each.operands for each in skipped) or any(jumps)


def _words(steps: list[dis.Instruction]) -> set[str]:
    return {step.argval for step in steps if isinstance(step.argval, str)}


def _is_number(step: dis.Instruction) -> bool:
    return step.opcode in dis.hasconst and isinstance(step.argval, int | float)


def _is_name_or_operator(step: dis.Instruction) -> bool:
    return step.opname == "BINARY_OP" or (
        step.opcode not in dis.hasconst and isinstance(step.argval, str)
    )


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
