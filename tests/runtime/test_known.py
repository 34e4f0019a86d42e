import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm
from typer.testing import CliRunner

import fastrare as fr
from fastrare.cli.commands import app
from fastrare.definition.limit_state import LimitState
from fastrare.runtime.known import KnownRuns
from tests.checks import codes
from tests.hard_cases import is_right

pytestmark = pytest.mark.usefixtures("hasty_learning")

INPUTS = {
    "R": fr.LogNormal(log_mean=5.4, log_std=0.1),
    "W": 1.0,
    "S": fr.LogNormal(log_mean=4.4, log_std=0.2),
}
TRUTH = norm.sf(1 / 0.05**0.5)


class Beam:
    def __init__(self):
        self.calls = 0

    def __call__(self, R, W, S):
        self.calls += len(R)
        return W * R - S


def beam(g=None):
    return fr.Problem(g or Beam(), inputs=INPUTS, trace=False)


def runs(count=40):
    x = np.exp([5.4, 4.4] + [0.1, 0.2] * np.random.default_rng(0).normal(0, 2, (count, 2)))
    return x, x[:, 0] - x[:, 1]


def read(known, problem=None):
    state = LimitState(problem or fr.Problem("W * R - S", inputs=INPUTS))
    u, y = KnownRuns(known, state).usable("error")
    return np.hstack([state.inputs.physical(u), y])


def test_they_cost_no_calls_and_sharpen_the_result():
    def g(x):
        calls.append(len(x))
        return 4 - x.sum(axis=1) / 15**0.5

    calls, x = [], np.random.default_rng(0).standard_normal((60, 15))
    problem = fr.Problem(g, dim=15, trace=False)
    result = fr.estimate(problem, 12, rng=0, known=(x, 4 - x.sum(axis=1) / 15**0.5))
    assert sum(calls) == result.calls == 12 and result.details["known"] == 60
    assert is_right(result, norm.sf(4)) and result.cov < 0.01 and not result.warnings
    assert fr.estimate(problem, 12, rng=0).warnings


@pytest.mark.parametrize("budget", [40, 400])
def test_runs_of_another_model_are_left_out(budget):
    x, y = runs()
    result = fr.estimate(beam(), budget, rng=0, known=(x, y + 5))
    assert codes(result) == ["stale-runs"] and is_right(result, TRUTH) and result.cov < 0.02


def test_a_journal_and_its_export_are_the_same_runs(tmp_path):
    fr.estimate(beam(), 30, "lhs", rng=0, journal=tmp_path / "old.db")
    fr.export_samples(tmp_path / "old.db", tmp_path / "old.csv")
    assert np.array_equal(read(tmp_path / "old.db"), read(tmp_path / "old.csv"))
    result = fr.estimate(beam(), 16, rng=0, known=tmp_path / "old.db")
    assert is_right(result, TRUTH) and result.details["known"] == 30


def test_a_run_with_other_known_runs_is_another_run(tmp_path):
    def used(count):
        found = fr.estimate(beam(), 16, rng=0, known=runs(count), journal=tmp_path / "j.db")
        return found.details["known"], "This result came from the journal." in found.notes

    assert [used(20), used(20), used(25)] == [(20, False), (20, True), (25, False)]


def test_the_flag(tmp_path):
    x = np.random.default_rng(0).standard_normal((20, 2))
    (tmp_path / "p.toml").write_text(
        'model.formula = "4 - a - b"\n[inputs]\na = { mean = 0, std = 1 }\nb = { mean = 0, std = 1 }'
    )
    np.savetxt(tmp_path / "r.csv", np.c_[x, 4 - x.sum(axis=1)], delimiter=",", header="a,b,g")
    words = [
        "estimate",
        str(tmp_path / "p.toml"),
        "--budget",
        "12",
        "--known",
        str(tmp_path / "r.csv"),
    ]
    assert "20 of the 20 known runs" in CliRunner().invoke(app, words).output


