"""The screen from 16 bits a normal, polynomials and 16-bit products still gives float64's count."""

import numpy as np
import pytest

import fastrare as fr
from fastrare.backends.screen import Screen
from fastrare.base.rng import philox_key
from fastrare.counting import counters
from fastrare.definition.limit_state import LimitState
from tests.checks import normals
from tests.random_graphs import random_function

SAMPLES = 400_001


@pytest.fixture(autouse=True)
def always_rough(monkeypatch):
    monkeypatch.setattr(counters, "ROUGH_FROM", 0)


def counted(g, seed=0, **inputs):
    """With the limit between two samples, so that close calls are many."""
    state = LimitState(fr.Problem(g, **inputs))
    y = state.outputs_of_g(normals(philox_key(seed), np.arange(SAMPLES), state.dim))[:, 0]
    limit = np.sort(y)[400:402].mean()
    problem = fr.Problem(g, fails_below=limit, **inputs)
    result = fr.golden(problem, SAMPLES, rng=seed)
    assert result.hits == np.count_nonzero(y <= limit)
    return problem, result


def operations(problem):
    state = LimitState(problem)
    screen = Screen(
        state.traced.graph,
        state.event.fails_expression(state.traced.outputs),
        state.dim,
        rough=True,
    )
    return {row[0] for row in screen.program.listing()}


@pytest.mark.parametrize("seed", range(14))
def test_random_graphs(backend, seed):
    counted(random_function(seed, 1 + seed % 7), seed, dim=1 + seed % 7)


@pytest.mark.parametrize(
    "distribution",
    [
        fr.Gumbel(mean=3e-12, std=4e-13),
        fr.Weibull(shape=15, scale=2e11),
        fr.Exponential(mean=1),
        fr.Uniform(low=1, high=2),
        fr.TruncatedNormal(low=-1),
        fr.LogNormal(mean=1, std=0.1),
    ],
    ids=lambda each: type(each).__name__,
)
def test_transforms_become_polynomials(backend, distribution):
    inputs = {"inputs": [distribution] * 6, "correlation": 0.3 + 0.7 * np.eye(6)}
    problem, result = counted(lambda x: x[:, :3].sum(axis=1) - x[:, 3:].max(axis=1), **inputs)
    assert "rough" in result.backend and "polynomial" in operations(problem)


@pytest.mark.parametrize("dim", [9, 131])
def test_a_product_with_the_inputs_is_taken_in_16_bits(backend, dim):
    mixing = np.random.default_rng(0).normal(size=(dim, 7)) * np.geomspace(1e-9, 1, 7)
    problem, result = counted(
        lambda x: (x @ mixing / np.geomspace(1e-9, 1, 7)).min(axis=1), dim=dim
    )
    assert "rough" in result.backend and "pack" in operations(problem)


@pytest.mark.parametrize(
    "g",
    [
        "3 + sin(x1) + 0.3 * x2 - 9 * exp(-((x1 - 0.7) / 2e-4)**2)",  # a spike between a fit's points
        "where(log(exp(x1) + 0.5) * tanh(x1 + 9), x2, 1) + 0.01 * x1",
        "abs(x1 - x2) + 1e-3 * exp(x1)",  # it fails in the bulk, within the rough error
        "log(-log_ndtr(x1)) + 0.01 * x2",  # and here beyond the fit's reach
    ],
)
def test_what_a_fit_could_miss(backend, g):
    counted(g)


def test_a_limit_in_the_bulk_takes_the_fine_screen():
    result = fr.golden(fr.Problem("sin(40 * x1) + x2"), SAMPLES, rng=0)
    assert "rough" not in result.backend and "float32" in result.backend
