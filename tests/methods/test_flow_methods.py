import numpy as np
import pytest
import torch

import fastrare as fr
from fastrare.definition.event import Event, OutputLimit
from fastrare.definition.logic import Gate
from fastrare.flows.coupling import CouplingFlow, CouplingTrainer
from fastrare.runtime.margin import Margin
from fastrare.surrogates.kernels.network import Sizes
from fastrare.surrogates.network import Network
from fastrare.surrogates.network_surrogate import NetworkSurrogate
from tests.hard_cases import is_right

LEAF = fr.problems.get("leaf")


@pytest.mark.parametrize("method", ["nofis", "rein"])
@pytest.mark.parametrize("trace", [True, False])
def test_with_and_without_gradients(method, trace):
    result = fr.estimate(fr.problems.get("leaf", trace=trace), 20_000, method, rng=0)
    assert is_right(result, LEAF.reference)
    assert result.cov < 0.1  # subset simulation has 0.2
    assert (result.gradient_calls > 5000) == trace
    assert ("no gradients" in " ".join(result.notes)) != trace


def test_gradients_from_torch():
    problem = fr.Problem(lambda x: 4 - torch.sum(x, dim=1) / 3**0.5, dim=3)
    result = fr.estimate(problem, 4000, "rein", rng=0)
    assert is_right(result, 3.167e-5)
    assert "Gradients came from torch." in result.notes


@pytest.mark.parametrize("freeze", [True, False])
def test_nofis_with_settings(freeze):
    method = fr.NOFIS(
        levels=[(9, 30), (13, 23), (16, 20.25)], temperature=2, epochs=150, batch=32,
        final_samples=3000, freeze=freeze, width=24, couplings=4, learning_rate=2e-3,
    )  # fmt: skip
    result = fr.estimate(fr.problems.get("band"), 17_400, method, rng=0)
    assert (result.calls, result.gradient_calls, result.flow.levels) == (17_400, 14_400, 3)
    assert is_right(result, 2.954e-4)
    # Only a frozen first block still serves the first level.
    squares = (result.flow.up_to(1).sample(2000, rng=0) ** 2).sum(axis=1)
    assert not freeze or np.mean((squares > 9) & (squares < 30)) > 0.5


def test_nofis_on_several_outputs():
    problem = fr.Problem(["x1", "1e-9 * x2"], fails_above=[2.5, 3e-9], system="parallel")
    for method in ("nofis", fr.NOFIS(levels=[(1, 1e-9), (2.5, 3e-9)])):
        result = fr.estimate(problem, 10_000, method, rng=0)
        assert is_right(result, 6.2097e-3 * 1.3499e-3)
        assert result.cov < 0.07


def test_rein_with_the_papers_objective():
    method = fr.REIN(
        layers=5,
        steps=1000,
        batch=50,
        final_samples=5000,
        gamma_start=10,
        scale=1,
        learning_rate=0.01,
    )
    result = fr.estimate(fr.problems.get("two-sided", dim=10), 55_000, method, rng=0)
    assert (result.calls, result.gradient_calls) == (55_000, 50_000)
    assert is_right(result, 5.733e-7)


def collapsed(centre):
    flow, random = CouplingFlow.identity(len(centre), 8, 2), np.random.default_rng(0)
    trainer = CouplingTrainer(flow.extended(random, 0.1), 0, 64)
    for _ in range(400):
        trainer.step(trainer.forward(random.standard_normal((64, len(centre))))[0] - centre, 0.02)
    return trainer.flow


@pytest.mark.parametrize(
    ("problem", "centre"),
    [(LEAF, np.full(2, 3.3)), (fr.problems.get("two-sided", dim=25), np.ones(25))],
)
def test_a_collapsed_flow_recovers(problem, centre):
    flow = collapsed(centre)
    assert (flow.sample(10_000, rng=0) @ centre > 0).all()
    result = fr.estimate(problem, 60_000, fr.Reuse(flow), rng=0)
    assert is_right(result, problem.reference)
    assert result.cov < 0.06


