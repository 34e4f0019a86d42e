import pytest

import fastrare as fr
from tests.design.decisions import DESIGNS

pytestmark = pytest.mark.usefixtures("hasty_learning")
INPUTS = {"x": fr.Normal(), "y": fr.Normal(), "a": 1.0, "b": 1.0, "T": 0.0, "price": 2.0}
PAIR = fr.Problem({"first": "a - T - x", "second": "b - y"}, inputs=INPUTS, trace=False)
BOUNDS = {"a": (1, 9), "b": (1, 9)}


def test_two_variables_and_three_limits_from_a_hundred_calls():
    """Its least cost is from `decisions.least_cost`."""
    problem, bounds, cost, sigma, budget = DESIGNS["two variables, three limits"]()
    best = fr.optimize(problem, bounds, cost, sigma=sigma, budget=budget, rng=0)
    assert best.cost == pytest.approx(7.2776, rel=0.01) and best.calls == 100
    built = problem.replace(best.values, trace=True)
    assert min(fr.golden(built.replace(system=k), 2e7, rng=0).sigma for k in "abc") > 2 - 0.003


def test_each_output_has_its_own_target_in_each_condition_and_it_resumes(tmp_path):
    arguments = {"sigma": {"first": 4, "second": 3}, "over": {"T": [0, 1]}, "budget": 100, "rng": 0}
    best = fr.optimize(
        PAIR, BOUNDS, lambda a, b, price: a + price * b, journal=tmp_path / "a.db", **arguments
    )
    assert best.values == pytest.approx({"a": 5, "b": 3}, abs=0.03)
    assert best.interval[0] <= 11.002 and best.interval[1] >= 10.998 and len(best.results) == 4
    again = fr.optimize(PAIR, BOUNDS, "a + price * b", journal=tmp_path / "a.db", **arguments)
    assert again.values == best.values and "This answer came from the journal." in again.notes
    again.report(tmp_path / "a.html")
    assert "The least cost is 11." in (tmp_path / "a.html").read_text()


def test_one_target_for_the_system_is_shared_between_its_modes():
    best = fr.optimize(PAIR, BOUNDS, "a + b", sigma=4, budget=100, rng=0)
    assert best.cost == pytest.approx(2 * 4.1611, rel=0.005)  # each has half of the probability


def test_a_target_out_of_reach_says_how_near_the_best_comes():
    with pytest.raises(fr.InputError, match=r"No design inside .* \(3.00\d sigma\) at a = 3"):
        fr.optimize(PAIR, {"a": (1, 3)}, "a", sigma={"first": 5}, budget=40, rng=0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cost": "a + x"}, "x"),
        ({"cost": lambda a: 1 / 0}, "cost raised ZeroDivisionError"),
        ({"bounds": {"a": 3}}, "the bounds of a must be a pair"),
        ({"bounds": {"x": (0, 1)}}, "is random"),
        ({"over": {"a": [1, 2]}}, "leave it out of over"),
        ({"sigma": {"third": 3}}, "Unknown output with a limit"),
        ({"method": "subset"}, "Use auto or kriging"),
    ],
)
def test_what_cannot_be_optimised_is_named(arguments, message):
    with pytest.raises(fr.InputError, match=message):
        fr.optimize(PAIR, **{"bounds": BOUNDS, "cost": "a", "sigma": 3, "budget": 40} | arguments)


@pytest.mark.parametrize("seed", range(3))
def test_a_side_constraint_with_no_scatter_holds_under_the_systems_target(seed):
    inputs = {"x": fr.Normal(), "b": 2.0, "h": 2.0}
    problem = fr.Problem({"g": "b + 3 * h - 5 - x", "side": "b - h"}, inputs=inputs, trace=False)
    best = fr.optimize(problem, dict.fromkeys("bh", (1, 4)), "b + h", sigma=3, budget=100, rng=seed)
    assert best.values["b"] > best.values["h"] and best.cost == pytest.approx(4, rel=0.01)
