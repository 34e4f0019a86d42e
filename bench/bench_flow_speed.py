"""The flows' compiled kernels beside normflows and their plain-torch twin, on one thread."""

import numpy as np
import pytest
import torch

import fastrare as fr
from bench.papers import PAPER_NOFIS
from bench.peers import BUDGETS
from bench.report import table
from fastrare.definition.limit_state import LimitState
from fastrare.flows.planar import PlanarFlow, PlanarTrainer
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.gradients import Gradients
from tests import flow_twins

best = {}


def our_step(dim, layers, batch):
    random = np.random.default_rng(0)
    exact = Gradients(Evaluator(LimitState(fr.problems.get("two-sided", dim=dim)), 2**62))
    trainer = PlanarTrainer(PlanarFlow.near_identity(dim, layers, random), batch, random)

    def step():
        u = trainer.points
        margins, gradients = exact.of_margin(u)
        trainer.step(u + gradients / (1 + np.exp(-margins))[:, None], 1.0, 1e-3)

    return step


def normflows_step(dim, layers, batch):
    from normflows.flows import Planar

    flows = torch.nn.ModuleList(Planar((dim,)) for _ in range(layers))
    optimiser = torch.optim.Adam(flows.parameters(), 1e-3)

    def step():
        x, log_det = torch.randn(batch, dim), 0
        for flow in flows:
            x, own = flow(x)
            log_det = log_det + own
        margins = 5 - x.sum(dim=1).abs() / dim**0.5
        optimiser.zero_grad()
        (torch.nn.functional.softplus(margins) + (x * x).sum(dim=1) / 2 - log_det).mean().backward()
        optimiser.step()

    return step


@pytest.mark.parametrize("make", [our_step, normflows_step])
@pytest.mark.parametrize("size", [(2, 20, 50), (100, 75, 100)])
def test_rein_step(benchmark, size, make):
    torch.set_num_threads(1)
    benchmark.pedantic(
        make(*size), rounds=20, iterations=1 + 19 * (make is our_step), warmup_rounds=2
    )
    label = "REIN step, d = {}, {} layers, batch {}; normflows".format(*size)
    best.setdefault(label, []).append(benchmark.stats.stats.min)


@pytest.mark.parametrize("twin", [False, True])
@pytest.mark.parametrize("name", ["leaf", "powell"])
def test_nofis_run(benchmark, monkeypatch, name, twin):
    torch.set_num_threads(1)
    if twin:
        monkeypatch.setattr("fastrare.methods.nofis.CouplingTrainer", flow_twins.CouplingTrainer)
    arguments = fr.problems.get(name), BUDGETS[name], PAPER_NOFIS[name]
    benchmark.pedantic(fr.estimate, arguments, {"rng": 0}, rounds=2)
    label = f"NOFIS run, `{name}`, the paper's settings; torch twin"
    best.setdefault(label, []).append(benchmark.stats.stats.min)


def test_summary(capsys):
    rows = [[label, 1e3 * ours, 1e3 * peer, peer / ours] for label, (ours, peer) in best.items()]
    with capsys.disabled():
        print(table(["what; peer", "fastrare, ms", "peer, ms", "times the peer"], rows))
