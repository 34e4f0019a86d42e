"""A traced run counts what g itself counts."""

import math
import sys
import types

import numpy as np
import pytest
from scipy import special
from scipy.stats import norm

import fastrare as fr
from tests.checks import assert_count
from tests.hard_cases import is_right
from tests.random_graphs import ENDINGS, function_in_any_units

pytestmark = pytest.mark.usefixtures("hasty_learning")

SAMPLES = 300_000


def both(g, samples=SAMPLES, seed=0, **options):
    """The traced run, once it is seen to have the failures of the untraced one."""
    with np.errstate(all="ignore"):
        traced, plain = (
            fr.golden(fr.Problem(g, trace=trace, **options), samples, rng=seed)
            for trace in (True, False)
        )
    assert traced.hits == plain.hits > 0 and not traced.warnings
    assert np.array_equal(traced.failures, plain.failures)
    return traced


GRAVITY = {"M": fr.Normal(mean=2e30, std=1e29), "r": fr.Normal(mean=1.5e11, std=1e9)}
DIODE = {"Is": fr.LogNormal(mean=1e-42, std=3e-43), "V": fr.Normal(mean=2.2, std=0.01)}
SI_UNITS = {
    "gravity": ("6.67e-11*M*5.97e24/r**2", {"inputs": GRAVITY, "fails_above": 4.1e22}),
    "a constant": ("E**4 - 1.2e45", {"inputs": {"E": fr.Normal(mean=2.1e11, std=8e9)}}),
    "a diode": (
        "Is * exp(V * 1.602e-19 / (1.381e-23 * 300))",
        {"inputs": DIODE, "fails_above": 4e-5},
    ),
    "roots": ("log(sqrt(M * M * r) / cbrt(M) ** 1.5)", {"inputs": GRAVITY, "fails_above": 47.82}),
}


@pytest.mark.parametrize("name", SI_UNITS)
def test_si_units_stay_in_float32(backend, name):
    g, options = SI_UNITS[name]
    assert both(g, **options).backend == f"{backend.name} (float32, close calls in float64)"


def test_the_force_between_sun_and_earth():
    g, options = SI_UNITS["gravity"]
    masses = 4.1e22 * (1.5e11 + 1e9 * np.linspace(-9, 9, 901)) ** 2 / (6.67e-11 * 5.97e24)
    exact = norm.sf(masses, 2e30, 1e29) @ norm.pdf(np.linspace(-9, 9, 901)) * 0.02
    assert exact == pytest.approx(1.233e-3, abs=1e-6)
    assert_count(fr.golden(fr.Problem(g, **options), 10**8, rng=0), exact)


PLATEAUS = {
    "log10": (lambda x: np.log10(np.minimum(10 ** x[:, 0], 1000)), 3),
    "exp2": (lambda x: np.exp2(np.minimum(x[:, 0], 3)), 8),
    "table": (lambda x: np.interp(x[:, 0], [-1, 0.3, 3], [0.1, 0.2, 0.9]), 0.9),
    "steps": (lambda x: np.exp2(np.floor(x[:, 0])), 8),
    "offset": (lambda x: (1e5 * np.exp2(np.minimum(x[:, 0], 3)) - 8e5) * 1e-45, 0),
}


@pytest.mark.parametrize("name", PLATEAUS)
def test_a_plateau_on_the_limit(backend, name):
    g, limit = PLATEAUS[name]
    result = both(g, dim=1, fails_above=limit)
    assert result.backend.startswith(backend.name)
    assert_count(result, norm.sf(3))


@pytest.mark.parametrize("method", ["auto", "subset", "mc", "adaptive-is"])
@pytest.mark.parametrize("name", ["log10", "exp2", "table"])
def test_methods_find_a_plateau_on_the_limit(name, method):
    g, limit = PLATEAUS[name]
    result = fr.estimate(fr.Problem(g, dim=1, fails_above=limit), 10_000, method, rng=0)
    assert is_right(result, norm.sf(3)) and not result.warnings


def test_a_plateau_on_a_comparison_inside_g():
    g, limit = PLATEAUS["log10"]
    assert_count(both(lambda x: np.where(g(x) >= limit, -1, 1), dim=1), norm.sf(3))


def test_a_plateau_in_inputs_that_could_be_skipped(monkeypatch):
    monkeypatch.setattr("fastrare.counting.counters.SHORTCUT_FROM", 0)
    both(lambda x: np.exp2(np.minimum(x, 0.5)), dim=6, fails_above=np.exp2(0.5), system="parallel")
    both(lambda x: np.exp2(np.minimum(x, 3)), dim=6, fails_above=8)


