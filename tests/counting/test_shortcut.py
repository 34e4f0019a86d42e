import numpy as np
import pytest

import fastrare as fr
from fastrare.backends import cpu
from fastrare.counting import counters
from fastrare.definition.limit_state import LimitState
from fastrare.graph.bounds import ranges, upper_bound
from tests.checks import outcome


@pytest.fixture(autouse=True)
def on_short_runs_too(monkeypatch):
    monkeypatch.setattr(counters, "SHORTCUT_FROM", 0)


PROBLEMS = {
    "a maximum": fr.Problem(lambda x: (0.9 - x).max(axis=1), dim=6),
    "squares": fr.Problem(lambda x: np.sqrt((x**2).sum(axis=1)), dim=12, fails_below=1.1),
    "the last input": fr.Problem("max(3 - x8, x1 + x2 + x3 + x4 + x5 + x6 + x7)"),
    "lognormals": fr.Problem(
        lambda x: x.sum(axis=1), inputs=[fr.LogNormal(log_mean=0, log_std=2)] * 10, fails_below=1.6
    ),
    "parallel": fr.Problem(lambda x: 1 - x, dim=5, system="parallel"),
    "levy": fr.Problem(fr.problems.get("levy").g, dim=20, fails_between=(0, 7)),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_count_is_that_of_the_full_evaluation(name, backend, monkeypatch):
    short = fr.golden(PROBLEMS[name], 3 * 10**6, rng=0)
    monkeypatch.setenv("FASTRARE_SKIP", "0")
    full = fr.golden(PROBLEMS[name], 3 * 10**6, rng=0)
    assert "cut short" in short.backend and "cut short" not in full.backend
    assert short.hits > 10 and outcome(short) == outcome(full)


def test_a_nan_in_the_inputs_that_could_be_skipped_is_not_hidden():
    with pytest.raises(fr.ModelError, match="NaN"):
        fr.golden(fr.Problem("max(6 - x1, x2, x3, x4, x5, sqrt(4 - x6))"), 10**6, rng=0)


TERMS = [
    "{} + {}",
    "{} - {}",
    "{} * {}",
    "min({}, {})",
    "max({}, {})",
    "({} < {})",
    "abs({}) * {}**2",
    "-{} / 3 + tanh({})",
]
TERMS += [
    "{} / (2 + sin({}))",
    "sqrt(abs({})) - erfc({})",
    "where({} > 0, 1, {})",
    "-2 * {} + exp(cos({}))",
]


@pytest.mark.parametrize("seed", range(60))
def test_bounds_hold_on_random_graphs(seed):
    random, parts = np.random.default_rng(seed), [f"x{i}" for i in range(1, 5)]
    for _ in range(5):
        parts.append(f"({random.choice(TERMS).format(parts[-1], random.choice(parts))})")
    traced = LimitState(fr.Problem(f"{parts[-1]} + 0.5", dim=4)).traced
    output = traced.graph.id(traced.outputs[0])
    known, u = ranges(traced.graph, [output]), random.uniform(-9.5, 9.5, (500, 4))
    values = traced.kernel(u)
    graph, bound = upper_bound(traced.graph, output, known, {int(random.integers(4)), 3})
    assert known[output][0] <= values.min() and values.max() <= known[output][1]
    assert (values <= cpu.Kernel(graph, [bound])(u) + 1e-12 * np.abs(values)).all()
