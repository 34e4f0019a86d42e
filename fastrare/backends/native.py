"""Calls from Numba into the C++ engine. They go by address, so that compiled code can be cached."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import alloca_once_value
from numba.extending import intrinsic

from fastrare.backends.compiling import fast


@intrinsic
def call(_: Any, function: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Calls a C function of five word-sized arguments."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 5)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(*[types.int64] * 6), generate


@intrinsic
def _call_on_struct(_: Any, function: Any, fields: Any) -> Any:
    """Calls a C function that takes a pointer to a struct, which is given as a tuple."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        struct = alloca_once_value(builder, args[1])
        kind = ir.FunctionType(ir.VoidType(), [struct.type])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [struct])
        return context.get_dummy_value()

    return types.none(types.int64, fields), generate


@fast
def dense(
    engine: int, weights: np.ndarray, below: np.ndarray, to: np.ndarray, leak: float, gate: Any
) -> None:
    """`to` = the first rows of weights @ below, times `leak` where `gate` is not positive.

    Where `gate` is None, each sum is its own gate. `engine` is a backend's `dense_call`. The arrays
    are float32, and all but `weights` contiguous.
    """
    (rows, columns), (down, along) = to.shape, weights.strides
    sizes = rows, columns, len(below), down // 4, along // 4
    gate_address = np.uintp(0) if gate is None else gate.ctypes.data
    arrays = weights.ctypes.data, below.ctypes.data, gate_address, to.ctypes.data
    _call_on_struct(engine, (*sizes, *arrays, np.float64(leak)))


@fast
def product(engine: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """a @ b in float32, where `b` is contiguous. At middling sizes BLAS loses its time in packing."""
    depth, columns = b.shape
    if columns < 16 or depth * columns > 40_000:
        return np.dot(a, b)
    to = np.empty((len(a), columns), np.float32)
    dense(engine, a, b, to, 1.0, None)
    return to
