"""Checks a GPU against the CPU, and times it beside its peers. tools/check-gpu runs it."""

import argparse
import os
import sys
import tempfile
import time
import traceback
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import torch

import fastrare as fr
from bench.papers import PAPER_NOFIS
from bench.report import table
from fastrare.backends.cuda import device, nvrtc
from fastrare.flows.coupling import CouplingFlow
from tests import flow_twins

TOLERANCE = 1e-4  # of a coupling's results, relative to their largest
COUPLINGS = (2, 32), (102, 64)


@dataclass(frozen=True)
class Scale:
    place: str = "cuda"
    counted: int = 10**9  # normals of each problem
    timed: int = 10**12  # normals
    chunk: int = 2**28  # normals that torch draws at a time
    batch: int = 400
    steps: int = 200
    nofis: tuple = (
        ("no settings", "nofis", 32_050),
        ("the paper's settings", PAPER_NOFIS["leaf"], 32_050),
    )


SHORT_NOFIS = fr.NOFIS(levels=[27, 0], temperature=3, epochs=2, batch=16, couplings=2, width=16)
REHEARSAL = Scale("cpu", 10**5, 10**4, 10**4, 16, 1, (("a rehearsal", SHORT_NOFIS, 300),))


def _seconds(scale, run, times=1):
    """Of one run, once it is warm."""
    wait = torch.cuda.synchronize if scale.place == "cuda" else lambda: None
    run(), wait()
    start = time.perf_counter()
    for _ in range(times):
        run()
    wait()
    return (time.perf_counter() - start) / times


