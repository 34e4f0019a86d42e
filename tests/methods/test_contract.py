"""What every method promises."""

import re

import numpy as np
import pytest

import fastrare as fr
from fastrare.methods import REGISTRY, resolve
from tests import hard_cases
from tests.checks import codes

pytestmark = pytest.mark.parametrize("method", REGISTRY)
SLOW = (
    "nofis",
    "rein",
    "sir",
    "suc",
    "dnf",
    "kriging",
)  # these meet only the quickest hard cases here, and the rest in bench/


# `auto` meets these in test_few_calls.py and test_many_inputs.py.
ELSEWHERE = (
    "correlation", "far tail", "truncated", "volts and seconds", "leakage", "skewed window",
    "a thousand inputs", "uniform 0.01", "uniform 0.99",
)  # fmt: skip


def ample(method):
    return 60 if method in ("auto", "kriging", "dnf") else 2000


def curved(x):
    return 3.2 - x[:, 0] - 0.05 * x[:, 1] ** 2


@pytest.mark.usefixtures("hasty_learning")
@pytest.mark.parametrize("budget", [1, 2, 23, 101, 333, 2001])
def test_the_budget_holds_and_every_call_is_counted(method, budget):
    seen = []

    def g(x):
        seen.append(len(x))
        return curved(x)

    problem = fr.Problem(g, dim=3, trace=False)
    if budget < resolve(method).least_budget:
        with pytest.raises(fr.InputError, match="at least"):
            fr.estimate(problem, budget, method)
        return
    result = fr.estimate(problem, budget, method, rng=0)
    assert sum(seen) == result.calls <= budget
    assert min(seen) > 0
    assert result.gradient_calls == 0
    assert result.probability > 0 or result.warnings


@pytest.mark.usefixtures("hasty_learning")
def test_a_seed_reproduces_the_run(method):
    problem = fr.Problem(curved, dim=2)
    first = fr.estimate(problem, ample(method), method, rng=np.random.default_rng(1))
    again = fr.estimate(problem, ample(method), method, rng=first.seed, threads=1)
    assert first.to_dict() | {"seconds": 0} == again.to_dict() | {"seconds": 0}
    assert fr.Result.from_json(first.to_json()) == first
    assert (first.kind == "approximation") == (first.interval is None)
    assert (curved(first.failures) <= 0).all()
    assert len(first.weights) == len(first.failures)


@pytest.mark.usefixtures("hasty_learning")
def test_the_units_of_g_do_not_matter(method):
    # Powers of two near 1e-12 and 1e9, so that rounding cannot send the runs apart.
    def run(unit):
        return fr.estimate(
            fr.Problem(lambda x: unit * curved(x), dim=2), ample(method), method, rng=0
        )

    assert run(2.0**-40).probability == pytest.approx(run(2.0**30).probability, rel=1e-3)


def test_one_input(method):
    result = fr.estimate(fr.Problem("2.5 - x1"), 5000, method, rng=0)
    assert hard_cases.is_right(result, 6.2097e-3)


def test_no_failure_exists(method):
    result = fr.estimate(fr.Problem("1 + x1**2"), 3000, method, rng=0)
    assert result.probability == 0
    assert result.warnings
    assert result.kind == "approximation" or result.interval[1] > 0


def test_a_failed_run_is_an_error_that_names_the_point(method):
    with pytest.raises(fr.ModelError, match="NaN") as error:
        fr.estimate(fr.Problem("2 - x1 + 0 * sqrt(0.5 - x2)"), ample(method), method, rng=0)
    assert float(re.search(r"x2=([-\d.]*\d)", str(error.value))[1]) > 0.5


@pytest.mark.usefixtures("hasty_learning")
def test_failed_runs_never_count_as_safe(method):
    problem = fr.Problem("2.5 - x1 + 0 * sqrt(2 - x2)", trace=False)
    result = fr.estimate(problem, 3000, method, rng=0, on_failure="bounds")
    assert "failed-runs" in codes(result)
    if result.kind != "approximation":
        assert result.kind == "bound"
        # The two ends are 6.07e-3 and 2.88e-2, each known to within a few tens of percent.
        assert result.interval[0] < 9e-3 and result.interval[1] > 2e-2


@pytest.mark.parametrize("name", hard_cases.CASES)
def test_hard_cases(method, name):
    if method == "auto" and name in ELSEWHERE:
        pytest.skip("with fewer calls")
    if method in SLOW and name not in ("certain", "pass or fail", "plateau", "uniform 0.5"):
        pytest.skip("in bench/")
    hard_cases.assert_as_owed(method, name)
