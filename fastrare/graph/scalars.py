"""A traced number: a NumPy scalar, or one of Python's, whose arithmetic is not NumPy's.

Python adds booleans where NumPy ORs them, and raises errors where NumPy gives NaN or inf.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fastrare.graph import hazards, ufuncs
from fastrare.graph.bounds import range_of
from fastrare.graph.complex_numbers import choose
from fastrare.graph.dtypes import BOOL, COMPLEX, FLOAT, INTEGER, PYTHON_TYPES, is_integer
from fastrare.graph.nodes import Expr, Node, Untraceable
from fastrare.graph.tracer import (
    FUNCTIONS,
    Tracer,
    all_integers,
    apply_ufunc,
    call_ufunc,
    decided,
    handed,
    lift,
    made,
)

SMALL_POWER = 8  # up to this, a power overflows only next to a pole
_PYTHONS = bool, int, float, complex
_BINARY = {
    "add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power",
    "floordiv": "floor_divide", "mod": "remainder", "and": "bitwise_and", "or": "bitwise_or",
    "xor": "bitwise_xor",
}  # fmt: skip
_COMPARING = {
    "lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal", "eq": "equal",
    "ne": "not_equal",
}  # fmt: skip
_UNARY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "invert"}
_DIVIDING = "divide", "floor_divide", "remainder"


class Scalar(Tracer):
    """Unlike an array of no axes, it is never changed in place."""

    def real_type(self) -> type:
        dtype = self.settled().dtype
        return PYTHON_TYPES[dtype.kind] if decided(self.python_if) else dtype.type

    def __setitem__(self, key: Any, value: Any) -> None:
        raise TypeError("a number does not support item assignment")

    def __round__(self, digits: int | None = None) -> Any:
        if self.dtype.kind in "bc":
            raise Untraceable(f"it rounds a {self.dtype}")
        rounded = FUNCTIONS["round"](lift(self), digits or 0)
        if digits is None:
            hazards.note_unless_finite(rounded.items.item())
            return python_number(rounded, INTEGER)
        rounded.python_if = self.python_if
        return rounded

    def __copy__(self, memo: Any = None) -> Tracer:
        return self

    __deepcopy__ = __copy__


def python_number(value: Tracer, dtype: np.dtype | None = None) -> Any:
    """The one element of `value`, as Python's number of its own type or of `dtype`."""
    if value.size != 1:
        raise TypeError("only an array of one element can become a Python number")
    own = np.dtype(PYTHON_TYPES[value.dtype.kind])
    number = made(value.items.item(), None, own if dtype is None else dtype)
    number.integer_if = value.integer_if if dtype is None else 0.0
    number.python_if = 1.0
    return handed(number)


def _python_if(value: Any) -> Expr:
    return value.python_if if isinstance(value, Tracer) else float(type(value) in _PYTHONS)


def _operate(name: str, *args: Any) -> Any:
    tests = [_python_if(arg) for arg in args]
    if 0.0 in tests:
        if any(isinstance(arg, list | tuple) for arg in args):
            raise Untraceable("it combines a number with a list")
        return getattr(np, name)(*args)
    operands, python_if = [lift(arg) for arg in args], math.prod(tests)
    # Only on booleans and in a power do the two give different values.
    is_unlike = all(each.boolean for each in operands) or (
        name == "power" and all(each.dtype.kind in "biu" for each in operands)
    )
    if is_unlike and not (python_if := float(decided(python_if))):
        return handed(call_ufunc(name, *args))
    result = _as_python_does(name, operands)
    result.python_if = python_if
    return handed(result)


def _as_python_does(name: str, operands: list[Tracer]) -> Tracer:
    dtype = np.result_type(INTEGER, *(each.dtype for each in operands))
    is_logic = name.startswith("bitwise") and all(each.boolean for each in operands)
    if is_logic or name in ufuncs.GIVE_TRUTH:
        return apply_ufunc(name, operands, BOOL)
    if dtype == COMPLEX:
        return call_ufunc(name, *operands)
    first, last = operands[0].items.item(), operands[-1].items.item()
    if name in _DIVIDING:
        hazards.note_divisor(last)
    result = apply_ufunc(name, operands, dtype if name == "invert" else FLOAT)
    integer_if = 1.0 if is_integer(dtype) else all_integers(operands)
    if name == "power":
        note_power(first, last, result.items.item())
        if integer_if != 0.0 and not range_of(last)[0] >= 0:
            integer_if = integer_if * ufuncs.less_equal(0.0, last)
    return _typed(result.items.item(), 0.0 if name == "divide" else integer_if)


def _typed(item: Expr, integer_if: Expr) -> Tracer:
    return made(item, None, INTEGER) if integer_if == 1.0 else made(item, None, FLOAT, integer_if)


def note_power(base: Expr, exponent: Expr, power: Expr) -> None:
    if isinstance(exponent, Node) or abs(exponent) > SMALL_POWER:
        hazards.note_unless_finite(power)
        return
    if exponent < 0:
        hazards.note_divisor(base)
    if not exponent.is_integer():
        hazards.note(power)


def extreme(beats: Callable[[Any, Any], Any], items: list[Any]) -> Any:
    """Python's `max` or `min`, which gives one of the items as it is, type and all."""

    def better(best: Any, item: Any) -> Any:
        test, pair = lift(beats(item, best)).items.item(), (lift(item), lift(best))
        are_numbers = all(
            isinstance(each, Scalar) and each.dtype in (FLOAT, INTEGER) for each in pair
        )
        if not (isinstance(test, Node) and (are_numbers or all(each.boolean for each in pair))):
            return item if decided(test) else best
        value = choose(test, *(each.items.item() for each in pair))
        integer_if = choose(
            test, *(1.0 if each.dtype == INTEGER else each.integer_if for each in pair)
        )
        result = _typed(value, integer_if) if are_numbers else made(value, None, BOOL)
        result.python_if = choose(test, _python_if(item), _python_if(best))
        return handed(result)

    return reduce(better, items)


def _define(method: str, name: str, reflected: bool = False) -> None:
    def operate(self: Scalar, *other: Any) -> Any:
        return _operate(name, *other, self) if reflected else _operate(name, self, *other)

    setattr(Scalar, f"__{method}__", operate)


for _method, _name in (_BINARY | _COMPARING | _UNARY).items():
    _define(_method, _name)
for _method, _name in _BINARY.items():
    _define(f"i{_method}", _name)
    _define(f"r{_method}", _name, reflected=True)

FUNCTIONS |= {
    "scalar": Scalar,
    "item": python_number,
    "tolist": lambda a: [lift(row).tolist() for row in a] if a.ndim else python_number(a),
}
