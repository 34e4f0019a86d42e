"""Reads from g's code whether it may ask a truth value for its identity.

`flag is True` and `case True:` call no method, so a tracer cannot answer them. In such code each
comparison is a real `bool`, and both of its paths are followed.
"""

import builtins
import dis
from collections.abc import Sequence
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from fastrare.graph.inspection import code_within, names_in

_ASKS_IDENTITY = {"is_", "is_not"}  # of the module operator
_BOTH = bool, np.bool_
_UNKNOWN = object()

# A constant, as a tuple of one; the names of a global and its attributes; or None if it is neither.
_Operand = tuple[Any] | list[str] | None


def real_truths(functions: Sequence[FunctionType]) -> tuple[type, ...]:
    """The types of truth value that must be real."""
    found: set[type] = set()
    assigned = {name for function in functions for name in _assigned_globals(function.__code__)}
    for function in functions:
        if names_in(function.__code__) & _ASKS_IDENTITY:
            return _BOTH
        for operands in _identity_tests(function.__code__):
            left, right = (_value(each, function.__globals__, assigned) for each in operands)
            known = right if left is _UNKNOWN else left
            if known is _UNKNOWN or isinstance(known, np.bool_):
                return _BOTH
            if isinstance(known, int) and (left is _UNKNOWN or right is _UNKNOWN):
                found.add(bool)
    return tuple(found)


@lru_cache(maxsize=1024)
def _assigned_globals(code: CodeType) -> set[str]:
    """And attributes, as those of a module or a class are globals too."""
    stores = dis.opmap["STORE_GLOBAL"], dis.opmap["STORE_ATTR"]
    parts = (part for part in code_within(code) if any(op in part.co_code[::2] for op in stores))
    return {s.argval for part in parts for s in dis.get_instructions(part) if s.opcode in stores}


@lru_cache(maxsize=1024)
def _identity_tests(code: CodeType) -> list[tuple[_Operand, _Operand]]:
    found = []
    for part in code_within(code):
        if dis.opmap["IS_OP"] not in part.co_code[::2]:
            continue
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for place in (i for i, step in enumerate(steps) if step.opname == "IS_OP"):
            right, start = _operand_before(steps, place)
            left = _operand_before(steps, start)[0] if right is not None else None
            found.append((left, right))
    return found


def _operand_before(steps: list[dis.Instruction], end: int) -> tuple[_Operand, int]:
    """And where its instructions start."""
    start = end - 1
    while start > 0 and steps[start].opname == "LOAD_ATTR":
        start -= 1
    if any(step.is_jump_target for step in steps[start + 1 : end + 1]):
        return None, start
    if steps[start].opname == "LOAD_CONST" and start == end - 1:
        return (steps[start].argval,), start
    is_global = steps[start].opname == "LOAD_GLOBAL"
    return [step.argval for step in steps[start:end]] if is_global else None, start


def _value(operand: _Operand, space: dict[str, Any], assigned: set[str]) -> Any:
    if not isinstance(operand, list):
        return operand[0] if operand else _UNKNOWN
    if not assigned.isdisjoint(operand):
        return _UNKNOWN
    value = space.get(operand[0], vars(builtins).get(operand[0], _UNKNOWN))
    for name in operand[1:]:
        is_fixed = isinstance(value, type | ModuleType)
        value = getattr(value, name, _UNKNOWN) if is_fixed else _UNKNOWN
    return value
