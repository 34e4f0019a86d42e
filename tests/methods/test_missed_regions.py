"""Ways to fail that a method's own steps do not lead to: it finds them, or says so."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import fastrare as fr
from tests.checks import FALSE_ALARM, codes
from tests.hard_cases import is_right

norm = stats.norm


def black_box(g, dim, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


@pytest.mark.parametrize(
    ("method", "dim"),
    [("subset", 5), ("subset", 100), ("line-sampling", 5), ("line-sampling", 100)],
)
def test_a_jump_in_one_input_is_warned_of(method, dim):
    problem = fr.Problem("where(x2 > 4.5, -1, 5.2 - x1)", dim=dim)
    assert "missed-region" in codes(fr.estimate(problem, 20_000, method, rng=0))


def test_the_far_search_seldom_warns_of_nothing():
    runs, problem = 100, fr.Problem("4.5 - x1", dim=30)
    results = [fr.estimate(problem, 20_000, "subset", rng=seed) for seed in range(runs)]
    assert sum(bool(each.warnings) for each in results) <= stats.binom.isf(FALSE_ALARM, runs, 0.025)


@pytest.mark.parametrize(
    ("g", "dim", "probability"),
    [
        (lambda x: 5 - x.max(axis=1), 40, 1 - norm.cdf(5) ** 40),
        (lambda x: 7 - np.ptp(x, axis=1), 4, stats.studentized_range.sf(7, 4, np.inf)),
    ],
    ids=["the largest of forty", "the spread of four"],
)
def test_lines_run_toward_each_of_many_design_points(g, dim, probability):
    result = fr.estimate(black_box(g, dim), 30_000, "line-sampling", rng=0)
    assert result.probability == pytest.approx(probability, rel=0.01) and not result.warnings


def test_lines_that_had_no_calls_for_every_design_point_say_so():
    result = fr.estimate(black_box(lambda x: 5 - x.max(axis=1), 40), 5000, "line-sampling", rng=0)
    assert codes(result)[0] == "missed-region"


def test_lines_toward_many_corners_say_so():
    problem = black_box(lambda x: 2.5 - np.sort(x, axis=1)[:, -3], 7)
    assert codes(fr.estimate(problem, 20_000, "line-sampling", rng=0))[0] == "missed-region"


def test_lines_through_a_wavy_limit_say_so():
    problem = black_box(lambda x: 4.3 - x[:, 0] + 0.8 * np.sin(9 * x[:, 0]), 2)
    assert "poor-fit" in codes(fr.estimate(problem, 10_000, "line-sampling", rng=0))


def test_lines_place_the_crossing_that_decides_a_parallel_system():
    problem = black_box(lambda x: 3.3 - 0.6 * x[:, :1] - 0.8 * x[:, 1:], 6, system="parallel")
    truth = quad(lambda z: norm.pdf(z) * norm.sf((3.3 - 0.6 * z) / 0.8) ** 5, 0, 10, epsabs=0)[0]
    result = fr.estimate(problem, 400_000, "line-sampling", rng=0)
    assert is_right(result, truth) and result.cov < 0.03 and not result.warnings