def test_a_collapsed_flow_with_few_calls_recovers_or_warns():
    method = fr.Reuse(collapsed(np.full(2, 3.3)))
    for run in fr.compare(LEAF, method, budget=3000, runs=10, rng=0)[0].results:
        assert run.warnings or is_right(run, LEAF.reference)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        (lambda: fr.NOFIS(levels=[1, 4, 0]), "contain the next"),
        (lambda: fr.NOFIS(levels=[4, -1]), "contain the next"),
        (lambda: fr.NOFIS(levels=[(1, 2)]), "must be a number"),
        (lambda: fr.NOFIS(levels=3), "sequence"),
        (lambda: fr.NOFIS(levels=[4, 0], epochs=100, batch=400), "80,000 calls"),
        (lambda: fr.NOFIS(temperature=0), "temperature"),
        (lambda: fr.REIN(steps=3000, batch=100, scale=1), "more than"),
        (lambda: fr.Reuse(collapsed(np.ones(3))), "3 inputs"),
    ],
)
def test_a_wrong_setting_is_named(method, words):
    with pytest.raises(fr.InputError, match=words):
        fr.estimate(LEAF, 5000, method(), rng=0)


@pytest.mark.parametrize("method", ["sir", "suc"])
def test_learned_baselines(method):
    result = fr.estimate(fr.problems.get("parabola"), 30_000, method, rng=0)
    assert result.probability == pytest.approx(3.0163e-3, rel=0.3)
    assert (result.kind, result.warnings) == ("approximation", [])


@pytest.mark.parametrize(
    "sizes", [Sizes(3, 5, 2, 4, 0, 2), Sizes(1, 3, 1, 2, 6, 1), Sizes(4, 0, 0, 0, 0, 3)]
)
def test_the_networks_gradient(sizes):
    random = np.random.default_rng(0)
    network = Network(sizes, random)
    network.last[:] = random.standard_normal(network.last.shape)
    u, slopes = random.standard_normal((9, sizes.dim)), random.standard_normal((9, sizes.outputs))
    wanted = [
        ((network(u + h) - network(u - h)) * slopes).sum(1) / 0.01
        for h in 0.005 * np.eye(sizes.dim)
    ]
    np.testing.assert_allclose(network.gradient(u, slopes), np.transpose(wanted), atol=5e-3)


def test_a_surrogate_learns_each_output_in_its_own_units():
    def g(u):
        return np.column_stack([1e-9 * np.sin(u[:, 0]) * u[:, 1], 1e6 + np.abs(u[:, 1])])

    random = np.random.default_rng(0)
    u, fresh = random.standard_normal((2, 3000, 2))
    rule = Margin(
        Event((OutputLimit(0, -5e-10, None), OutputLimit(1, None, 1e6 + 2)), Gate.any_of(2)), g(u)
    )
    surrogate = NetworkSurrogate(rule, u, g(u))
    surrogate.fit(u, g(u), 1000, random)
    assert np.mean((surrogate.margin(fresh) <= 0) != (rule(g(fresh)) <= 0)) < 0.01


def test_plots(tmp_path):
    result = fr.estimate(LEAF, 3000, "nofis", rng=0)
    tables = [fr.compare("leaf", ["subset"], budget=n, runs=2, rng=0) for n in (2000, 4000)]
    figures = (
        fr.plots.proposal(LEAF, result, grid=40),
        fr.plots.training(result),
        fr.plots.error_against_calls(tables),
    )
    assert [len(figure.axes) for figure in figures] == [result.flow.levels, 1, 1]
    for figure in figures:
        figure.savefig(tmp_path / "figure.png")
    with pytest.raises(fr.InputError, match="two inputs"):
        fr.plots.proposal(fr.problems.get("cube"), result)


def test_nofis_ends_in_two_phases_on_a_band_that_no_flow_learns():
    band = fr.problems.get("rosen")
    result = fr.estimate(band, 7000, "nofis", rng=0)
    assert any("a surrogate chose the last calls" in note for note in result.notes)
    assert is_right(result, band.reference) and result.cov < 0.15


def test_rein_leaves_alone_the_inputs_that_do_not_matter():
    problem = fr.problems.get("nonlinear", dim=300)
    result = fr.estimate(problem, 305_000, "rein", rng=0)
    assert is_right(result, problem.reference) and result.cov < 0.067
