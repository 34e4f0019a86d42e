"""Shows where float32's underflow is harmless in a fused graph, and guards the rest.

An overflow raises a flag, but an underflow is silent. It costs an absolute error of at most TINY,
which only matters if later steps blow it up. So that error is followed through the graph, and a
value that would carry too much of it on gets a guard: smaller values go to float64.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fastrare.graph.bounds import REACH
from fastrare.graph.fusion import LARGEST_FLOAT32
from fastrare.graph.nodes import Row
from fastrare.graph.ops import OPS
from fastrare.graph.table import Table

TINY = 2.0**-126
ROUNDING = 1e-7
HARMLESS = 1e-18  # the most error that a value may carry on
_ODD = {"sin", "atan", "tanh", "erf"}  # near 0 these are their argument
_SINGULAR = {*"div log pow atan2 ndtri gammaln".split()}
_SUMS = {*"linear dot square_add sum_squared product_add".split()}


class _Value(NamedTuple):
    most: float  # a bound on its size
    noise: float  # below this size it is lost in its own rounding; 0 if it may be exact and tiny
    error: float  # what underflows may have added


def least_guards(rows: Sequence[Row], watches: Sequence[int]) -> dict[int, float] | None:
    """The size that some rows must exceed. None if a constant does not fit float32."""
    values: list[_Value] = []
    guards: dict[int, float] = {}

    def guard(id: int) -> None:
        if values[id].error:
            guards[id] = values[id].error / ROUNDING
            values[id] = values[id]._replace(error=0.0)

    for row in rows:
        constants = [abs(item) for item in row[1:] if isinstance(item, float)]
        if any(LARGEST_FLOAT32 < size < math.inf for size in constants):
            return None
        value = _value(row, values)
        if value.error > HARMLESS:
            for item in row[1:]:
                if isinstance(item, int):
                    guard(item)
            value = _value(row, values)
        error = 0.0 if value.noise > value.error else value.error
        values.append(_Value(min(LARGEST_FLOAT32, value.most), value.noise, error))
    for id in watches:
        guard(id)
    return guards


def _value(row: Row, values: list[_Value]) -> _Value:
    op = row[0]
    if op == "input":
        return _Value(REACH, ROUNDING, 0.0)
    if op in ("pack", "paired_dot", "polynomial"):  # their own errors are far larger
        return _Value(_rough_size(row, values), ROUNDING, 0.0)
    if op == "const":
        return _constant(row[1])
    if op in _SUMS:
        terms = [_constant(row[1]), *_terms(row, values)]
        most, noise, error = zip(*terms, strict=True)
        return _Value(sum(most), max(noise), sum(error) + TINY)
    args = [values[id] for id in row[1:]]
    if op in ("min", "max", "select", "abs"):
        most, noise, error = zip(*args[-2:], strict=True)
        return _Value(max(most), min(noise), max(error))
    size, carried = sum(arg.most for arg in args), sum(arg.error for arg in args)
    if op in ("sqrt", "cbrt"):
        power = 1 / 2 if op == "sqrt" else 1 / 3
        return _Value(*(part**power for part in args[0]))
    if op in ("exp", "expm1"):
        noise_left = ROUNDING * math.exp(-size) if op == "exp" else 0.0
        return _Value(math.exp(min(size, 100)), noise_left, carried + TINY)
    if (op in _SINGULAR or isinstance(op, Table)) and carried:
        return _Value(math.inf, 0.0, math.inf)
    if isinstance(op, Table):
        return _Value(op.largest, 0.0, TINY)
    if op == "div":
        return _Value(math.inf, args[0].noise / (args[1].most or 1.0), TINY)
    if OPS[op].span or op in ("lt", "le"):
        return _Value(4.0, min(args[0].noise, ROUNDING) if op in _ODD else 0.0, carried + TINY)
    if op in ("log", "ndtri"):
        return _Value(110.0, ROUNDING, 0.0)
    return _Value(math.inf if op in _SINGULAR else (size + 1) ** 2, 0.0, carried + TINY)


def _rough_size(row: Row, values: list[_Value]) -> float:
    if row[0] != "polynomial":
        return REACH if row[0] == "pack" else abs(row[1]) + 2.0**31 * row[2]
    size = values[row[7]].most if len(row) > 7 else 0.0
    for factor in row[1 if len(row) > 7 else 2 : 6]:
        size = size * REACH + abs(factor)
    return size


def _constant(value: float) -> _Value:
    size = min(LARGEST_FLOAT32, abs(value))
    return _Value(size, ROUNDING * size, TINY if 0 < size < TINY else 0.0)


def _product(a: _Value, b: _Value) -> _Value:
    return _Value(a.most * b.most, a.noise * b.noise, a.error * b.most + b.error * a.most)


def _scaled(factor: float, a: _Value) -> _Value:
    return _product(_constant(factor)._replace(noise=abs(factor)), a)


def _terms(row: Row, values: list[_Value]) -> Iterator[_Value]:
    """Of one of the merged rows of fusion.py, which end in pairs of a factor and an operand."""
    op, pairs = row[0], row[2:]
    if op == "product_add":
        factor, a, b, *pairs = pairs  # type: ignore[assignment]
        yield _scaled(factor, _product(values[a], values[b]))
    elif op in ("square_add", "sum_squared"):
        if op == "square_add":
            factor, a, shift, *pairs = pairs  # type: ignore[assignment]
            first, second = values[a], _constant(shift)
        else:
            factor, a, b, weight, *pairs = pairs  # type: ignore[assignment]
            first, second = values[a], _scaled(weight, values[b])
        most, noise = first.most + second.most, max(first.noise, second.noise)
        # A square makes the error of a tiny value smaller still.
        yield _scaled(factor, _Value(most * most, noise * noise, first.error + second.error))
    for factor, id in zip(pairs[::2], pairs[1::2], strict=True):
        yield _scaled(factor, values[id])
