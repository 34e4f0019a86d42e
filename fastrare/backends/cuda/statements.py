"""One instruction of the engine as CUDA statements."""

from collections.abc import Iterator, Sequence

from fastrare.graph.ops import OPS

_BINARY = "add", "sub", "mul", "div", "pow", "min", "max", "atan2", "lt", "le", "eq"
# These hand an overflow on to their result. Any other operation may hide one, as 1 / inf does.
_HONEST = "add sub mul neg abs sqrt linear square_add sum_squared product_add const".split()
_SHORT = {*_HONEST, *"min max lt le eq select floor rint sum watch output".split()}
_CONSTANTS = {
    **dict.fromkeys(("const", "sum", "watch"), 1),
    **{"product_add": 3, "square_add": 4, "sum_squared": 4, "term": 5},
}
SLOTTED = "input", "table"  # their slot is data; that of any other is part of its shape


def weight(op: str) -> int:
    """About how much machine code it makes."""
    return 30 if op == "input" else 10 if op == "term" else 1 if op in _SHORT else 8


def constants_used(op: str, args: Sequence[int]) -> int:
    if op == "linear":
        return 1 + sum(arg >= 0 for arg in args)
    return int(min(args[:2]) < 0) if op in _BINARY else _CONSTANTS.get(op, 0)


def statements(
    op: str, registers: Sequence[Sequence[str | None]], slot: str, k: Sequence[str], single: bool
) -> Iterator[str]:
    """`registers` has the result's and the operands' names for each lane.

    In float32 there are two lanes, for the two samples that share the generator's blocks.
    """
    if op == "input" and single:
        yield f"block = words(key, {slot}, k, false);"
    for lane, (to, *args) in enumerate(registers):
        if op == "input":
            pair = f"{to or 'unused'}, {args[0] or 'unused'}"
            words = f"block.word[{1 - lane}], block.word[{3 - lane}]"
            yield (
                f"normals({words}, {pair}, sure[{lane}]);"
                if single
                else f"normals(key, {slot}, sample, {pair});"
            )
        elif op == "term":
            for row, factor in enumerate(k):
                yield f"sums[{lane}][{row}] = fma({factor}, {args[0]}, sums[{lane}][{row}]);"
        elif op == "sum":
            yield f"{to} = {k[0]} + sums[{lane}][{slot}], sums[{lane}][{slot}] = 0;"
        elif op == "watch":
            yield f"sure[{lane}] &= fabs({args[0]}) > {k[0]} && bounded({args[0]});"
        elif op == "output":
            yield f"{f'margins[{lane}]' if single else 'verdict'} = {args[0]};"
        else:
            if single and op not in _HONEST:
                yield from (f"sure[{lane}] &= bounded({name});" for name in args if name)
            yield f"{to} = {_expression(op, args, slot, k)};"


def _expression(op: str, args: Sequence[str | None], slot: str, k: Sequence[str]) -> str:
    a, b, c, _ = args
    if op == "const":
        return k[0]
    if op == "table":
        return f"look_up({slot}, {a})"
    if op == "linear":
        total = k[0]
        for factor, term in zip(k[1:], args, strict=False):
            total = f"fma({factor}, {term}, {total})"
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
