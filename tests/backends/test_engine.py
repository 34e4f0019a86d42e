import numpy as np
import pytest

import fastrare as fr
from fastrare.base.rng import philox_key
from fastrare.counting.counters import ROUGH_FROM
from fastrare.definition.limit_state import LimitState
from tests.checks import normals
from tests.gpu.compiled import programs
from tests.random_graphs import random_function


@pytest.mark.parametrize("seed", range(25))
def test_random_graphs_agree_with_numpy(backend, seed):
    dim = 1 + seed % 7
    g = random_function(seed, dim)
    state = LimitState(fr.Problem(g, dim=dim))
    assert state.backend == backend.name
    u = normals(philox_key(seed), np.arange(150_001), dim)
    wanted = g(u)
    np.testing.assert_allclose(state.outputs(u[:999])[:, 0], wanted[:999], rtol=1e-10, atol=1e-11)

    # Enough samples for float32 to screen them, and still the count of float64.
    limit = np.sort(wanted)[3000:3002].mean()
    result = fr.golden(fr.Problem(g, dim=dim, fails_below=limit), len(u), rng=seed)
    assert result.hits == np.count_nonzero(wanted <= limit)
    np.testing.assert_allclose(result.failures, u[wanted <= limit][:1000], rtol=1e-14)


@pytest.mark.parametrize(
    "name", [name for name in fr.problems.names() if fr.problems.get(name).trace]
)
def test_the_catalogue_runs_on_the_vector_path(backend, name):
    traced = fr.golden(fr.problems.get(name), 120_000, rng=1)
    rough = "rough " if 120_000 * fr.problems.get(name).dim >= ROUGH_FROM else ""
    assert traced.backend == f"{backend.name} ({rough}float32, close calls in float64)"
    assert traced.hits == fr.golden(fr.problems.get(name, trace=False), 120_000, rng=1).hits


def screen_of(problem):
    return programs(problem)[1]


@pytest.mark.parametrize("seed", range(12))
def test_matrix_products_of_any_shape_count_as_numpy_does(backend, seed):
    """Two layers, full or triangular, with rows left over from the blocks of five."""
    random = np.random.default_rng(seed)
    dim, hidden, outputs = random.integers(12, 30), random.integers(9, 23), random.integers(4, 9)
    first, second = random.normal(0, 0.3, (dim, hidden)), random.normal(size=(hidden, outputs))
    first = np.tril(first) if seed % 2 else first

    def g(x):
        return np.abs(np.tanh(x @ first + 0.3) @ second + x[:, :1] ** 2).max(axis=1)

    wanted = g(normals(philox_key(seed), np.arange(120_001), dim))
    problem = fr.Problem(g, dim=dim, fails_below=np.sort(wanted)[3000:3002].mean())
    assert "term" in [row[0] for row in screen_of(problem).listing()]
    assert fr.golden(problem, len(wanted), rng=seed).hits == 3001


def test_a_nan_in_one_row_of_a_product_stays_out_of_the_others():
    def g(x):
        values = [*x.T[:-1], np.sqrt(2.5 + x[:, -1])]
        rows = [
            sum(np.cos(k * i) * v for i, v in enumerate(values[: 14 + k % 2])) for k in range(9)
        ]
        return 7 - sum(np.fmax(row, 0) for row in rows) / 4

    traced, plain = (fr.Problem(g, dim=15, trace=trace) for trace in (True, False))
    with np.errstate(invalid="ignore"):
        assert fr.golden(traced, 200_000, rng=0).hits == fr.golden(plain, 200_000, rng=0).hits > 100


def test_a_sum_that_is_both_operands():
    def g(x):
        s, t = x[:, 0] + x[:, 1] - x[:, 2], x[:, 0] - 2 * x[:, 1]
        return 9 - (s + s) - np.maximum(t, t) - (x[:, 2] + 3 * x[:, 0]) ** 2 / 9

    traced, plain = (fr.Problem(g, dim=3, trace=trace) for trace in (True, False))
    assert fr.golden(traced, 200_000, rng=0).hits == fr.golden(plain, 200_000, rng=0).hits > 100


def test_a_running_maximum_keeps_few_steps_alive():
    def g(x):
        state = peak = 0.0
        for noise in x.T:
            state = np.tanh(0.9 * state + 0.1 * noise)
            peak = np.maximum(peak, state)
        return 0.8 - peak

    assert screen_of(fr.Problem(g, dim=300)).registers < 8


def test_an_instruction_set_that_is_missing(monkeypatch):
    monkeypatch.setenv("FASTRARE_ISA", "sve")
    with pytest.raises(fr.InputError, match=r"FASTRARE_ISA.*portable"):
        fr.golden(fr.problems.get("leaf"), 10)
