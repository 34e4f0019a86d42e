import os
import re
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import torch
from scipy import stats

import fastrare as fr
from fastrare.base import intervals
from fastrare.definition.limit_state import LimitState
from fastrare.problems.catalogue import ENTRIES
from tests.checks import assert_count, codes

phi = stats.norm.cdf


@pytest.mark.parametrize("trace", [True, False])
def test_threads_do_not_change_the_run(trace):
    problem = fr.Problem("3 - x1", trace=trace)
    runs = [fr.golden(problem, 3_000_001, rng=4, threads=n, keep_failures=10**4) for n in (1, 2, 8)]
    assert_count(runs[0], phi(-3))
    assert len(np.unique(runs[0].failures)) == runs[0].hits
    for run in runs[1:]:
        assert run.hits == runs[0].hits
        assert np.array_equal(run.failures, runs[0].failures)


@pytest.mark.parametrize(
    "name",
    ["leaf", "rosen", "powell", "band", "wave", "fork", "four-branch", "parabola", "oscillator"],
)
def test_catalogue_references(name):
    problem = fr.problems.get(name)
    assert_count(fr.golden(problem, int(400 / problem.reference), rng=0), problem.reference)


@pytest.mark.parametrize("name", ENTRIES)
def test_the_catalogue_has_values_wherever_a_proposal_may_stray(name):
    state = LimitState(fr.problems.get(name))
    points = np.random.default_rng(0).normal(0, 8, (200, state.dim)).clip(-37, 37)
    assert not np.isnan(state.outputs(points)).any()


def test_the_generator_is_not_clipped():
    result = fr.golden(fr.problems.get("ring"), 1e9, rng=0)
    assert_count(result, 1.5498e-7)
    # A third of these lie beyond the 5.77 at which a 24-bit radius stops.
    assert np.mean(np.hypot(*result.failures.T) > 5.8) > 0.15


@pytest.mark.parametrize(
    ("g", "options", "probability"),
    [
        ("x1 - 5000", {}, 1.0),
        ("min(1, 4 - x1)", {}, phi(-4)),
        ("where(x1 > 3, -1, 1)", {}, phi(-3)),
        ("(1e8 + 4) - (1e8 + x1)", {}, phi(-4)),
        ("1e-12 * (3 - x1)", {}, phi(-3)),
        ("1e-50 * (3 - x1)", {}, phi(-3)),
        ("1e50 * (3 - x1)", {}, phi(-3)),
        ("1 / (1e30 * (1e30 * exp(x1))) - 1e-60 * exp(-3)", {}, phi(-3)),
        ("c / 2 - x", {"inputs": {"c": 8, "x": fr.Normal()}}, phi(-4)),
        ("U - 0.01", {"inputs": {"U": fr.Uniform(low=0, high=1)}}, 0.01),
        ("U - 0.99", {"inputs": {"U": fr.Uniform(low=0, high=1)}}, 0.99),
        ("0.2 - (x1 - x2)", {"dim": 2, "correlation": {("x1", "x2"): 0.999}}, 3.872e-6),
        ("4000 - X", {"inputs": {"X": fr.LogNormal(mean=500, std=270)}}, 6.393e-6),
        ("6 - X", {"inputs": {"X": fr.TruncatedNormal(low=5.5, high=1e6)}}, 0.05195),
        ("x1", {"fails_above": 3}, phi(-3)),
        ("x1", {"fails_below": -3, "fails_above": 2}, phi(-3) + phi(-2)),
        ("x1", {"fails_between": (2, 3)}, phi(3) - phi(2)),
        ("floor(x1)", {"fails_between": (2, 2)}, phi(3) - phi(2)),
        (["x1", "1e-9 * x2"], {"fails_above": [3, 3e-9]}, 1 - phi(3) ** 2),
        (["x1", "x2"], {"fails_above": [2, 1], "system": "parallel"}, phi(-2) * phi(-1)),
        ({"a": "x1", "b": "x2"}, {"fails_below": {"b": -2}}, phi(-2)),
    ],
)
def test_known_probabilities(g, options, probability):
    result = fr.golden(fr.Problem(g, **options), min(int(400 / probability), 4 * 10**7), rng=0)
    assert_count(result, probability)
    assert "not traced" not in result.backend
    assert not result.warnings


def test_high_dimension():
    problem = fr.Problem(lambda x: 3 - x.sum(axis=1) / np.sqrt(1000), dim=1000)
    assert_count(fr.golden(problem, 300_000, rng=0), phi(-3))


def test_no_failure_gives_a_bound():
    result = fr.golden(fr.Problem("1 + x1**2"), 1e6, rng=0)
    assert (result.probability, result.kind, codes(result)) == (0, "bound", ["no-failures"])
    assert result.interval == pytest.approx((0, 1 - 0.025**1e-6))


