"""A journal's calls are not bought again, on another processor or after an upgrade."""

import shutil

import numpy as np
import pytest

import fastrare as fr
from fastrare.backends import cpu
from fastrare.methods import REGISTRY
from tests.checks import DATA, outcome
from tests.hard_cases import is_right
from tests.runtime.test_journal import CHECKS, Counted

TRUTH = 1.37874e-3
WIDEST = cpu.backend().name
pytestmark = [
    pytest.mark.skipif(WIDEST == "portable", reason="it takes two instruction sets"),
    pytest.mark.usefixtures("hasty_learning"),
]


@pytest.fixture
def run(tmp_path, monkeypatch):
    def on(isa, g, budget, method="auto"):
        monkeypatch.setenv("FASTRARE_ISA", isa)
        return fr.estimate(g.problem, budget, method, rng=0, journal=tmp_path / "j.db")

    return on


@pytest.mark.parametrize("method", REGISTRY)
def test_a_finished_run_gives_its_stored_result(run, method):
    budget, second = 60 if method == "dnf" else 400, Counted()
    first, again = run("portable", Counted(), budget, method), run(WIDEST, second, budget, method)
    assert outcome(again) == outcome(first) and again.modes == first.modes
    assert second.calls == CHECKS
    if first.flow:
        assert np.array_equal(again.flow.weights, first.flow.weights)


def broken(run, stop, budget, method):
    first, second = Counted(stop), Counted()
    with pytest.raises(KeyboardInterrupt):
        run("portable", first, budget, method)
    result = run(WIDEST, second, budget, method)
    assert first.calls + second.calls - CHECKS == result.calls
    return result


@pytest.mark.parametrize("stop", [30, 230, 399])
def test_a_broken_run_of_auto_keeps_to_its_budget(run, stop):
    result = broken(run, stop, 400, "auto")
    assert result.calls == 400 and is_right(result, TRUTH) and result.cov < 0.05


@pytest.mark.parametrize("stop", [800, 1990])
@pytest.mark.parametrize("method", ["subset", "mc", "cross-entropy", "nofis", "rein"])
def test_a_broken_run_of_another_method(run, method, stop):
    result = broken(run, stop, 2000, method)
    assert result.calls <= 2000 and is_right(result, TRUTH)


def test_a_larger_budget_buys_only_the_difference(run):
    run("portable", Counted(), 400)
    long = run(WIDEST, g := Counted(), 1500)
    assert g.calls == 1100 + CHECKS and long.calls == 1500
    assert is_right(long, TRUTH) and long.cov < 0.005
    assert outcome(run("portable", Counted(), 1500)) == outcome(long)


@pytest.mark.parametrize(
    ("method", "budget", "most"), [("auto", 400, 100), ("subset", 300, 75), ("dnf", 60, 15)]
)
def test_a_released_journal_that_has_only_calls(run, tmp_path, method, budget, most):
    shutil.copy(DATA / "journal-format-1-runs.db", tmp_path / "j.db")
    g, later = Counted(), Counted()
    result = run(WIDEST, g, budget, method)
    assert g.calls <= most
    assert is_right(result, TRUTH)
    assert outcome(run(WIDEST, later, budget, method)) == outcome(result) and later.calls == CHECKS
