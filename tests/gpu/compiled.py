"""Compiles the GPU kernels with no GPU, and reads their registers and spills."""

import math
import re
import subprocess
import tempfile

import numpy as np

import fastrare as fr
from fastrare.backends import cpu
from fastrare.backends.screen import best_screen
from fastrare.definition.limit_state import LimitState
from fastrare.graph.nodes import select

TRACEABLE = [name for name in fr.problems.names() if fr.problems.get(name).trace]
_RANDOM = np.random.default_rng(0)
_MODES = _RANDOM.normal(size=(1000, 20))
_PAIRS = _RANDOM.integers(1, 1001, (1000, 2))
_FUNCTIONS = _RANDOM.choice(["sin", "tanh", "abs", "erf"], 1000)
_DENSE = _RANDOM.normal(size=(64, 64)) / 8
WIDE = {
    "a product of 64 by 64": fr.Problem(lambda x: 4.7 - abs(x @ _DENSE).max(axis=1), dim=64),
    "a sum of 1,000": fr.problems.get("nonlinear", dim=1000),
    "a product with 1,000 rows": fr.Problem(lambda x: 130 - abs(x @ _MODES).max(axis=1), dim=1000),
    "1,000 terms with no pattern": fr.Problem(
        " + ".join(f"{f}(x{i} * x{j})" for f, (i, j) in zip(_FUNCTIONS, _PAIRS, strict=True)),
        dim=1000,
    ),
}


def programs(problem, rough=True):
    state = LimitState(problem)
    graph, outputs = state.traced.graph, state.traced.outputs
    fails = state.event.fails_expression(outputs)
    verdict = select(state.event.defined_expression(outputs), fails, math.nan)
    screen = best_screen(graph, fails, state.dim, False, rough, packs=False)
    return cpu.Kernel(graph, [verdict]).program, screen.program


def resources(log):
    """Registers and spilled bytes by kernel, from the log of ptxas."""
    pattern = r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers"
    return {name: (int(used), int(spilt)) for name, spilt, used in re.findall(pattern, log, re.S)}


def triton_kernels():
    """Each kernel, with each set of constants that it can get. Triton must not be interpreting."""
    from fastrare.flows.gpu import coupling
    from fastrare.importance import gpu_reduction as reduction

    picked = (coupling.block_sizes(dim, width) for dim in range(1, 200) for width in range(1, 200))
    fused = list({sizes["SIZE"]: sizes for sizes in picked if sizes}.values())
    plain = [{"ROWS": coupling.ROWS, "COLUMNS": coupling.COLUMNS}]
    for kernel in (
        coupling.fused,
        coupling.fused_backward,
        coupling.affine,
        coupling.affine_backward,
    ):
        for sizes in fused if "SIZE" in kernel.arg_names else plain:
            for inverse in (False, True):
                yield kernel, sizes | {"INVERSE": inverse}, "*fp32", coupling.LAUNCH
    yield reduction.weight_sums, {"BLOCK": reduction.BLOCK}, "*fp64", {"num_warps": 8}


def compile_triton(kernel, constants, pointer, options, architecture):
    """Its registers, its spilled bytes and its bytes of shared memory."""
    import triton
    from triton.backends.compiler import GPUTarget

    numbers = dict.fromkeys(("n", "dim", "side", "width", "size"), "i32")
    numbers |= dict.fromkeys(constants, "constexpr")
    signature = {name: numbers.get(name, pointer) for name in kernel.arg_names}
    # As in a launch, where torch's tensors are aligned.
    pointers = (i for i, kind in enumerate(signature.values()) if kind == pointer)
    aligned = {(i,): [["tt.divisibility", 16]] for i in pointers}
    source = triton.compiler.ASTSource(kernel, signature, constants, aligned)
    built = triton.compile(source, target=GPUTarget("cuda", architecture, 32), options=options)
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(built.asm["cubin"])
        file.flush()
        command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", file.name]
        usage = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return *map(int, re.search(r"REG:(\d+) STACK:(\d+)", usage).groups()), built.metadata.shared
