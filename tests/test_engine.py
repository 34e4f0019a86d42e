import numpy as np
import pytest

import fastrare as fr
from fastrare.kernels import cpu
from fastrare.limit_state import LimitState
from fastrare.rng import philox_key
from tests.random_graphs import random_function


@pytest.mark.parametrize("seed", range(25))
def test_random_graphs_agree_with_numpy(backend, seed):
    dim = 1 + seed % 7
    g = random_function(seed, dim)
    state = LimitState(fr.Problem(g, dim=dim))
    assert state.backend == backend.name
    u = cpu.normals(philox_key(seed), np.arange(150_001), dim)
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
    assert traced.backend == f"{backend.name} (float32, close calls in float64)"
    assert traced.hits == fr.golden(fr.problems.get(name, trace=False), 120_000, rng=1).hits


def test_an_instruction_set_that_is_missing(monkeypatch):
    monkeypatch.setenv("FASTRARE_ISA", "sve")
    with pytest.raises(fr.InputError, match=r"FASTRARE_ISA.*portable"):
        fr.golden(fr.problems.get("leaf"), 10)
