"""Compiles the GPU kernels with no GPU, and reads their registers and spills."""

import math
import re
import subprocess
import tempfile

import fastrare as fr
from fastrare.backends import cpu
from fastrare.backends.screen import Screen
from fastrare.definition.limit_state import LimitState
from fastrare.graph.nodes import select

TRACEABLE = [name for name in fr.problems.names() if fr.problems.get(name).trace]


def programs(problem):
    state = LimitState(problem)
    graph, outputs = state.traced.graph, state.traced.outputs
    fails = state.event.fails_expression(outputs)
    verdict = select(state.event.defined_expression(outputs), fails, math.nan)
    return cpu.Kernel(graph, [verdict]).program, Screen(graph, fails, state.dim).program


def resources(log):
    """Registers and spilled bytes by kernel, from the log of ptxas."""
    pattern = r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers"
    return {name: (int(used), int(spilt)) for name, spilt, used in re.findall(pattern, log, re.S)}


def triton_kernels(dim=40, width=32):
    """Each kernel with its constants. Triton must not be in its interpreter's mode."""
    from fastrare.flows.gpu import coupling
    from fastrare.importance import gpu_reduction as reduction

    plain = {"ROWS": coupling.ROWS, "COLUMNS": coupling.COLUMNS}
    for kernel in (
        coupling.fused,
        coupling.fused_backward,
        coupling.affine,
        coupling.affine_backward,
    ):
        sizes = coupling.block_sizes(dim, width) if "WIDTH" in kernel.arg_names else plain
        for inverse in (False, True):
            yield kernel, sizes | {"INVERSE": inverse}, "*fp32"
    yield reduction.weight_sums, {"BLOCK": reduction.BLOCK}, "*fp64"


def compile_triton(kernel, constants, pointer, architecture):
    """The cubin, its registers and its spilled bytes."""
    import triton
    from triton.backends.compiler import GPUTarget

    numbers = dict.fromkeys(("n", "dim", "side", "width", "size"), "i32") | dict.fromkeys(
        constants, "constexpr"
    )
    signature = {name: numbers.get(name, pointer) for name in kernel.arg_names}
    source = triton.compiler.ASTSource(kernel, signature, constants)
    built = triton.compile(
        source, target=GPUTarget("cuda", architecture, 32), options={"num_warps": 8}
    )
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(built.asm["cubin"])
        file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return built.asm["cubin"], *map(int, re.search(r"REG:(\d+) STACK:(\d+)", usage).groups())
