import pickle

import numpy as np
import pytest
from scipy.special import ndtr

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.learning.updating import _never_rise, by_each_time
from tests.design.decisions import LATER_UPDATES, corroding, ten_measurements

pytestmark = pytest.mark.usefixtures("hasty_learning")
OUTPUTS = {"margin": "w + x1 - x2", "reading": "2 * x1"}
INPUTS = {"x1": fr.Normal(), "x2": fr.Normal(), "w": 4.0}
MEMBER = fr.Problem(OUTPUTS, inputs=INPUTS, fails_below={"margin": 0})
READ = fr.Observed("reading", value=-1, std=1)  # so x1 is normal about −0.4, with the variance 0.2
EXACT = ndtr(-3.6 / 1.2**0.5)


def test_ten_measurements_whose_joint_likelihood_is_small():
    problem, exact = ten_measurements()
    found = fr.estimate(problem, 1500, rng=0)
    assert found.probability == pytest.approx(exact, rel=0.1) and not found.warnings


def test_observations_that_leave_the_margin_a_small_part_of_its_spread():
    problem, exact = LATER_UPDATES["two storeys, from their frequencies"]()
    found = fr.estimate(problem, 500, rng=0)
    assert found.probability == pytest.approx(exact, rel=0.1) and not found.warnings


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize(
    "method", ["auto", "kriging", "subset", "cross-entropy", "adaptive-is", "mc", "golden"]
)
def test_each_sampling_method_gives_the_conditional_probability(method, trace):
    problem = MEMBER.replace(trace=trace).given(READ)
    budget = {"auto": 200, "kriging": 100, "mc": 10**6, "golden": 10**6}.get(method, 30_000)
    found = (
        fr.golden(problem, budget, rng=0)
        if method == "golden"
        else fr.estimate(problem, budget, method, rng=0)
    )
    assert found.probability == pytest.approx(EXACT, rel=4 * found.cov) and found.cov < 0.2
    assert found.calls <= budget and found.input_names == ("x1", "x2", "w")
    assert (found.posterior["x1"].mean(), found.posterior[:, 0].std()) == pytest.approx(
        (-0.4, 0.2**0.5), abs=0.1
    )


@pytest.mark.parametrize(("method", "budget"), [("auto", 200), ("subset", 50_000), ("form", 400)])
def test_a_proof_load_cuts_off_the_weak(method, budget):
    problem = fr.Problem("min(x1 + 3, 4 - x2)" if method != "form" else "4 - x2", dim=2)
    found = fr.estimate(problem.given(fr.Observed("x1", above=-1)), budget, method, rng=0)
    assert found.probability == pytest.approx(ndtr(-4), rel=max(4 * (found.cov or 0), 0.01))


@pytest.mark.parametrize(("method", "budget"), [("auto", 100), ("subset", 5000)])
def test_it_resumes_and_its_report_shows_each_input_before_and_after(tmp_path, method, budget):
    problem = MEMBER.replace(trace=False).given(READ)
    first, again = (
        fr.estimate(problem, budget, method, journal=tmp_path / "a.db", rng=seed)
        for seed in (0, None)
    )
    assert (
        again.probability == first.probability
        and "This result came from the journal." in again.notes
    )
    for stored in fr.Result.from_json(first.to_json()), pickle.loads(pickle.dumps(first)):
        assert (
            np.array_equal(stored.posterior["x1"], first.posterior["x1"])
            and stored.updates == first.updates
        )
    stored.report(tmp_path / "a.html")
    assert "What the observations changed" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(("method", "budget"), [("auto", 100), ("subset", 50_000), ("mc", 1000)])
def test_observations_that_the_model_cannot_explain_are_an_error(method, budget):
    with pytest.raises(fr.InputError, match="cannot explain the observations"):
        fr.estimate(MEMBER.given(fr.Observed("reading", value=21, std=1)), budget, method, rng=0)