@pytest.mark.parametrize(
    "g",
    [
        lambda x: np.exp(-24 * x[:, 0]) * np.exp(12 * x[:, 0]) ** 2 * x[:, 0] - 3,
        lambda x: special.ndtri(special.ndtr(2 * x[:, 0])) - 6,
        lambda x: -np.log1p(-special.ndtr(2 * x[:, 0])) - 20,
        lambda x: np.clip(1e7 * (x[:, 0] - 1), -1, 1),
        lambda x: np.tanh(4 * x[:, 0]) * 1e40 - 1e40 * np.tanh(12),
        lambda x: np.tanh(7 * x[:, 0]) - 1,
        lambda x: np.where(x[:, :9].sum(axis=1) > 9, (1e17 + x[:, 1]) - 1e17, -1),
        lambda x: np.minimum(x[:, :10], 0.1).sum(axis=1) - np.full((2, 10), 0.1, order="F").sum(1)[0],
        lambda x: x[:, 0] // 0.1 % 7 - 6,
    ],
)  # fmt: skip
def test_what_float32_loses(g):
    both(g, 10**6, dim=12, fails_above=0)


@pytest.mark.parametrize("seed", range(150))
def test_random_graphs_in_any_units_with_a_clamp_on_the_limit(seed):
    dim, random = 1 + seed % 5, np.random.default_rng(seed)
    units, inner = function_in_any_units(seed, dim)
    inputs = [fr.Normal(mean=unit * random.integers(3), std=unit) for unit in units]
    x = np.column_stack([each.from_normal(random.standard_normal(500)) for each in inputs])
    clamp, ending = np.quantile(inner(x), 0.99), ENDINGS[seed % len(ENDINGS)]
    unit = 10 ** random.uniform(-45, 45)

    def g(x):
        return unit * ending(np.minimum(inner(x), clamp) if seed % 3 else inner(x))

    limit = unit * ending(np.full(99, clamp))[0]
    result = both(g, 120_000, seed, inputs=inputs, fails_above=limit)
    assert "not traced" not in result.backend


def differs_in_the_tail(x):
    value = 3.3 - x[:, 0]
    if hasattr(x, "flags"):  # which a tracer lacks
        value = np.where((value < 0) & (value > -0.2) & (x[:, 1] > 0), 1.0, value)
    return value


def fails_where_its_graph_does_not(x):
    value = 3 - x[:, 0]
    if hasattr(x, "flags"):  # which a tracer lacks
        value = np.where((np.abs(x[:, 1] - 3) < 0.2) & (x[:, 0] < 0), -1.0, value)
    return value


@pytest.mark.parametrize("g", [differs_in_the_tail, fails_where_its_graph_does_not])
def test_a_difference_of_any_cause_sends_the_run_to_g_itself(g):
    assert "points that the run checked" in both(g, dim=2).backend


@pytest.mark.parametrize("method", ["subset", "cross-entropy"])
def test_a_method_checks_its_graph_too(method, tmp_path):
    traced, plain = (
        fr.estimate(fr.Problem(differs_in_the_tail, dim=2, trace=trace), 5000, method, rng=0)
        for trace in (True, False)
    )
    assert "points that the run checked" in traced.backend
    assert traced.probability == plain.probability
    for _ in range(2):  # the graph's values stay out of the journal
        problem = fr.Problem(differs_in_the_tail, dim=2)
        again = fr.estimate(problem, 5000, method, rng=0, journal=tmp_path / "j")
        assert again.probability == plain.probability


def aliased(x):
    s0 = np.minimum(x[0], 9.0)
    s = s0
    s -= np.maximum(x[1] - 2.5, 0)
    return 3 - s0


def test_a_number_is_not_changed_in_place():
    assert "not traced" not in both(aliased, 20_000, dim=2, vectorized=False).backend


def falls_back_on_an_error(x):
    try:
        depth = math.sqrt(3 - x[0])
    except ValueError:
        return -1.0
    return max(1.0, depth)


def test_a_function_that_catches_errors_is_not_traced():
    assert "catches errors" in both(falls_back_on_an_error, 20_000, dim=1, vectorized=False).backend


SETTINGS = {"sources": [np.random.default_rng(0)]}
helpers = sys.modules["own_helpers"] = types.ModuleType("own_helpers")
helpers.source = np.random.default_rng(0)


class Noise:
    source = np.random.default_rng(0)


@pytest.mark.parametrize(
    "draw",
    [
        lambda: SETTINGS["sources"][0].uniform(),
        lambda: helpers.source.uniform(),
        lambda: Noise.source.uniform(),
    ],
)
def test_a_generator_that_is_rarely_used_is_found(draw):
    problem = fr.Problem(lambda x: -1 if draw() < 1e-3 else 9 - x[0], dim=1, vectorized=False)
    result = fr.golden(problem, 50_000, rng=0)
    assert "random numbers" in result.backend
    assert_count(result, 1e-3)
