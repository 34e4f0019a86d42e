"""What every back end promises: each instruction set, and CUDA on its stand-in."""

import math

import numpy as np
import pytest

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.backends.cuda import device
from fastrare.backends.generator import Philox
from fastrare.backends.screen import Screen
from fastrare.graph.nodes import Graph, apply, select
from fastrare.graph.ops import OPS

SAMPLES, GENERATOR = np.arange(2**32 - 9001, 2**32 + 9000), Philox(7, 3)


@pytest.fixture(params=[*_engine.backends(), None], ids=lambda each: each.name if each else "cuda")
def count(request):
    if request.param is None:
        request.getfixturevalue("driver")
    backend = cpu.Cpu(request.param) if request.param else device.open_gpu(0)

    def counted(graph, verdict, screened=False, keep=10**5):
        screen = Screen(graph, verdict, 3).program if screened else None
        assert screened == (screen is not None)
        compiled = backend.compile(cpu.Kernel(graph, [verdict]).program, screen)
        return compiled.count(GENERATOR.key, SAMPLES[0], SAMPLES[-1] + 1, keep)

    return counted


@pytest.mark.parametrize("screened", [False, True])
def test_every_operation_counts_as_numpy_does(count, screened):
    graph, u = Graph(), GENERATOR.normals(SAMPLES)
    nodes = [apply("expit", graph.input(i)) for i in range(3)]
    values, total, wanted = 1 / (1 + np.exp(-u.T)), 0.0, 0.0
    for k, (name, op) in enumerate(OPS.items()):
        if name == "select":
            total += select(apply("lt", *nodes[:2]), nodes[2], 0.5)
            wanted += np.where(values[0] < values[1], values[2], 0.5)
        elif name != "digamma":
            picks = [(k + i) % 3 for i in range(op.function.nin)]
            total += apply(name, *(nodes[i] for i in picks)) * (1 + k / 7)
            wanted += op.function(*values[picks]) * (1 + k / 7)
    limit = np.sort(wanted)[3000:3002].mean()
    assert (
        count(graph, apply("le", total, limit), screened).failing
        == SAMPLES[wanted <= limit].tolist()
    )


def test_each_generator_gives_its_own_samples(count):
    graph = Graph()
    verdict = apply("lt", graph.input(0) + graph.input(1), graph.input(2) - 1.0)
    x, y, z = GENERATOR.normals(SAMPLES).T
    assert count(graph, verdict, True).failing == SAMPLES[x + y < z - 1].tolist()


def test_hits_ties_and_nans_are_told_apart(count):
    graph, (x, y, _) = Graph(), GENERATOR.normals(SAMPLES).T
    verdict = select(apply("lt", 2.0, graph.input(1)), 2.0, apply("lt", 1.0, graph.input(0)))
    tally, failing = count(graph, verdict, keep=5), SAMPLES[(x > 1) & (y <= 2)]
    assert (tally.hits, tally.failing, tally.first_nan) == (
        len(failing),
        failing[:5].tolist(),
        None,
    )
    assert sorted(tally.tied) == SAMPLES[y > 2].tolist()
    undefined = select(apply("lt", 3.0, graph.input(0)), math.nan, 0.0)
    assert count(graph, undefined).first_nan == SAMPLES[x > 3][0]