def counts(scale):
    """Most references are too rare to be hit, so each problem is also counted at a common limit."""
    rows = []
    for name in fr.problems.names():
        if (problem := fr.problems.get(name)).trace:
            state = fr.definition.limit_state.LimitState(problem)
            y = state.outputs(np.random.default_rng(0).normal(size=(2000, problem.dim)))
            common = fr.Problem(
                problem.g, inputs=problem._inputs.values, fails_below=np.quantile(y, 0.01)
            )
            hits = [
                fr.golden(each, scale.counted // each.dim, rng=0, device=place, sieve=False).hits
                for each in ((problem, common) if scale.place == "cuda" else (common,))
                for place in ("cpu", "cuda")
            ]
            assert hits[::2] == hits[1::2], f"{name}: the counts on the CPU and the GPU are {hits}"
            rows.append([f"`{name}`", *(", ".join(map(str, hits[side::2])) for side in (0, 1))])
    hits = [
        fr.golden(fr.problems.get("leaf"), 10**9, rng=0, device=p, sieve=True).hits
        for p in ("cpu", "cuda")
    ]
    assert hits[0] == hits[1], f"sieved, the counts on the CPU and the GPU are {hits}"
    return table(["hits", "CPU", "GPU"], [*rows, ["`leaf`, sieved", *hits]])


def _golden_row(scale, name):
    from bench import gpu_peers

    problem, is_real = fr.problems.get(name), scale.place == "cuda"
    samples = scale.timed // problem.dim
    peers = [
        gpu_peers.by_curand(name, device.open_gpu(0)) if is_real else None,
        gpu_peers.by_triton(name, scale.place, gpu_peers.TURNS if is_real else 1),
        gpu_peers.by_torch(name, problem.dim, scale.place, scale.chunk),
    ]
    ours = _seconds(scale, lambda: fr.golden(problem, samples, rng=0, device="cuda", sieve=False))
    ratios = [_seconds(scale, partial(peer, samples)) / ours if peer else "-" for peer in peers]
    return [f"`{name}`", ours, f"{samples / ours:.2g}", *ratios]


def golden_runs(scale):
    head = [f"{scale.timed:.0e} normals", "seconds", "samples a second"]
    head += ["times fused cuRAND", "times fused Triton", "times `torch.compile`"]
    return table(head, [_golden_row(scale, name) for name in ("leaf", "cube", "powell")])


def _coupling_row(scale, dim, width):
    from fastrare.flows.gpu.coupling import coupling
    from fastrare.flows.gpu.self_check import plain_coupling

    random = np.random.default_rng(0)
    weights = CouplingFlow.identity(dim, width, 1).extended(random, 1.0).weights[0]
    arrays = random.normal(size=(scale.batch, dim)).astype(np.float32), weights
    leaves = [torch.tensor(array, device=scale.place, requires_grad=True) for array in arrays]

    def step(function, leaves=leaves):
        y, log_det = function(*leaves, 0, width)
        return y, log_det, *torch.autograd.grad(y.sum() - log_det.sum(), leaves)

    exact = step(plain_coupling, [leaf.detach().double().requires_grad_() for leaf in leaves])
    pairs = zip(step(coupling), exact, strict=True)
    errors = [float(((a - b).abs().max() / b.abs().max()).detach()) for a, b in pairs]
    assert max(errors) < TOLERANCE, f"at d = {dim} and width {width} the errors are {errors}"
    ours, eager = (
        _seconds(scale, lambda f=f: step(f), scale.steps) for f in (coupling, plain_coupling)
    )
    return [f"d = {dim}, width {width}", max(errors[:2]), max(errors[2:]), 1e3 * ours, eager / ours]


def couplings(scale):
    head = [
        f"a coupling, batch {scale.batch}",
        "error forward",
        "backward",
        "ms",
        "times eager torch",
    ]
    return table(head, [_coupling_row(scale, dim, width) for dim, width in COUPLINGS])


def nofis(scale):
    problem, rows = fr.problems.get("leaf"), []
    for label, method, budget in scale.nofis:
        times = [
            _seconds(scale, partial(fr.estimate, problem, budget, method, rng=0, device=place))
            for place in ("cpu", "cuda")
        ]
        twin = partial(flow_twins.CouplingTrainer, place=scale.place)
        with patch("fastrare.methods.nofis.CouplingTrainer", twin):
            peer = _seconds(scale, partial(fr.estimate, problem, budget, method, rng=0))
        rows.append([label, *times, peer / times[1]])
    return table(["NOFIS on `leaf`", "CPU, seconds", "GPU", "times its torch twin there"], rows)


def check(scale, output):
    """Goes on after a fault, so that one run shows them all. Gives their number."""
    import triton

    gpu = device.open_gpu(0)
    major, minor = gpu.handle.version // 1000, gpu.handle.version % 1000 // 10
    compiler = nvrtc.suited_to(nvrtc.Target(gpu.handle.architecture, major)).version
    parts, faults = (
        [
            f"{gpu.handle.name}, sm_{gpu.handle.architecture}; a driver for CUDA {major}.{minor}; NVRTC "
            f"{compiler[0]}.{compiler[1]}; torch {torch.__version__}; Triton {triton.__version__}\n"
        ],
        0,
    )
    print(parts[0], flush=True)
    for study in counts, golden_runs, couplings, nofis:
        try:
            parts.append(study(scale))
        except Exception:
            faults += 1
            parts.append(f"\n{study.__name__} FAILED\n\n{traceback.format_exc()}")
        print(parts[-1], flush=True)
        output.write_text("".join(parts))
    return faults


def main():
    parser = argparse.ArgumentParser(prog="tools/check-gpu", description=__doc__)
    parser.add_argument(
        "--emulated", action="store_true", help="a rehearsal, whose times mean nothing"
    )
    parser.add_argument("--output", type=Path, default=Path("build/gpu.md"), help="for the tables")
    arguments = parser.parse_args()
    arguments.output.parent.mkdir(parents=True, exist_ok=True)
    if not arguments.emulated:
        try:
            return check(Scale(), arguments.output)
        except fr.DeviceError as error:
            return f"{error} To rehearse with no GPU, pass --emulated."
    from tests.gpu.emulation import emulated_device

    os.environ["TRITON_INTERPRET"] = "1"
    with (
        tempfile.TemporaryDirectory() as folder,
        emulated_device(Path(folder)),
        patch.object(device.Gpu, "torch_device", "cpu"),
    ):
        return check(REHEARSAL, arguments.output)


if __name__ == "__main__":
    sys.exit(main())
