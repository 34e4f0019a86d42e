import numpy as np
import pytest

import fastrare as fr
from fastrare.problems import darcy
from tests.checks import codes


def spy(problem):
    seen = []

    def g(x):
        seen.append(x.copy())
        return problem.g(x)

    return fr.Problem(g, dim=problem.dim, trace=False), seen


def test_it_says_that_it_rests_on_a_surrogate():
    problem = fr.problems.get("parabola")
    result = fr.estimate(problem, 45, "dnf", rng=0)
    assert (result.kind, result.interval, result.calls) == ("approximation", None, 45)
    assert "surrogate" in result.notes[0]
    assert result.probability == pytest.approx(problem.reference, rel=0.1)


@pytest.mark.parametrize("criterion", ["nfbd", "nfbd-fg", "nfbd-ag"])
def test_calls_gather_at_the_limit_and_keep_their_distance(criterion):
    problem, seen = spy(fr.Problem(lambda x: 3 - x[:, 0], dim=2))
    fr.estimate(problem, 20, fr.DNF(criterion=criterion, initial=8, batch=4, box=6), rng=0)
    assert [len(batch) for batch in seen] == [8, 4, 4, 4]
    new = np.vstack(seen[1:])
    assert np.median(np.abs(new[:, 0] - 3)) < 0.3 and np.abs(new).max() < 7
    if criterion == "nfbd-fg":
        assert (np.abs(new[:, None] - new).max(axis=2) + np.eye(12)).min() >= 0.4


def test_the_baseline_is_one_latin_hypercube():
    problem, seen = spy(fr.problems.get("parabola"))
    result = fr.estimate(problem, 40, fr.DNF(criterion="lhs", box=10), rng=0)
    assert (np.sort((seen[0] + 10) // 0.5, axis=0) == np.arange(40)[:, None]).all()
    assert codes(result) == ["unchecked"]


def test_it_stops_once_the_estimate_is_within_tolerance():
    assert fr.estimate(fr.Problem("2 - x1"), 100, fr.DNF(tolerance=0.3), rng=0).calls < 50


def test_the_solver_gives_the_known_peak_of_a_uniform_medium():
    # The continuous value; the four central points lie 0.02 from the centre in each direction.
    assert darcy.peak_pressure(np.zeros((1, 4)))[0] == pytest.approx(0.073671 - 2e-4, abs=1e-4)


@pytest.mark.parametrize("g", [darcy.peak_pressure, darcy.pressure], ids=["peak", "field"])
def test_the_operator_learns_darcy_flow(g):
    from fastrare.surrogates.operator import FourierOperator

    x, fresh = np.random.default_rng(0).normal(0, 1.5, (2, 30, 4))
    y, wanted = (g(points).reshape(30, -1) for points in (x, fresh))
    operator = FourierOperator(darcy.log_permeability, x, y, 0)
    operator.fit(x, y, 250)
    assert np.mean((operator(fresh) - wanted) ** 2) < 0.5 * wanted.var(axis=0).mean()


def test_a_run_on_the_operator():
    method = fr.DNF(surrogate="fno", field=darcy.log_permeability, initial=12, batch=6)
    result = fr.estimate(fr.problems.get("darcy"), 18, method, rng=0)
    assert (result.kind, result.calls, len(result.details["history"])) == ("approximation", 18, 2)
    assert 0.5 < result.probability / fr.problems.get("darcy").reference < 2
    with pytest.raises(fr.InputError, match="field="):
        fr.DNF(surrogate="fno")
    with pytest.raises(fr.ModelError, match="rows, columns"):
        fr.estimate(fr.problems.get("darcy"), 18, fr.DNF(surrogate="fno", field=lambda x: x))
