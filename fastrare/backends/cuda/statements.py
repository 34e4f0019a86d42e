"""One instruction of the engine as CUDA statements."""

from collections.abc import Iterator, Sequence

from fastrare.graph.ops import OPS

_BINARY = "add", "sub", "mul", "div", "pow", "min", "max", "atan2", "lt", "le", "eq"
# These hand an overflow on to their result. Any other operation may hide one, as 1 / inf does.
_HONEST = (
    "add sub mul neg abs sqrt linear square_add sum_squared product_add polynomial const".split()
)
_SHORT = {*_HONEST, *"min max lt le eq select floor rint sum watch output".split()}
_CONSTANTS = {
    **dict.fromkeys(("const", "sum", "watch"), 1),
    **{"product_add": 3, "square_add": 4, "sum_squared": 4, "term": 5, "polynomial": 5},
}
SLOTTED = "input", "table", "output"  # their slot is data; that of any other is part of its shape


def weight(op: str) -> int:
    """About how much machine code it makes, for one lane."""
    return {"input": 25, "term": 5, "polynomial": 5}.get(op, 1 if op in _SHORT else 12)


def constants_used(op: str, args: Sequence[int]) -> int:
    if op == "linear":
        return 1 + sum(arg >= 0 for arg in args)
    return int(min(args[:2]) < 0) if op in _BINARY else _CONSTANTS.get(op, 0)


def statements(
    op: str, registers: Sequence[Sequence[str | None]], slot: str, k: Sequence[str], single: bool
) -> Iterator[str]:
    """`registers` has the result's and the operands' names for each lane. Float64 has one lane."""
    if op == "input" and single:
        yield f"lanes.normals({slot}, x, y, doubts);"
    for lane, (to, *args) in enumerate(registers):
        if op == "input" and single:
            yield f"{to or 'unused'} = x[{lane}], {args[0] or 'unused'} = y[{lane}];"
        elif op == "input":
            yield f"sample.normals({slot}, {to or 'unused'}, {args[0] or 'unused'});"
        elif op == "term":
            for row, factor in enumerate(k):
                yield f"sums[{lane}][{row}] = fma({factor}, {args[0]}, sums[{lane}][{row}]);"
        elif op == "sum":
            yield f"{to} = {k[0]} + sums[{lane}][{slot}], sums[{lane}][{slot}] = 0;"
        elif op == "watch":
            yield _doubt_if_infinite(lane, f"fabs({args[0]}) > {k[0]} ? {args[0]} : not_a_number()")
        elif op == "output":
            yield (
                f"margins[{lane}] = {args[0]};"
                if single
                else f"outputs[{slot} * sample.stride] = {args[0]};"
            )
        else:
            if single and op not in _HONEST:
                yield from (_doubt_if_infinite(lane, name) for name in args if name)
            yield f"{to} = {_expression(op, args, slot, k, single)};"


def _doubt_if_infinite(lane: int, value: str) -> str:
    """In one instruction: 0 times an infinity or a NaN is NaN."""
    return f"doubts[{lane}] = fma({value}, 0.0f, doubts[{lane}]);"


def _expression(
    op: str, args: Sequence[str | None], slot: str, k: Sequence[str], single: bool
) -> str:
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
    if op == "polynomial":  # its first part is NaN beyond its reach
        top = (
            f"fma(fma({b}, {a}, {k[0]}), {a}, {k[1]})"
            if b
            else f"(fabs({a}) > {k[0]} ? not_a_number() : {k[1]})"
        )
        return f"fma(fma(fma({top}, {a}, {k[2]}), {a}, {k[3]}), {a}, {k[4]})"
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
    # A NaN has put the lane in doubt already, so the hardware's own, which drop one, will do.
    form = f"f{op}f" if single and op in ("min", "max") else OPS[op].cuda or op
    return form.format(*operands) if "{}" in form else f"{form}({', '.join(operands)})"
