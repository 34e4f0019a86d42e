import numpy as np
import pytest
import torch
from safetensors.numpy import save_file

import fastrare as fr
from fastrare.backends.native import dense, product
from fastrare.flows.coupling import CouplingFlow, CouplingTrainer
from fastrare.flows.kernels import planar
from fastrare.flows.kernels.adam import adam
from fastrare.flows.planar import PlanarFlow
from tests import flow_twins
from tests.checks import DATA


def coupling_flow(dim, seed=0):
    random = np.random.default_rng(seed)
    return CouplingFlow.identity(dim, 11, 3).extended(random, 2.0).extended(random, 2.0)


def planar_flow(dim, seed=0):
    return PlanarFlow(
        np.random.default_rng(seed).normal(0, 0.8, (35 if dim > 2 else 4, 2 * dim + 1)), dim
    )


def test_a_dense_layer_follows_numpy_on_any_shape(backend):
    random = np.random.default_rng(0)
    for n in range(1, 131):
        rows, depth = random.integers(1, 20, 2)
        weights, below, gate = (
            random.standard_normal(shape, np.float32)
            for shape in ((rows, depth), (depth, n), (rows, n))
        )
        sums = weights.astype(float) @ below
        for matrix, signs in (weights, None), (np.asfortranarray(weights), gate):
            padded = np.full((rows + 2, n), 7, np.float32)
            dense(backend.dense_call, matrix, below, padded[1:-1], 0.2, signs)
            wanted = np.where((sums if signs is None else signs) > 0, sums, 0.2 * sums)
            np.testing.assert_allclose(padded[1:-1], wanted, atol=2e-5)
            assert (padded[[0, -1]] == 7).all()


@pytest.mark.parametrize("columns", [1, 15, 16, 97, 500])
def test_a_product_follows_numpy_on_either_path(backend, columns):
    random = np.random.default_rng(0)
    a, b = (random.standard_normal(shape, np.float32) for shape in ((33, 97), (97, columns)))
    for matrix in a, np.asfortranarray(a):
        found = product(backend.dense_call, matrix, b)
        np.testing.assert_allclose(found, a.astype(float) @ b, atol=1e-4)


@pytest.mark.parametrize("first", [0, 3])
@pytest.mark.parametrize(("dim", "n"), [(1, 5), (2, 1), (3, 17), (10, 64)])
def test_couplings_follow_their_twin(dim, n, first):
    z, pull = np.random.default_rng(1).standard_normal((2, n, dim))
    ours, twin = (
        make(coupling_flow(dim), first, n) for make in (CouplingTrainer, flow_twins.CouplingTrainer)
    )
    for found, wanted in zip(ours.forward(z), twin.forward(z), strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-4, atol=1e-5)
    ours.step(pull, 1e-3)
    twin.step(pull, 1e-3)
    np.testing.assert_allclose(ours.slopes, twin.packed(lambda p: p.grad), rtol=1e-3, atol=1e-5)
    assert np.array_equal(ours.flow.weights[:first], coupling_flow(dim).weights[:first])


@pytest.mark.parametrize(("dim", "n"), [(1, 5), (2, 1), (7, 33)])
def test_planar_layers_follow_their_twin(dim, n):
    z, pull = np.random.default_rng(1).standard_normal((2, n, dim))
    layers = planar_flow(dim).weights
    weights = torch.tensor(layers, requires_grad=True)
    wanted, log_det = flow_twins.planar(weights, torch.tensor(z))
    ((wanted * torch.tensor(pull)).sum() - 0.7 * log_det.sum()).backward()

    x, tanhs, slopes = z.T.copy(), np.empty((len(layers), n)), np.empty_like(layers)
    np.testing.assert_allclose(planar.forward(layers, x, tanhs), log_det.detach(), atol=1e-9)
    np.testing.assert_allclose(x.T, wanted.detach(), atol=1e-9)
    planar.backward(layers, x, tanhs, pull.T.copy(), -0.7, slopes)
    np.testing.assert_allclose(slopes, weights.grad, rtol=1e-6, atol=1e-7)


def test_adam_is_torchs():
    random = np.random.default_rng(0)
    values, moments = random.standard_normal(9), np.zeros((2, 9))
    twin = torch.tensor(values, requires_grad=True)
    optimiser = torch.optim.Adam([twin], lr=0.1)
    for step, slopes in enumerate(random.standard_normal((5, 9)), 1):
        adam(values, slopes, moments, step, 0.1, np.inf)
        twin.grad = torch.tensor(slopes)
        optimiser.step()
    np.testing.assert_allclose(values, twin.detach())


@pytest.mark.parametrize("make", [coupling_flow, planar_flow])
@pytest.mark.parametrize("dim", [1, 2, 5])
def test_log_prob_is_the_density_of_the_samples(make, dim):
    flow = make(dim)
    u, log_weights = flow.draw(600, np.random.default_rng(0))
    np.testing.assert_allclose(flow.log_weight(u), log_weights, rtol=1e-4, atol=1e-3)
    if dim <= 2:
        ticks = np.linspace(-25, 25, 20_001 if dim == 1 else 801)
        grid = np.stack(np.meshgrid(*[ticks] * dim), axis=-1).reshape(-1, dim)
        mass = np.exp(flow.log_prob(grid)).sum() * (ticks[1] - ticks[0]) ** dim
        assert mass == pytest.approx(1, abs=0.02)


def test_a_planar_layer_stays_invertible():
    flow = PlanarFlow(np.array([[3.0, -50.0, 0.2], [2.0, 40.0, -1.0]]), 1)
    z = np.linspace(-4, 4, 4001)[:, None]
    u = flow._forward(z)[0]
    assert (np.diff(u[:, 0]) > 0).all()
    np.testing.assert_allclose(flow._inverse(u)[0], z, atol=1e-8)


@pytest.mark.parametrize("make", [coupling_flow, planar_flow])
def test_saving_and_format_1(make, tmp_path):
    flow = make(3)
    flow.save(tmp_path / "flow.safetensors")
    for path in (tmp_path / "flow.safetensors", DATA / f"{flow.kind}-format-1.safetensors"):
        assert np.array_equal(fr.load_flow(path).sample(9, rng=0), flow.sample(9, rng=0))
    stored = {"coupling": -5.4575, "planar": -42.2902}[flow.kind]
    assert flow.log_prob([[0.5, -1, 2]])[0] == pytest.approx(stored, rel=1e-4)


GOOD = {"fastrare-flow": "1", "kind": "planar", "dim": "1"}


@pytest.mark.parametrize(
    ("facts", "words"),
    [
        ({}, "not a flow"),
        (GOOD | {"fastrare-flow": "2"}, "Upgrade"),
        (GOOD | {"kind": "spline"}, "damaged"),
        (GOOD | {"dim": "2"}, "do not fit"),
        (GOOD | {"kind": "coupling", "width": "9", "couplings": "0"}, "do not fit"),
    ],
)
def test_a_wrong_file_is_named(facts, words, tmp_path):
    save_file({"weights": np.ones((2, 3))}, tmp_path / "flow", facts)
    with pytest.raises(fr.InputError, match=words):
        fr.load_flow(tmp_path / "flow")


def test_a_file_that_is_cut_short_or_missing(tmp_path):
    (tmp_path / "cut").write_bytes((DATA / "planar-format-1.safetensors").read_bytes()[:-9])
    for name in ("cut", "missing"):
        with pytest.raises(fr.InputError, match="cannot be read"):
            fr.load_flow(tmp_path / name)
