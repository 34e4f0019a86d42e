import numpy as np
import pytest
from scipy.special import ndtr

import fastrare as fr
from tests.design.cases import Counted, counted, pair, pair_probability, tie, tie_sigma

AREAS = np.linspace(3.5e-4, 6e-4, 9)


def probabilities(sweep):
    return [result.probability for result in sweep.results]


@pytest.fixture(scope="module")
def swept():
    Counted.reset()
    problem = tie(counted, units={"A": "m²"}, target=1e-6)
    return fr.sweep(problem, {"A": AREAS}, 600, rng=0), Counted.calls


def test_nine_values_share_one_budget(swept):
    sweep, calls = swept
    assert probabilities(sweep) == pytest.approx(ndtr(-tie_sigma(AREAS)), rel=0.05)
    assert calls == sweep.calls <= 600
    assert [row["A"] for row in sweep.table] == list(AREAS)


def test_it_survives_json(swept):
    assert fr.Sweep.from_json(swept[0].to_json()).to_dict() == swept[0].to_dict()


def test_its_report_counts_the_settings_that_meet_the_target(swept, tmp_path):
    swept[0].report(tmp_path / "sweep.html")
    meeting = (ndtr(-tie_sigma(AREAS)) < 1e-6).sum()
    assert f"{meeting} of 9 settings" in (tmp_path / "sweep.html").read_text()
    assert swept[0].plot().axes[0].get_xlabel() == "A (m²)"


def test_a_grid_changes_its_last_name_fastest():
    sweep = fr.sweep(pair(), {"W": [1, 2], "T": [-40, 125]}, 300, rng=0)
    expected = [pair_probability(w, t) for w in (1, 2) for t in (-40, 125)]
    assert probabilities(sweep) == pytest.approx(expected, rel=0.05)


def test_a_traced_function():
    sweep = fr.sweep(tie(trace=True), {"A": AREAS[::4]}, 300, rng=0)
    assert probabilities(sweep) == pytest.approx(ndtr(-tie_sigma(AREAS[::4])), rel=0.05)


def test_a_method_that_learns_nothing_splits_the_budget():
    sweep = fr.sweep(tie(), {"A": AREAS[:2]}, 20_000, "subset", rng=0)
    for result, exact in zip(sweep, ndtr(-tie_sigma(AREAS[:2])), strict=True):
        assert abs(np.log(result.probability / exact)) < 4 * result.cov
    assert sweep.calls <= 20_000


def test_sixty_inputs():
    def chain(x):
        return x[:, 60] - x[:, :60].sum(axis=1) / 60**0.5

    inputs = {f"x{i}": fr.Normal() for i in range(60)} | {"T": 4.0}
    sweep = fr.sweep(fr.Problem(chain, inputs=inputs, trace=False), {"T": [4, 5]}, 1500, rng=0)
    assert probabilities(sweep) == pytest.approx(ndtr([-4, -5]), rel=0.1)


def test_a_value_at_which_nothing_can_fail():
    problem = fr.Problem(
        lambda u, c: c - u, inputs={"u": fr.Uniform(low=0, high=1), "c": 1}, trace=False
    )
    possible, impossible = fr.sweep(problem, {"c": [0.999, 2.0]}, 400, rng=0)
    assert possible.probability == pytest.approx(1e-3, rel=0.05)
    assert impossible.probability == 0


def test_workers_change_no_number():
    alone, shared = (fr.sweep(tie(), {"A": AREAS[:2]}, 60, rng=0, workers=n) for n in (None, 2))
    assert probabilities(shared) == pytest.approx(probabilities(alone), rel=0.02)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"R": [1, 2]}, "is random"), ({"a": [1, 2]}, "Did you mean 'A'"), ([1, 2], "lists by name")],
)
def test_bad_values(values, message):
    with pytest.raises(fr.InputError, match=message):
        fr.sweep(tie(), values, 100)
