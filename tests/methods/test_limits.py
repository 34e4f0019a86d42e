"""No limit hides another, whatever the scale of its output."""

import numpy as np
import pytest
from scipy.stats import binom, norm

import fastrare as fr
from tests.checks import FALSE_ALARM
from tests.hard_cases import is_right

sf = norm.sf


def black_box(g, dim, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


def current(x):
    return 1e-9 * np.exp(2.5 * x.sum(axis=1) / 3**0.5)


CASES = {
    "a current and a voltage": (
        black_box(lambda x: (4.4 - x[:, 0], 1 - np.exp(4 * (x[:, 1] - 4.3))), 2),
        sf(4.4) + sf(4.3),
    ),
    "a window on a current": (
        black_box(current, 3, fails_below=1e-9 * np.exp(-11.5), fails_above=1e-9 * np.exp(11.25)),
        sf(4.6) + sf(4.5),
    ),
}
# The calls that each gets. Those that count plain or widened samples look at no output's value.
BUDGETS = {
    "auto": 300, "cross-entropy": 10_000, "adaptive-is": 10_000, "line-sampling": 10_000,
    "form": 1000, "sorm": 1000, "nofis": 10_000, "rein": 10_000, "dnf": 100, "subset": 100_000,
    "suc": 100_000,
}  # fmt: skip


@pytest.mark.parametrize("method", BUDGETS)
@pytest.mark.parametrize("name", CASES)
def test_every_method_finds_both_halves(name, method):
    problem, probability = CASES[name]
    result = fr.estimate(problem, BUDGETS[method], method, rng=0)
    assert is_right(result, probability) and not result.warnings
    assert 0.7 < result.probability / probability < 1.4  # either half alone is 0.61 at most


@pytest.mark.parametrize("system", ["series", "parallel"])
@pytest.mark.parametrize("change", [np.sinh, np.arctan, lambda y: -np.exp(-5 * y), lambda y: y**7])
def test_a_monotone_change_of_an_output_changes_no_level(change, system):
    def run(f):
        limits = {"fails_above": [3.0, f(np.array(3.1))], "fails_below": [None, f(np.array(-3.2))]}
        problem = black_box(lambda x: (x[:, 0], f(x[:, 1])), 2, system=system, **limits)
        return fr.estimate(problem, 20_000, "subset", rng=0)

    changed, plain = run(change), run(lambda y: y)
    assert (changed.probability, changed.interval) == (plain.probability, plain.interval)


MANY = {
    "one skewed among twenty": (
        black_box(lambda x: np.column_stack([5.2 - x[:, 1:], -np.expm1(4 * (x[:, 0] - 4.5))]), 20),
        sf(4.5) + 19 * sf(5.2),
    ),
    "one near among twenty": (black_box(lambda x: [4.5, *[9] * 19] - x, 20), sf(4.5)),
    "six lifetimes": (black_box(lambda x: np.exp(2 * x), 6, fails_below=np.exp(-9)), 6 * sf(4.5)),
    **CASES,
}


@pytest.mark.parametrize("name", MANY)
def test_subset_intervals_cover(name):
    (problem, probability), runs = MANY[name], 40
    found = [fr.estimate(problem, 10_000, "subset", rng=seed) for seed in range(runs)]
    covered = sum(each.interval[0] <= probability <= each.interval[1] for each in found)
    assert covered >= binom.ppf(FALSE_ALARM, runs, 0.95)
    values = np.array([each.probability for each in found])
    assert abs(values.mean() - probability) < 4.5 * values.std() / runs**0.5 < 0.4 * probability


@pytest.mark.parametrize("method", ["cross-entropy", "adaptive-is"])
def test_a_steeper_mode_within_one_output(method):
    problem = black_box(lambda x: np.minimum(4.5 - x[:, 0], 3 * (4.4 - x[:, 1])), 4)
    result = fr.estimate(problem, 10_000, method, rng=0)
    assert is_right(result, sf(4.5) + sf(4.4)) and result.cov < 0.1


def test_cross_entropy_on_one_output_that_spans_powers_of_ten():
    result = fr.estimate(fr.Problem("1 - exp(4 * (x1 - 4.3))"), 10_000, "cross-entropy", rng=0)
    assert is_right(result, sf(4.3)) and result.cov < 0.05


def test_far_points_where_g_has_no_value_do_not_end_a_subset_run():
    def g(x):
        if abs(x[1]) > 5:
            raise ArithmeticError
        return 4.5 - x[0]

    result = fr.estimate(black_box(g, 2, vectorized=False), 10_000, "subset", rng=0)
    assert is_right(result, sf(4.5)) and not result.warnings
