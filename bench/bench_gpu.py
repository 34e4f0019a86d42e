"""What the compilers make of the GPU kernels. It needs no GPU."""

import os
import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import triton
from scipy.sparse.csgraph import shortest_path

import fastrare as fr
from bench.gpu_peers import CURAND_BODIES, curand_cubin
from bench.report import details, table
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
        print(details(head, rows))


def _shortest_turn(cubin, kernel):
    """The instructions on the shortest way round the kernel's loop over samples: the way of safe ones."""
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin), file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "-sass", "-fun", kernel, file.name]
        tools = {"NVDISASM_PATH": str(Path(triton.knobs.nvidia.nvdisasm.path).parent)}
        text = subprocess.check_output(command, text=True, env=os.environ | tools)
    code = re.findall(r"/\*([0-9a-f]{4,})\*/\s+(.*?);", text)
    rows = {int(address, 16): row for row, (address, _) in enumerate(code)}
    steps, jumps_back = np.zeros((len(code),) * 2), []
    for row, (_, line) in enumerate(code[:-1]):
        steps[row, row + 1] = not re.match("(BRA|EXIT|RET)[^,]*$", line)
        if target := re.search(r"BRA.* 0x([0-9a-f]+)", line):
            if (to := rows[int(target[1], 16)]) > row:
                steps[row, to] = 1
            else:
                jumps_back.append((to, row))
    turns = (shortest_path(steps, indices=to)[row] + 1 for to, row in jumps_back)
    return max(turn for turn in turns if np.isfinite(turn))


def test_instructions(capsys):
    rows = []
    for name in "leaf", "cube":
        module = print_module(*programs(fr.problems.get(name)))
        lanes = int(re.search(r"LANES (\d)", module.source)[1])
        ours = _shortest_turn(compile_cubin(module.source, Target(90))[0], "screen") / lanes
        peer = _shortest_turn(curand_cubin(name, Target(90)), "decide") / CURAND_BODIES[name][0]
        rows.append([f"`{name}`", ours, peer])
    with capsys.disabled():
        print(table(["instructions a safe sample, sm_90", "fastrare", "fused cuRAND"], rows))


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
        print(details(head, rows))
