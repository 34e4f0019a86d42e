"""Compiles a screen's arithmetic with LLVM, so that values stay in the processor's registers.

A stretch of instructions between draws and calls of long functions becomes one loop over a tile.
Its constants are data, so the steps of a time loop or the terms of a sum share their code.
"""

from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding

from fastrare import _engine
from fastrare.backends.llvm_text import ABSENT, FORMS, Instruction, Loop, declarations


class Processor(NamedTuple):
    """What LLVM is to compile for."""

    name: str  # LLVM's
    lanes: int  # samples in one turn of a loop: four vectors hide an operation's latency


PROCESSORS = {"avx512": Processor("x86-64-v4", 64), "avx2": Processor("x86-64-v3", 32)}
PAIRS_TOGETHER = 3  # of inputs; with more, LLVM runs out of registers
LONGEST = 96  # instructions of a stretch
MOST_COMPILED = 3000  # instructions, about a second's work; the rest are interpreted


def compiled_screen(rows: list[tuple[Any, ...]], output: int, backend: str) -> _engine.Program:
    """The portable engine interprets all of it."""
    if backend not in PROCESSORS:
        return _engine.Program(rows, [output])
    processor, program = PROCESSORS[backend], _engine.Program(rows, [output], PAIRS_TOGETHER)
    listing = [Instruction(*row) for row in program.listing()]
    kept = _results_read_later(listing, stretches := _stretches(listing))
    names: dict[str, str] = {}  # by the text of a loop
    placed, compiled = [], 0
    for stretch in stretches:
        loop = Loop(processor.lanes)
        for index in stretch:
            loop.add(listing[index], index in kept)
        text = loop.text()
        if text not in names and compiled < MOST_COMPILED:
            names[text], compiled = f"stretch{len(names)}", compiled + len(stretch)
        if text in names:
            placed.append((stretch, names[text], np.array(loop.constants, np.float32)))
    functions = (f"define void @{name}{text}" for text, name in names.items())
    engine = _linked("\n".join([declarations(processor.lanes), *functions]), processor)
    for stretch, name, constants in reversed(placed):
        addresses = engine.get_function_address(name), constants.ctypes.data
        program.replace(stretch.start, stretch.stop, *addresses, (engine, constants))
    return program


def _stretches(listing: list[Instruction]) -> list[range]:
    found = []
    for compiles, group in groupby(range(len(listing)), lambda i: listing[i].op in FORMS):
        first, *others = group
        end = first + 1 + len(others)
        if compiles and others:
            found += [range(i, min(i + LONGEST, end)) for i in range(first, end, LONGEST)]
    return found


def _results_read_later(listing: list[Instruction], stretches: list[range]) -> set[int]:
    """The instructions whose result is read outside their own stretch."""
    home = {index: stretch.start for stretch in stretches for index in stretch}
    writer: dict[int, int] = {}  # by register
    kept = set()
    for index, instruction in enumerate(listing):
        registers = [register for register in instruction.operands if register != ABSENT]
        if instruction.op == "input":  # which fills its operand too
            writer |= dict.fromkeys(registers, index)
        else:
            kept |= {writer[r] for r in registers if home.get(writer[r]) != home.get(index)}
        writer[instruction.to] = index
    return kept


def _linked(text: str, processor: Processor) -> binding.ExecutionEngine:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(cpu=processor.name, opt=2, jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(text), machine)
    engine.finalize_object()
    return engine
