"""The types of traced values. NumPy itself says what type a ufunc gives; the graph holds float64."""

from functools import lru_cache
from typing import Any

import numpy as np

from fastrare.graph import ufuncs
from fastrare.graph.bounds import range_of
from fastrare.graph.nodes import Expr, Node, Untraceable, select

BOOL, INTEGER, FLOAT, COMPLEX = map(np.dtype, (bool, int, float, complex))
PYTHON_TYPES: dict[str, type] = {"b": bool, "i": int, "u": int, "f": float, "c": complex}
LARGEST_EXACT = 2**53  # of the whole numbers that float64 holds

# A dtype, or one of Python's number types, which gives way to a dtype of its own kind.
Operand = np.dtype | type


def is_integer(dtype: np.dtype) -> bool:
    return dtype.kind in "iu"


def example(operand: Operand) -> Any:
    return np.ones(1, operand) if isinstance(operand, np.dtype) else operand(1)


@lru_cache(maxsize=None, typed=True)  # typed, as np.dtype(float) == float
def of_ufunc(name: str, *operands: Any) -> np.dtype:
    """Raises what NumPy raises, as for the difference of two booleans."""
    if hasattr(np, name):
        function = getattr(np, name)
    else:
        import scipy.special

        function = getattr(scipy.special, name)
    with np.errstate(all="ignore"):
        return function(*map(example, operands)).dtype


def refuse_other_precision(dtype: np.dtype) -> None:
    if dtype.kind not in "biu" and dtype not in (FLOAT, COMPLEX):
        raise Untraceable(f"it computes in {dtype}")


def refuse_overflow(items: np.ndarray, dtype: np.dtype) -> None:
    """NumPy's integers wrap around, and the graph's numbers do not."""
    limits = np.iinfo(dtype)
    least, most = max(limits.min, -LARGEST_EXACT), min(limits.max, LARGEST_EXACT)
    for item in items.flat:
        low, high = range_of(item)
        if not least - 0.5 < low <= high < most + 0.5:
            raise Untraceable(f"its numbers may not fit their type, {dtype}")


def _unless_by_zero(name: str, a: Expr, b: Expr) -> Expr:
    value = ufuncs.UFUNCS[name](a, b)
    if isinstance(b, Node) or not b:
        value = select(ufuncs.equal(b, 0.0), 0.0, value)
    if isinstance(value, Node):  # intervals do not see that it is no larger than its operands
        size = max(map(abs, (*range_of(a), *range_of(b))))
        value.graph.ranges[value.id] = -size, size
    return value


def _integer_power(base: Expr, exponent: Expr) -> Expr:
    if not range_of(exponent)[0] > -0.5:
        raise Untraceable("it takes an integer to a power that may be negative")
    return ufuncs.power(base, exponent)


def _refuse_reciprocal(a: Expr) -> Expr:
    raise Untraceable("it takes the reciprocal of an integer")


# The ufuncs that NumPy defines otherwise on integers.
ON_INTEGERS: dict[str, Any] = {
    "floor_divide": lambda a, b: _unless_by_zero("floor_divide", a, b),
    "remainder": lambda a, b: _unless_by_zero("remainder", a, b),
    "fmod": lambda a, b: _unless_by_zero("fmod", a, b),
    "power": _integer_power,
    "reciprocal": _refuse_reciprocal,
    "invert": lambda a: -1 - a,
}