def test_each_run_sees_the_current_closure():
    limit = [2.0]
    problem = fr.Problem(lambda x: limit[0] - x[:, 0], dim=1)
    for limit[0] in (2.0, 3.0):
        assert_count(fr.golden(problem, 1e6, rng=0), phi(-limit[0]))


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("g", ["3.5 - x1 + 0 * sqrt(4 - x2)", "max(1, sqrt(4 - x2))"])
def test_nan_is_an_error_that_names_the_point(g, trace):
    with pytest.raises(fr.ModelError, match="NaN") as error:
        fr.golden(fr.Problem(g, trace=trace), 3e6, rng=0)
    assert float(re.search(r"x2=([-\d.]*\d)", str(error.value))[1]) > 4


def named(a, b):
    return 2 - (a + b) / np.sqrt(2)


@pytest.mark.parametrize(
    ("g", "options"),
    [
        (named, {}),
        (lambda b, a: named(a, b), {"vectorized": False}),
        (lambda x: named(x[0], x[1]), {"vectorized": False, "trace": False}),
        (lambda x: named(*x.T)[:, None], {}),
        (lambda x: {"margin": named(*x.T)}, {"trace": False}),
        (lambda x: 2 - torch.sum(x, dim=1) / 2**0.5, {}),
        ("2 - (a + b) / sqrt(2)", {}),
    ],
)
def test_every_form_of_g_gives_the_same_count(g, options):
    inputs = {"a": fr.Normal(), "b": fr.Normal()}
    wanted = fr.golden(fr.Problem(named, inputs=inputs, trace=False), 5000, rng=0)
    assert fr.golden(fr.Problem(g, inputs=inputs, **options), 5000, rng=0).hits == wanted.hits > 0


def test_a_black_box_sees_only_counted_calls():
    batches = []

    def g(x):
        batches.append(x)
        return 2 - x[:, 0]

    result = fr.golden(fr.Problem(g, dim=2, trace=False), 12_345, rng=0)
    assert sum(map(len, batches)) == result.calls == 12_345
    assert {type(batch) for batch in batches} == {np.ndarray}


@pytest.mark.parametrize(
    ("g", "words"),
    [
        (lambda x: x.sum(), r"shape \(\)"),
        (lambda x: x.T, "Transpose"),
        (lambda x: x[:1, 0], "shape"),
        (lambda x: None, "return missing"),
        (lambda x: x[:, 0] + 1j, "real numbers"),
        (lambda x: x[:, 0] > 3, "True and False"),
        (lambda x: x[:, 5], "IndexError"),
    ],
)
def test_a_wrong_output_names_the_cause(g, words):
    with pytest.raises(fr.ModelError, match=words):
        fr.golden(fr.Problem(g, dim=2), 1000)


@pytest.mark.parametrize(
    "options",
    [{"samples": 0}, {"samples": 1.5}, {"samples": "9"}, {"rng": -1}, {"rng": 0.5}, {"threads": 0},
     {"target_cov": -1}, {"device": "tpu"}],
)  # fmt: skip
def test_a_bad_argument_is_named(options):
    with pytest.raises(fr.InputError, match=next(iter(options))):
        fr.golden(fr.Problem("x1"), **options)


def test_the_seed_reproduces_a_run():
    problem = fr.Problem("x1")
    for rng in (None, np.random.default_rng(0)):
        first = fr.golden(problem, 1e4, rng=rng)
        assert np.array_equal(fr.golden(problem, 1e4, rng=first.seed).failures, first.failures)


def test_target_cov():
    problem = fr.Problem("3 - x1")
    runs = [fr.golden(problem, 1e10, rng=0, target_cov=0.02, threads=n) for n in (1, 3)]
    assert 0.018 < runs[0].cov <= 0.02
    assert runs[0].calls == runs[1].calls
    assert codes(fr.golden(problem, 1e5, rng=0, target_cov=0.02)) == ["target-missed"]


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_keeps_what_was_counted(threads):
    problem = fr.Problem("3 - x1")
    fr.golden(problem, 1e6)
    threading.Timer(0.7, os.kill, (os.getpid(), signal.SIGINT)).start()
    result = fr.golden(problem, 1e12, rng=0, threads=threads, sieve=False)
    assert codes(result) == ["interrupted"]
    assert result.hits == fr.golden(problem, result.calls, rng=0).hits > 0


def test_progress_goes_to_standard_error(capsys, monkeypatch):
    monkeypatch.setattr("fastrare.report.progress.DELAY_SECONDS", 0)
    fr.golden(fr.Problem("x1"), 1e4, progress=True)
    out, err = capsys.readouterr()
    assert (out, "10,000 calls" in err) == ("", True)
    fr.golden(fr.Problem("x1"), 1e4)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("hits", "samples"), [(0, 10), (3, 10), (10, 10), (5, 10**6), (7, 10**12)])
def test_the_interval_is_exact(hits, samples):
    low, high = intervals.binomial(hits, samples)
    assert low == 0 if hits == 0 else stats.binom.sf(hits - 1, samples, low) == pytest.approx(0.025)
    assert hits == samples or stats.binom.cdf(hits, samples, high) == pytest.approx(0.025, rel=1e-3)


def test_import_loads_nothing_heavy():
    code = "import sys, fastrare; print({'torch', 'numba', 'scipy', 'rich'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
