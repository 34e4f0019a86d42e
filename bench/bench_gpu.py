"""The GPU kernels: their registers on any machine, and their speed where there is a device."""

import numpy as np
import pytest
import torch

import fastrare as fr
from bench.report import table
from fastrare.backends.cuda.nvrtc import compile_cubin
from fastrare.backends.cuda.source import kernel_source
from fastrare.flows.coupling import CouplingFlow
from fastrare.flows.gpu.coupling import coupling
from fastrare.flows.gpu.self_check import plain_coupling
from tests.gpu.compiled import TRACEABLE, compile_triton, programs, resources, triton_kernels

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
ARCHITECTURES = 80, 90
HEAD = ["registers (spilled bytes)", "sm_80", "sm_90"]


def test_golden_registers(capsys):
    rows = []
    for name in TRACEABLE:
        source = kernel_source(*programs(fr.problems.get(name)), 2)
        found = [resources(compile_cubin(source, number)[1]) for number in ARCHITECTURES]
        assert not any(spilt for each in found for _, spilt in each.values())
        rows.append(
            [f"`{name}`", *("{} ({}), {} ({})".format(*k["screen"], *k["decide"]) for k in found)]
        )
    with capsys.disabled():
        print(table(HEAD, rows))


def test_triton_registers(capsys):
    rows = {}
    for dim, width in (6, 32), (40, 32), (102, 32), (102, 64):
        for kernel, constants, pointer in triton_kernels(dim, width):
            if not constants.get("INVERSE"):
                label = f"`{kernel.__name__}`" + f", d = {dim}, width {width}" * (
                    "WIDTH" in constants
                )
                found = (
                    compile_triton(kernel, constants, pointer, number) for number in ARCHITECTURES
                )
                rows[label] = [label, *(f"{used} ({spilt})" for _, used, spilt in found)]
    with capsys.disabled():
        print(table(HEAD, sorted(rows.values())))


def _powell(x):
    a, b, c, e = x[:, 0::4], x[:, 1::4], x[:, 2::4], x[:, 3::4]
    return ((a + 10 * b) ** 2 + 5 * (c - e) ** 2 + (b - 2 * c) ** 4 + 10 * (a - e) ** 4).sum(
        1
    ) <= 400


def _leaf(x):
    return torch.minimum(((x - 3.8) ** 2).sum(1), ((x + 3.8) ** 2).sum(1)) <= 1


@needs_gpu
@pytest.mark.parametrize("who", ["fastrare", "eager", "torch.compile"])
@pytest.mark.parametrize(("name", "fails"), [("leaf", _leaf), ("powell", _powell)])
def test_golden_speed(benchmark, name, fails, who):
    benchmark.group, problem, samples = name, fr.problems.get(name), 2**31
    chunk = 2**26 // 64 * (64 // problem.dim)

    def count():
        return fails(torch.randn(chunk, problem.dim, device="cuda")).sum()

    step = torch.compile(count) if who == "torch.compile" else count

    def run():
        if who == "fastrare":
            return fr.golden(
                problem, samples // chunk * chunk, rng=0, device="cuda", sieve=False
            ).hits
        return int(sum(step() for _ in range(samples // chunk)))

    assert benchmark.pedantic(run, rounds=3, warmup_rounds=1) == pytest.approx(
        samples * problem.reference, rel=0.1
    )


@needs_gpu
@pytest.mark.parametrize("who", ["fastrare", "eager", "torch.compile"])
@pytest.mark.parametrize(("dim", "width", "n"), [(2, 32, 100), (40, 32, 100), (40, 128, 1000)])
def test_coupling_speed(benchmark, dim, width, n, who):
    benchmark.group = f"d = {dim}, width {width}"
    flow = CouplingFlow.identity(dim, width, 1).extended(np.random.default_rng(0), 1.0)
    leaves = torch.randn(n, dim, device="cuda"), torch.tensor(flow.weights[0], device="cuda")
    function = {"fastrare": coupling, "eager": plain_coupling}.get(who) or torch.compile(
        plain_coupling
    )

    def step():
        y, log_det = function(*(leaf.requires_grad_() for leaf in leaves), 0, width)
        slopes = torch.autograd.grad(y.sum() - log_det.sum(), leaves)
        torch.cuda.synchronize()
        return slopes

    assert benchmark.pedantic(step, rounds=100, warmup_rounds=5)[1].isfinite().all()