def test_design_questions_are_given_the_observations_too():
    wanted = 0.4 + 4 * 1.2**0.5
    size = fr.solve(MEMBER.given(READ), "w", (3, 8), sigma=4, budget=100, rng=0)
    best = fr.optimize(MEMBER.given(READ), {"w": (3, 8)}, "w", sigma=4, budget=100, rng=0)
    assert (size.value, best.cost) == pytest.approx((wanted, wanted), abs=0.06)


def test_a_constant_that_changes_what_was_observed_is_refused():
    tested = MEMBER.given(fr.Observed("margin", above=2))
    with pytest.raises(fr.InputError, match="margin was observed, and changes with w"):
        fr.estimate(tested.replace({"w": 5.0}), 100)
    with pytest.raises(fr.InputError, match="margin was observed, and changes with w"):
        fr.sweep(tested, {"w": [4, 5]}, 100)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: fr.Observed("a", value=1), "needs the std"),
        (lambda: fr.Observed("a"), "either as a value"),
        (lambda: fr.Observed("a", above=2, below=1), "cannot be above"),
        (lambda: MEMBER.given(fr.Observed("w", above=1)), "is a constant"),
        (
            lambda: fr.estimate(MEMBER.given(fr.Observed("readings", above=1))),
            "Did you mean 'reading'",
        ),
        (lambda: fr.certify(MEMBER.given(READ)), "Use golden"),
        (lambda: fr.estimate(MEMBER.given(READ), 500, "form"), "cannot take a measurement"),
        (lambda: fr.lifetime(MEMBER, [1, 2]), "a margin for each of the 2 times"),
        (lambda: fr.lifetime(MEMBER, [2, 1]), "numbers that rise"),
    ],
)
def test_what_cannot_be_asked_is_named(run, message):
    with pytest.raises(fr.InputError, match=message):
        run()


@pytest.mark.parametrize(("is_yearly", "above"), [(True, None), (False, 215)])
def test_the_probability_of_having_failed_by_each_time(tmp_path, is_yearly, above):
    years = np.array([10, 20, 30, 50])
    problem, exact = corroding(is_yearly, years, above)
    found = fr.lifetime(problem, years, 400, rng=0, probability=(exact[1] * exact[2]) ** 0.5)
    found = fr.Lifetime.from_json(found.to_json())
    np.testing.assert_allclose(found.probabilities, exact, rtol=0.15)
    np.testing.assert_allclose(found.hazard, np.diff(exact, prepend=0) / [10, 10, 10, 20], rtol=0.2)
    assert found.time_past() == 30 and found.time_past(sigma=1) is None and found.calls == 400
    found.report(tmp_path / "a.html")
    assert "It is passed at time 30" in (tmp_path / "a.html").read_text()


def test_a_margin_that_recovers_does_not_lower_the_probability():
    found = fr.lifetime(fr.Problem(["30 - x1", "3 - x1", "4 - x1"]), [0, 1, 2], 60, rng=0)
    assert found.probabilities == pytest.approx([0, ndtr(-3), ndtr(-3)], rel=0.05)
    assert found.results[0].kind == "bound" and not found.warnings and (found.hazard >= 0).all()


def test_one_poor_model_among_the_times_is_outvoted_where_margins_only_fall():
    right = np.linspace(9, 0, 10)[None]
    assert np.array_equal(by_each_time(right, True), right)
    spoilt = np.where(np.arange(10) == 3, -30, right)
    assert np.abs(by_each_time(spoilt, True) - right).max() == 1
    assert np.array_equal(by_each_time(spoilt, False)[0], [9, 8, 7] + [-30] * 7)


def test_an_output_that_passes_through_a_band_recovers():
    event = LimitState(fr.Problem(["x1", "x1 + 1"], fails_between=(4, 5))).event
    assert _never_rise(event, np.array([[2.0, 3.0]]))
    assert not _never_rise(event, np.array([[4.5, 5.5]]))