@pytest.mark.parametrize(
    "text",
    [
        "R,S,g\n220.5,80.25,140.25\n200,90,110\n",
        "Runs of May\n\nrun;S;R;margin\n1;80,25;220,5;140,250\n\n2;90;200;110\n",
        "r [MPa]\ts [MPa]\tW\tg\tnote\n220.5\t80.25\t1\t140.25\tfirst\n200\t90\t1.0\t110\t\n",
        "R,S,g\nMPa,MPa,MPa\n0.2205k,8.025e1,140.25\n210,85,#N/A\n200,90,110\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    (tmp_path / "r.csv").write_text(text, encoding="utf-16")
    assert np.allclose(read(tmp_path / "r.csv"), [[220.5, 1, 80.25, 140.25], [200, 1, 90, 110]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("R,g\n200,110\n", "no column for the input 'S'"),
        ("R,S\n200,90\n", "no column for the outputs of g, such as 'g'"),
        ("R,S,g\n200,90,110\n200,-90,290\n", "line 3, S is -90, which is outside"),
        ("R,S,g\n2e8,9e7,1e8\n", "line 2, R is 2e.08, which is outside"),
        ("R,S,g\n200,90,110\n200,,110\n", "line 3, S has no value"),
        ("R,S,W,g\n200,90,1.2,150\n", "W is 1.2, but in this problem it is 1"),
        ("R,S,g\n200,90,110\n200,high,1\n", "line 3, S is 'high'"),
        ("R,S,g\n200,5,90,110\n", "line 2 has more cells"),
        ("R,S,g\n200,90,110\n#DIV/0!,90,110\n", "line 3, R has no value"),
        ("a,b\n1,2\n", "No row is a header"),
        ("R,S,g\n", "no runs"),
    ],
)
def test_a_bad_table_is_refused_before_any_call(tmp_path, text, cause):
    (tmp_path / "r.csv").write_text(text)
    g = Beam()
    with pytest.raises(fr.InputError, match=cause):
        fr.estimate(beam(g), 30, known=tmp_path / "r.csv")
    assert g.calls == 0


def test_named_outputs_go_by_name(tmp_path):
    problem = fr.Problem({"low": "x1", "high": "2 * x1"}, fails_above={"low": 4, "high": 9})
    (tmp_path / "r.csv").write_text("high,x1,low\n2,1,1\n")
    assert np.allclose(read(tmp_path / "r.csv", problem), [[1, 1, 2]])
    (tmp_path / "r.csv").write_text("x1,low,time\n1,1,7\n")
    with pytest.raises(fr.InputError, match="no column for the output 'high'"):
        read(tmp_path / "r.csv", problem)


@pytest.mark.parametrize(
    ("known", "method", "cause"),
    [
        ((np.ones((5, 4)), np.ones(5)), "auto", "2 random inputs: R, S"),
        ((runs()[0], np.ones(5)), "auto", "each of the 40 rows"),
        (([[200, 90], [0, 90]], [1, 1]), "auto", "row 2, R is 0"),
        (runs()[0], "auto", "a pair"),
        (runs(), "subset", "subset cannot learn"),
    ],
)
def test_bad_arrays(known, method, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.estimate(beam(), 100, method, known=known)


@pytest.mark.parametrize("seed", range(3))
def test_values_go_to_normal_space_and_back(seed):
    marginals = [
        fr.Gumbel(mean=1e-9, std=2e-10),
        fr.Uniform(low=2, high=3),
        fr.Weibull(mean=2e11, std=1e10),
        stats.gamma(3),
        stats.poisson(4),
    ]
    inputs = fr.Problem(
        lambda x: x[:, 0], inputs=marginals, correlation={("x1", "x3"): 0.6}
    )._inputs
    x = inputs.physical(1.5 * np.random.default_rng(seed).standard_normal((30, 5)))
    x[:2, 1] = 2, 3  # the corners of a factorial design
    u, outside = inputs.normal(x)
    assert not outside.any() and np.allclose(inputs.physical(u), x, rtol=1e-6, atol=0)
    x[0, 1], x[1, 4] = 3.001, 2.5
    assert np.argwhere(inputs.normal(x)[1]).tolist() == [[0, 1], [1, 4]]
