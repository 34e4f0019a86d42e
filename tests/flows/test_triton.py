"""On a GPU if there is one, and else in Triton's interpreter."""

import os
import subprocess
import sys

import numpy as np
import pytest
import torch

import fastrare as fr
from fastrare.backends.cuda import device
from fastrare.flows.coupling import CouplingFlow
from fastrare.flows.gpu.coupling import coupling
from fastrare.flows.gpu.self_check import check_triton
from fastrare.flows.gpu.trainer import GpuCouplingTrainer
from fastrare.importance import gpu_reduction as reduction
from fastrare.importance.weights import WeightSums
from tests import flow_twins
from tests.hard_cases import is_right

PLACE = "cuda" if torch.cuda.is_available() else "cpu"
needs_gpu = pytest.mark.skipif(PLACE == "cpu", reason="needs a GPU")
SHAPES = [(1, 1, 8), (2, 33, 32), (5, 7, 19), (35, 70, 40), (3, 31, 128), (131, 5, 16)]


def flow_of(dim, width):
    return CouplingFlow.identity(dim, width, 2).extended(np.random.default_rng(dim), 1.0)


@pytest.mark.parametrize(("dim", "n", "width"), SHAPES)
def test_couplings_agree_with_torch_in_values_and_gradients(dim, n, width):
    flow, (z, pull) = flow_of(dim, width), np.random.default_rng(0).normal(size=(2, n, dim))
    ours, twin = GpuCouplingTrainer(flow, 0, PLACE), flow_twins.CouplingTrainer(flow, 0, n)
    for a, b in zip(ours.forward(z), twin.forward(z), strict=True):
        np.testing.assert_allclose(a, b, atol=2e-5)
    ours.step(pull, 0.0), twin.step(pull, 0.0)
    for slopes, networks in zip(ours.slopes.cpu(), twin.layers, strict=True):
        for found, network in zip(slopes if slopes.any() else (), networks, strict=False):
            parts = [
                torch.cat([k.weight.grad, k.bias.grad[:, None]], 1).flatten() for k in network[::2]
            ]
            wanted = torch.cat(parts)
            np.testing.assert_allclose(
                found[: len(wanted)], wanted, atol=1e-4 * float(wanted.abs().max())
            )
    assert ours.slopes[0].abs().max() > 0


@pytest.mark.parametrize(("dim", "n", "width"), SHAPES)
def test_the_inverse_undoes_values_and_gradients(dim, n, width):
    weights = torch.tensor(flow_of(dim, width).weights[0], device=PLACE, requires_grad=True)
    x, pull = torch.tensor(np.random.default_rng(0).normal(size=(2, n, dim)), device=PLACE).float()
    y, log_det = coupling(x.requires_grad_(), weights, 0, width)
    back, again = coupling(y, weights, 0, width, inverse=True)
    torch.testing.assert_close(back, x, atol=1e-5, rtol=0)
    by_x, by_weights = torch.autograd.grad(
        (back * pull).sum() + (again - log_det).sum(), (x, weights)
    )
    torch.testing.assert_close(by_x, pull, atol=1e-4, rtol=0)
    assert by_weights.abs().max() < 1e-4


@pytest.mark.parametrize("n", [0, 1, 513, 3000])
@pytest.mark.parametrize(
    ("centre", "spread", "limit"), [(0, 1, 0), (700, 3, 0), (-700, 3, 0), (0, 700, 0), (0, 1, -9)]
)
def test_the_reduction_agrees_with_torch(n, centre, spread, limit, monkeypatch):
    monkeypatch.setattr(reduction, "MOST_PROGRAMS", 2)
    log_p, log_q, margins = torch.tensor(np.random.default_rng(n).normal(size=(3, n)))
    log_p, margins = centre + spread * log_p, margins - limit
    log_q[::50] = torch.inf
    largest, powers, hits = found = reduction.reduce_weights(log_p, log_q, margins, PLACE)
    logs = (log_p - log_q)[(margins <= 0) & log_q.isfinite()]
    assert hits == len(logs) and found == reduction.reduce_weights(log_p, log_q, margins, PLACE)
    assert largest == (float(logs.max()) if hits else -np.inf)
    for k, power in enumerate(powers, 1):
        assert power == pytest.approx(
            float(torch.logsumexp(k * (logs - largest), 0).exp()), rel=1e-11
        )
    assert WeightSums().merged(*found, logs.numpy(), n).mean == pytest.approx(
        WeightSums().add(logs.numpy(), n).mean
    )


def test_the_self_check_passes():
    check_triton(PLACE)


@pytest.mark.parametrize("trace", [True, False])
def test_nofis_runs_through_the_kernels(monkeypatch, request, trace):
    """With g's graph on the device, or with a given gradient on the host."""
    if PLACE == "cpu":
        request.getfixturevalue("driver")
        monkeypatch.setattr(device.Gpu, "torch_device", "cpu")
    reduce, reduced = reduction.reduce_weights, []
    monkeypatch.setattr(reduction, "reduce_weights", lambda *a: reduced.append(1) or reduce(*a))
    method = fr.NOFIS(
        levels=[1, 0], temperature=5, epochs=6, batch=32, couplings=2, width=16, learning_rate=0.04
    )
    gradient = None if trace else lambda x: np.column_stack([-np.ones(len(x)), 0.2 * x[:, 1]])
    problem = fr.Problem("2.5 - x1 + 0.1 * x2**2", trace=trace, gradient=gradient)
    on_gpu, on_cpu = (
        fr.estimate(problem, 1500, method, rng=0, device=name) for name in ("cuda", "cpu")
    )
    assert "cuda" in on_gpu.backend and reduced
    assert (on_gpu.calls, on_gpu.gradient_calls) == (on_cpu.calls, on_cpu.gradient_calls)
    np.testing.assert_allclose(on_gpu.details["losses"], on_cpu.details["losses"], rtol=0.02)
    assert is_right(on_gpu, on_cpu.probability)


# The most that one block may have, from the CUDA programming guide.
@pytest.mark.parametrize(("architecture", "shared"), [(86, 101_376), (90, 232_448)])
def test_each_kernel_fits_the_device_at_each_size(architecture, shared):
    code = (
        "from tests.gpu.compiled import *\n"
        f"for kernel in triton_kernels(): print(*compile_triton(*kernel, {architecture}))"
    )
    environment = os.environ | {"TRITON_INTERPRET": "0"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    registers, spilled, needed = np.array(output.split(), int).reshape(17, 3).T
    assert registers.max() <= 255 and not spilled.any() and needed.max() <= shared


@needs_gpu
@pytest.mark.parametrize("name", ["leaf", "rosen", "wave", "frame"])
def test_a_real_device_counts_as_the_cpu_does(name):
    on_gpu, on_cpu = (
        fr.golden(fr.problems.get(name), 10**8, rng=0, device=place) for place in ("cuda", "cpu")
    )
    assert on_gpu.hits == on_cpu.hits
