"""Writes the engine's programs as the CUDA functions that csrc/cuda/device.cuh declares."""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastrare._engine import Program
from fastrare.backends.cuda.loops import Loop, find_loops
from fastrare.backends.cuda.statements import SLOTTED, constants_used, statements, weight

MOST_WEIGHT = 9000  # of a printed function over all lanes, which then compiles in a second or two
LOOP_WEIGHT = 20
# By the lanes of a screen, the program's registers that a thread can hold with no spill.
SCREEN_REGISTERS = {4: 24, 2: 106, 1: 200}
MOST_REGISTERS = 50  # in float64
FLOAT64_WEIGHT = 8  # times that of one lane in float32
CONSTANT_BYTES = 60_000  # of the device's 64 KiB


class Module(NamedTuple):
    """CUDA source, with the constants that are loaded beside it."""

    source: str
    data: dict[str, bytes]  # for each of its arrays
    kernels: tuple[str, ...]


class _Instruction(NamedTuple):
    """One row of a program's listing."""

    op: str
    registers: tuple[int, ...]  # the result's, then the operands'; −1 for none
    slot: int
    constants: list[float]

    @property
    def shape(self) -> Hashable:
        return self.op, tuple(r >= 0 for r in self.registers), self.op in SLOTTED or self.slot


def print_module(exact: Program, screen: Program | None, dim: int = 0) -> Module:
    """With a `dim`, it evaluates given points of that length, or those of a sieve."""
    places: list[int] = []
    functions = [_Function(exact, False, places, 0)]
    if screen is not None:
        functions.append(_Function(screen, True, places, len(exact.tables)))
    with np.errstate(over="ignore"):
        arrays: dict[str, np.ndarray] = {
            "singles": np.array([] if screen is None else functions[1].constants, np.float32),
            "places": np.array(places, np.int32),
            "doubles": np.array(functions[0].constants, float),
            "tables": np.r_[exact.tables, [] if screen is None else screen.tables],
        }
    settings = {
        "LANES": 0 if screen is None else len(functions[1].lanes),
        "ROUGH": int(screen is not None and screen.rough),
        "DIM": dim,
    }
    lines = [f"#define FASTRARE_{name} {value}" for name, value in settings.items()]
    lines += ['extern "C" {', *_declarations(arrays), "}", '#include "device.cuh"']
    lines += ["namespace fastrare {", *(line for each in functions for line in each.lines), "}", ""]
    data = {name: array.tobytes() for name, array in arrays.items() if array.size}
    kernels = ("evaluate", "sift") if dim else ("decide", "screen")[: len(functions)]
    return Module("\n".join(lines), data, kernels)


def _declarations(arrays: dict[str, np.ndarray]) -> Iterator[str]:
    room = CONSTANT_BYTES
    for name, array in arrays.items():
        # A table can grow a little, with no new compilation.
        size = 1 << max(array.size - 1, 15).bit_length() if name == "tables" else max(array.size, 1)
        # Constant memory is fast only where all threads read the same place.
        is_constant = name != "tables" and size * array.itemsize <= room
        room -= is_constant * size * array.itemsize
        kind = {"float32": "float", "int32": "int", "float64": "double"}[array.dtype.name]
        yield f"{'__constant__' if is_constant else '__device__'} {kind} {name}[{size}];"


