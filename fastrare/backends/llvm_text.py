"""A screen's instructions in LLVM's language. Each rounds as csrc/cpu/interpreter.h does."""

from collections.abc import Callable
from typing import NamedTuple

from fastrare._engine import PACK_SCALE, TILE_BYTES

ABSENT = -1  # an operand; in a binary operation it stands for the first constant
TILE = TILE_BYTES // 4  # samples
ROUNDER = 1.5 * 2**23  # a float32 near it has a whole number in its low bits
ZERO = "zeroinitializer"
MARKS = {"output": 0, "watch": TILE // 8}  # where in a tile's verdicts each sets its bits


class Instruction(NamedTuple):
    """One row of a program's listing."""

    op: str
    to: int
    operands: list[int]
    slot: int
    k: list[float]


def declarations(lanes: int) -> str:
    vector = f"<{lanes} x float>"
    functions = [
        f"declare {vector} @llvm.{name}.v{lanes}f32({', '.join([vector] * arity)})"
        for name, arity in (("fma", 3), ("fabs", 1), ("sqrt", 1))
    ]
    return "\n".join([*functions, 'attributes #0 = { nounwind "prefer-vector-width"="512" }'])


class Loop:
    """One function of a `Stretch` in csrc/cpu/backend.h. Values are LLVM's names for them."""

    def __init__(self, lanes: int) -> None:
        self.constants: list[float] = []
        self._lanes, self._lines = lanes, list[str]()
        self.floats, self.words, self.truths = (f"<{lanes} x {t}>" for t in ("float", "i32", "i1"))
        self._held: dict[int, str] = {}  # by register
        self._marked: dict[str, str] = {}  # by the kind of instruction

    def add(self, instruction: Instruction, stored: bool) -> None:
        """If `stored`, the result is written to its register."""
        operands = [self._read(register) for register in instruction.operands]
        value = FORMS[instruction.op](self, instruction.k, *operands)
        if instruction.op in MARKS:
            before = self._marked.get(instruction.op, ZERO)
            self._marked[instruction.op] = self.emit(f"or {self.truths} {before}, {value}")
            return
        self._held[instruction.to] = value
        if stored:
            place = self._register(instruction.to)
            self._lines.append(f"store {self.floats} {value}, ptr {place}, align 32")

    def text(self) -> str:
        """The function, from its arguments on. It ends the loop."""
        bits, byte = f"i{self._lanes}", self.emit("lshr i64 %first, 3")
        for op, marked in self._marked.items():
            place = self._after(self._after("%verdicts", byte), MARKS[op])
            new = self.emit(f"bitcast {self.truths} {marked} to {bits}")
            both = self.emit(f"or {bits} {self.emit(f'load {bits}, ptr {place}')}, {new}")
            self._lines.append(f"store {bits} {both}, ptr {place}")
        return "\n".join([
            "(ptr %registers, ptr %constants, ptr %verdicts) #0 {",
            "start: br label %turn",
            "turn: %first = phi i64 [0, %start], [%next, %turn]",
            "%tile = getelementptr float, ptr %registers, i64 %first",
            *self._lines,
            f"%next = add i64 %first, {self._lanes}",
            f"%more = icmp ult i64 %next, {TILE}",
            "br i1 %more, label %turn, label %end",
            "end: ret void }",
        ])  # fmt: skip

    def emit(self, operation: str) -> str:
        name = f"%v{len(self._lines)}"
        self._lines.append(f"{name} = {operation}")
        return name

    def _after(self, pointer: str, offset: int | str) -> str:
        return self.emit(f"getelementptr i8, ptr {pointer}, i64 {offset}")

    def _register(self, register: int) -> str:
        return self._after("%tile", register * TILE_BYTES)

    def _read(self, register: int) -> str | None:
        if register != ABSENT and register not in self._held:
            place = self._register(register)
            self._held[register] = self.emit(f"load {self.floats}, ptr {place}, align 32")
        return self._held.get(register)

    def constant(self, value: float) -> str:
        place = self._after("%constants", 4 * len(self.constants))
        scalar = self.emit(f"load float, ptr {place}")
        self.constants.append(value)
        one = self.emit(f"insertelement {self.floats} poison, float {scalar}, i32 0")
        return self.emit(
            f"shufflevector {self.floats} {one}, {self.floats} poison, {self.words} {ZERO}"
        )

    def call(self, function: str, *values: str) -> str:
        arguments = ", ".join(f"{self.floats} {value}" for value in values)
        return self.emit(f"call {self.floats} @llvm.{function}.v{self._lanes}f32({arguments})")

    def fma(self, a: str, b: str, c: str) -> str:
        return self.call("fma", a, b, c)

    def apply(self, operation: str, a: str, b: str) -> str:
        return self.emit(f"{operation} {self.floats} {a}, {b}")

    def where(self, truth: str, a: str, b: str) -> str:
        return self.emit(f"select {self.truths} {truth}, {self.floats} {a}, {self.floats} {b}")

    def as_words(self, a: str) -> str:
        return self.emit(f"bitcast {self.floats} {a} to {self.words}")

    def either(self, a: str, b: str) -> str:
        """The bits of two words together, as floats."""
        return self.emit(
            f"bitcast {self.words} {self.emit(f'or {self.words} {a}, {b}')} to {self.floats}"
        )


Form = Callable[..., str]  # of a loop, an instruction's constants, and its four operands
Constants = list[float]


def _binary(form: Form) -> Form:
    return lambda f, k, a, b, *_: form(f, a or f.constant(k[0]), b or f.constant(k[0]))


def _arithmetic(operation: str) -> Form:
    return _binary(lambda f, a, b: f.apply(operation, a, b))


def _truth(relation: str) -> Form:
    return _binary(lambda f, a, b: f.where(f.apply(f"fcmp {relation}", a, b), f.constant(1), ZERO))


def _extreme(relation: str) -> Form:
    def form(f: Loop, a: str, b: str) -> str:
        chosen = f.where(f.apply(f"fcmp {relation}", a, b), a, b)
        return f.where(f.apply("fcmp uno", a, a), a, chosen)

    return _binary(form)


def _linear(f: Loop, k: Constants, *operands: str | None) -> str:
    total = f.constant(k[0])
    for factor, operand in zip(k[1:], operands, strict=True):
        if operand:
            total = f.fma(f.constant(factor), operand, total)
    return total


def _product(f: Loop, k: Constants, a: str, b: str, scale: float, last: str | None) -> str:
    """k0 + k1 a b [+ scale last]."""
    a = a if k[1] == 1 else f.apply("fmul", f.constant(k[1]), a)
    if last and k[0] == 0 and scale == 1:
        return f.fma(a, b, last)
    total = f.fma(a, b, f.constant(k[0]))
    return f.fma(f.constant(scale), last, total) if last else total


def _square_add(f: Loop, k: Constants, a: str, b: str | None, *_: None) -> str:
    base = f.apply("fadd", a, f.constant(k[2])) if k[2] else a
    return _product(f, k, base, base, k[3], b)


def _sum_squared(f: Loop, k: Constants, a: str, b: str, c: str | None, _: None) -> str:
    base = f.fma(f.constant(k[2]), b, a)
    return _product(f, k, base, base, k[3], c)


def _polynomial(f: Loop, k: Constants, a: str, b: str | None, *_: None) -> str:
    if b:
        total, rest = b, k
    else:  # NaN beyond the reach
        beyond = f.apply("fcmp ogt", f.call("fabs", a), f.constant(k[0]))
        total, rest = f.where(beyond, f.constant(float("nan")), f.constant(k[1])), k[2:]
    for coefficient in rest:
        total = f.fma(total, a, f.constant(coefficient))
    return total


def _pack(f: Loop, k: Constants, a: str, b: str, *_: None) -> str:
    scale, rounder = f.constant(PACK_SCALE), f.constant(ROUNDER)
    low, high = (f.as_words(f.fma(each, scale, rounder)) for each in (a, b))
    return f.either(
        f.emit(f"and {f.words} {low}, splat (i32 65535)"),
        f.emit(f"shl {f.words} {high}, splat (i32 16)"),
    )


FORMS: dict[str, Form] = {
    "const": lambda f, k, *_: f.constant(k[0]),
    "add": _arithmetic("fadd"),
    "sub": _arithmetic("fsub"),
    "mul": _arithmetic("fmul"),
    "div": _arithmetic("fdiv"),
    "min": _extreme("olt"),
    "max": _extreme("ogt"),
    "lt": _truth("olt"),
    "le": _truth("ole"),
    "eq": _truth("oeq"),
    "neg": lambda f, k, a, *_: f.emit(f"fneg {f.floats} {a}"),
    "abs": lambda f, k, a, *_: f.call("fabs", a),
    "sqrt": lambda f, k, a, *_: f.call("sqrt", a),
    "select": lambda f, k, a, b, c, *_: f.where(f.apply("fcmp ogt", a, ZERO), b, c),
    "linear": _linear,
    "square_add": _square_add,
    "sum_squared": _sum_squared,
    "product_add": lambda f, k, a, b, c, *_: _product(f, k, a, b, k[2], c),
    "polynomial": _polynomial,
    "pack": _pack,
    # These two give the samples to mark. A NaN is one.
    "watch": lambda f, k, a, *_: f.apply("fcmp ule", f.call("fabs", a), f.constant(k[0])),
    "output": lambda f, k, a, *_: f.apply("fcmp ule", a, ZERO),
}
