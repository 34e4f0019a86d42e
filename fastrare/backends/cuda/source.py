"""Prints the engine's programs as the CUDA functions that csrc/cuda/device.cuh declares."""

import math
from collections.abc import Iterator

import numpy as np

from fastrare._engine import Program
from fastrare.graph.ops import OPS

_BINARY = "add", "sub", "mul", "div", "pow", "min", "max", "atan2", "lt", "le", "eq"
# These hand an overflow on to their result. Any other operation may hide one, as 1 / inf does.
_HONEST = "add sub mul neg abs sqrt linear square_add sum_squared product_add const".split()


def kernel_source(exact: Program, screen: Program | None, generator: int) -> str:
    lines = [f"#define FASTRARE_SCREEN {int(screen is not None)}"]
    lines += [f"#define FASTRARE_GENERATOR {generator}", '#include "device.cuh"']
    lines += ["namespace fastrare {", "static inline double exact(uint64_t key, uint64_t sample) {"]
    lines += [*_body(exact, False), "}"]
    if screen is not None:
        arguments = "uint64_t key, uint64_t k, float (&margins)[2], bool (&sure)[2]"
        lines += [f"static inline void rough({arguments}) {{", *_body(screen, True), "}"]
    return "\n".join([*lines, "}", ""])


def _number(value: float, single: bool) -> str:
    with np.errstate(over="ignore"):
        value = float(np.float32(value)) if single else value
    if math.isfinite(value):
        return f"({value.hex()}f)" if single else f"({value.hex()})"
    bits = f"__longlong_as_double({np.float64(value).view(np.int64)}ll)"
    return f"float({bits})" if single else bits


def _expression(op: str, args: list[str | None], k: list[str]) -> str:
    a, b, c, _ = args
    if op == "const":
        return k[0]
    if op == "linear":
        total = k[0]
        for factor, term in zip(k[1:], args, strict=True):
            total = f"fma({factor}, {term}, {total})" if term else total
        return total
    if op == "square_add":
        square = f"fma({k[1]} * ({a} + {k[2]}), {a} + {k[2]}, {k[0]})"
        return f"fma({k[3]}, {b}, {square})" if b else square
    if op == "sum_squared":
        base = f"fma({k[2]}, {b}, {a})"
        square = f"fma({k[1]} * {base}, {base}, {k[0]})"
        return f"fma({k[3]}, {c}, {square})" if c else square
    if op == "product_add":
        product = f"fma({k[1]} * {a}, {b}, {k[0]})"
        return f"fma({k[2]}, {c}, {product})" if c else product
    operands = [a or k[0], b or k[0]] if op in _BINARY else [arg for arg in args if arg]
    form = OPS[op].cuda or op
    return form.format(*operands) if "{}" in form else f"{form}({', '.join(operands)})"


def _body(program: Program, single: bool) -> Iterator[str]:
    """In float32 each statement stands twice, for the two samples that share the generator's blocks."""
    lanes = range(2 if single else 1)
    names = [f"r{i}_{lane}" for i in range(program.registers) for lane in lanes]
    yield f"  {'float' if single else 'double'} {', '.join(['unused', *names])};"
    yield "  Block block; float sums[2][5] = {};" if single else "  double verdict;"
    for op, to, args, slot, constants in program.listing():
        k = [_number(value, single) for value in constants]
        if op == "input" and single:
            yield f"  block = words(key, {slot}, k, false);"
        for lane in lanes:
            operands = [f"r{arg}_{lane}" if arg >= 0 else None for arg in args]
            if op == "input":
                pair = f"{f'r{to}_{lane}' if to >= 0 else 'unused'}, {operands[0] or 'unused'}"
                words = f"block.word[{1 - lane}], block.word[{3 - lane}]"
                yield (
                    f"  normals({words}, {pair}, sure[{lane}]);"
                    if single
                    else f"  normals(key, {slot}, sample, {pair});"
                )
            elif op == "term":
                for row, factor in enumerate(k):
                    total = f"sums[{lane}][{row}]"
                    yield f"  {total} = fma({factor}, {operands[0]}, {total});"
            elif op == "sum":
                yield f"  r{to}_{lane} = {k[0]} + sums[{lane}][{slot}], sums[{lane}][{slot}] = 0;"
            elif op == "watch":
                yield f"  sure[{lane}] &= fabs({operands[0]}) > {k[0]} && bounded({operands[0]});"
            elif op == "output":
                yield f"  {f'margins[{lane}]' if single else 'verdict'} = {operands[0]};"
            else:
                if single and op not in _HONEST:
                    yield from (f"  sure[{lane}] &= bounded({name});" for name in operands if name)
                yield f"  r{to}_{lane} = {_expression(op, operands, k)};"
    if not single:
        yield "  return verdict;"
