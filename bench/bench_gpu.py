"""What the compilers make of the GPU kernels. It needs no GPU."""

import time

import fastrare as fr
from bench.report import table
from fastrare.backends.cuda.nvrtc import Target, compile_cubin
from fastrare.backends.cuda.source import print_module
from tests.gpu.compiled import WIDE, compile_triton, programs, resources, triton_kernels


def test_golden_kernels(capsys):
    problems = {
        f"`{n}`": fr.problems.get(n) for n in ("leaf", "powell", "nonlinear", "frame")
    } | WIDE
    compile_cubin(print_module(*programs(fr.Problem("3 - x1"))).source, Target(90))  # loads NVRTC
    rows = []
    for name, problem in problems.items():
        both, start = programs(problem), time.perf_counter()
        found = resources(compile_cubin(print_module(*both).source, Target(90))[1])
        used = ("{} ({})".format(*found[kernel]) for kernel in ("screen", "decide"))
        rows.append([name, problem.dim, time.perf_counter() - start, *used])
    head = [
        "for sm_90",
        "inputs",
        "seconds to compile",
        "float32: registers (spilled bytes)",
        "float64",
    ]
    with capsys.disabled():
        print(table(head, rows))


def test_triton_kernels(capsys):
    rows = []
    for kernel in triton_kernels():
        if not kernel[1].get("INVERSE"):
            found = [compile_triton(*kernel, number) for number in (80, 86, 90)]
            most = (max(figures) for figures in zip(*found, strict=True))
            rows.append([f"`{kernel[0].__name__}`", kernel[1].get("SIZE", ""), *most])
    head = [
        "the most of sm_80, sm_86 and sm_90",
        "size",
        "registers",
        "spilled bytes",
        "shared bytes",
    ]
    with capsys.disabled():
        print(table(head, rows))
