import numpy as np
import pytest
from scipy.special import ndtri

import fastrare as fr
from tests.design.cases import Counted, counted, pair, pair_probability, tie, tie_sigma

ANYWHERE = 2e-4, 2e-3


@pytest.mark.parametrize(("trace", "budget"), [(False, 80), (True, 400)])
def test_the_area_for_six_sigma(trace, budget):
    found = fr.solve(tie(trace=trace), "A", ANYWHERE, sigma=6, budget=budget, rng=0)
    assert tie_sigma(found.value) == pytest.approx(6, abs=0.02)
    assert found.calls <= budget
    assert found.warnings == []


def test_the_worst_temperature_decides(tmp_path):
    problem = pair(target=1e-9, units={"T": "°C"})
    found = fr.solve(problem, "W", (0.5, 20), over={"T": [-40, 25, 125]}, budget=300, rng=0)
    assert ndtri(pair_probability(found.value, 125)) == pytest.approx(ndtri(1e-9), abs=0.02)
    assert found.worst == {"T": 125}
    fr.Solution.from_json(found.to_json()).report(tmp_path / "size.html")
    assert "which is T = 125 °C" in (tmp_path / "size.html").read_text()


def test_a_target_out_of_range_gives_both_ends():
    with pytest.raises(fr.InputError, match=r"(?s)0\.0002.*0\.0003"):
        fr.solve(tie(), "A", (2e-4, 3e-4), sigma=6, budget=200, rng=0)


def test_the_limit_of_one_side_counts_the_other():
    found = fr.quantile(pair(), probability=1e-7, side="above", budget=400, rng=0)
    exact = (pair_probability(2, 25, found.value) + pair_probability(2, 25)) / 2
    assert ndtri(exact) == pytest.approx(ndtri(1e-7), abs=0.02)


def test_the_limit_of_one_named_output():
    problem = fr.Problem(
        lambda x: {"delay": 1e-9 * np.exp(0.1 * x[:, 0]), "power": 1e-3 * (10 + x[:, 1])},
        dim=2, fails_above={"delay": 1.2e-9, "power": 18e-3}, trace=False,
    )  # fmt: skip
    found = fr.quantile(problem, sigma=5, output="delay", budget=400, rng=0)
    assert np.log(found.value / 1e-9) / 0.1 == pytest.approx(5, abs=0.02)


def test_an_output_with_four_digits():
    problem = tie(lambda R, S, A: np.round(S / (R * A), 3), fails_above=1)
    found = fr.solve(problem, "A", ANYWHERE, sigma=5, budget=400, rng=0)
    assert tie_sigma(found.value) == pytest.approx(5, abs=0.02)


def test_a_solver_that_fails_deep_in_the_failure_region():
    problem = tie(lambda R, S, A: np.where(S > 2 * R * A, np.nan, R * A - S))
    found = fr.solve(problem, "A", ANYWHERE, sigma=5, budget=400, rng=0, on_failure="bounds")
    assert tie_sigma(found.value) == pytest.approx(5, abs=0.02)


def test_a_journal_resumes_and_then_holds_the_answer(tmp_path):
    def solved():
        problem, journal = tie(counted, version=1), tmp_path / "calls.db"
        return fr.solve(problem, "A", ANYWHERE, sigma=5, budget=200, rng=0, journal=journal)

    Counted.reset(most=90)
    with pytest.raises(KeyboardInterrupt):
        solved()
    Counted.most = np.inf
    found = solved()
    assert tie_sigma(found.value) == pytest.approx(5, abs=0.02)
    assert Counted.calls == 200 + 8  # which check that the model is the same
    assert solved().value == found.value


def test_known_runs_at_other_values_teach():
    random = np.random.default_rng(0)
    runs = {"R": random.uniform(1.8e8, 4e8, 60), "S": random.uniform(3e4, 1.4e5, 60)}
    runs["A"] = random.uniform(3e-4, 8e-4, 60)
    known = runs, runs["R"] * runs["A"] - runs["S"]
    found = fr.solve(tie(), "A", ANYWHERE, sigma=5, budget=24, rng=0, known=known)
    assert tie_sigma(found.value) == pytest.approx(5, abs=0.02)


def test_a_netlist_over_its_temperature(tmp_path):
    (tmp_path / "r.cir").write_text(
        "divider\n.param vdd=1 r=agauss(1k, 10, 1)\nv1 a 0 {vdd}\nr1 a 0 {r} tc1=0.001\n"
        ".control\nop\nlet current = -i(v1)\nprint current\n.endc\n.end\n"
    )
    problem = fr.Problem(fr.Ngspice(tmp_path / "r.cir"), fails_below={"current": 1e-3})
    over = {"temperature": [-40, 127]}
    found = fr.solve(problem, "vdd", (0.9, 1.5), sigma=5, over=over, budget=150, rng=0)
    assert found.value == pytest.approx(1.05 * 1.1, abs=0.02 * 0.011)


def test_only_one_unknown():
    problem = fr.Problem("a + b - x", inputs={"a": 2.0, "b": 2.0, "x": fr.Normal()})
    with pytest.raises(fr.InputError, match="one"):
        fr.solve(problem, ["a", "b"], between=(1, 3), sigma=4, budget=50)