class _Function:
    """The CUDA function of one program.

    Appends the numbers of registers, inputs and tables that it reads as data to `places`.
    """

    def __init__(self, program: Program, single: bool, places: list[int], first_table: int) -> None:
        self._single, self._places = single, places
        self._array = "singles" if single else "doubles"
        self.constants: list[float] = []
        code = [
            _Instruction(
                op, (to, *args), slot + first_table * (op == "table"), k[: constants_used(op, args)]
            )
            for op, to, args, slot, k in program.listing()
        ]
        lanes, loops, self._in_memory = _layout(code, program.registers, single)
        self.lanes = range(lanes)
        if loops is None:
            body = list(self._interpreter(code))
        else:
            body = [line for loop in loops for line in self._loop(code, loop)]
        self.lines = [*self._head(program.registers), *body, "}"]

    def _head(self, registers: int) -> Iterator[str]:
        kind = "float" if self._single else "double"
        if self._single:
            arguments = "Lanes lanes, float (&margins)[kLanes], float (&doubts)[kLanes]"
            yield f"static inline void screened({arguments}) {{"
            yield "float x[kLanes], y[kLanes], sums[kLanes][5] = {};"
        else:
            yield "static inline void exact(Sample sample, double* outputs) {"
        own = (r for r in range(registers) if r not in self._in_memory)
        yield f"{kind} {', '.join(['unused', *(f'r{r}_{i}' for r in own for i in self.lanes)])};"
        if self._in_memory:
            yield f"alignas(16) {kind} memory[{max(self._in_memory) + 1}][{len(self.lanes)}];"

    def _name(self, register: int, lane: int) -> str | None:
        if register < 0:
            return None
        return (
            f"memory[{register}][{lane}]" if register in self._in_memory else f"r{register}_{lane}"
        )

    def _loop(self, code: Sequence[_Instruction], loop: Loop) -> Iterator[str]:
        start, body, turns = loop
        if turns > 1:
            yield from ("#pragma unroll 1", f"for (int turn = 0; turn < {turns}; ++turn) {{")
        for first in range(start, start + body):
            each = code[first : start + body * turns : body]
            by_turn = list(zip(*(one.registers for one in each), strict=True))
            indices = [self._place(own) if len(set(own)) > 1 else None for own in by_turn]
            names = [
                [
                    f"memory[{index}][{lane}]" if index else self._name(own[0], lane)
                    for own, index in zip(by_turn, indices, strict=True)
                ]
                for lane in self.lanes
            ]
            op, slots = each[0].op, [one.slot for one in each]
            is_data = op == "table" or len(set(slots)) > 1
            k = [self._constant(own) for own in zip(*(one.constants for one in each), strict=True)]
            slot = self._place(slots) if is_data else str(slots[0])
            yield from statements(op, names, slot, k, self._single)
        if turns > 1:
            yield "}"

    def _place(self, by_turn: Sequence[int]) -> str:
        return _stored("places", self._places, by_turn)

    def _constant(self, by_turn: Sequence[float]) -> str:
        if self._single and len(set(by_turn)) == 1 and by_turn[0] in (-1, 0, 1):
            return f"({by_turn[0]:.1f}f)"  # which the compiler folds
        return _stored(self._array, self.constants, by_turn)

    def _interpreter(self, code: Sequence[_Instruction]) -> Iterator[str]:
        """Each run of instructions of one shape is its number, its length and then their numbers."""
        cases: dict[Hashable, _Instruction] = {}
        numbers: dict[Hashable, int] = {}
        places, first, head = self._places, len(self._places), -1
        for one in code:
            cases.setdefault(one.shape, one)
            number = numbers.setdefault(one.shape, len(numbers))
            if head < 0 or places[head] != number:
                head = len(places)
                places += number, 0
            places[head + 1] += 1
            places += [r for r in one.registers if r >= 0] + [one.slot] * (one.op in SLOTTED)
            self.constants += one.constants
        yield f"for (int place = {first}, constant = 0; place < {len(places)};) {{"
        yield "const int shape = places[place++];"
        yield "int left = places[place++];"
        yield "switch (shape) {"
        for number, one in enumerate(cases.values()):
            reads = (f"places[place + {i}]" for i in range(len(one.registers) + 1))
            indices = [next(reads) if register >= 0 else None for register in one.registers]
            names = [[at and f"memory[{at}][{lane}]" for at in indices] for lane in self.lanes]
            slot = next(reads) if one.op in SLOTTED else str(one.slot)
            k = [f"{self._array}[constant + {i}]" for i in range(len(one.constants))]
            used = sum(register >= 0 for register in one.registers) + (one.op in SLOTTED)
            yield from (f"case {number}:", "#pragma unroll 1")
            yield f"for (; left; --left, place += {used}, constant += {len(k)}) {{"
            yield from statements(one.op, names, slot, k, self._single)
            yield from ("}", "break;")
        yield from ("}", "}")


def _layout(
    code: Sequence[_Instruction], registers: int, single: bool
) -> tuple[int, list[Loop] | None, set[int]]:
    """The lanes, the loops or None for an interpreter, and the registers that lie in memory.

    A screen has as many lanes as leave all its values in registers, as a dense product needs.
    """
    shapes, weights = [each.shape for each in code], [weight(each.op) for each in code]
    exact = [(each.shape, each.registers) for each in code]

    def printed(loops: Sequence[Loop]) -> int:
        bodies = sum(sum(weights[start : start + body]) for start, body, _ in loops)
        return bodies + LOOP_WEIGHT * sum(loop.turns > 1 for loop in loops)

    if single:
        loops = find_loops(exact, exact, weights)
        for lanes, most in SCREEN_REGISTERS.items():
            if registers <= most and lanes * printed(loops) <= MOST_WEIGHT:
                return lanes, loops, set()
    lanes, loops = 4 if single else 1, find_loops(shapes, exact, weights)
    if (lanes if single else FLOAT64_WEIGHT) * printed(loops) > MOST_WEIGHT:
        return lanes, None, set(range(registers))
    in_memory = _indexed_registers(code, loops)
    own = [r for r in range(registers) if r not in in_memory]
    return lanes, loops, in_memory | set(own[SCREEN_REGISTERS[4] if single else MOST_REGISTERS :])


def _stored(name: str, array: list, by_turn: Sequence[float]) -> str:
    """Appends a value for each turn of a loop, and gives the expression that reads it."""
    array.extend(by_turn)
    return f"{name}[{len(array) - len(by_turn)}{' + turn' * (len(by_turn) > 1)}]"


def _indexed_registers(code: Sequence[_Instruction], loops: Sequence[Loop]) -> set[int]:
    """Those that a loop reaches by an index, which must therefore lie in memory."""
    found: set[int] = set()
    for start, body, turns in loops:
        for first in range(start, start + body if turns > 1 else start):
            each = (one.registers for one in code[first : start + body * turns : body])
            for own in map(set, zip(*each, strict=True)):
                found |= own if len(own) > 1 else set()
    return found
