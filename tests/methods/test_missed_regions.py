"""Ways to fail that a method's own steps do not lead to: it finds them, or says so."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.importance.adaptation import mixture_on_missed
from fastrare.importance.pilot import checked_importance, out_of_reach, pilot_run
from fastrare.importance.shifted import ShiftedMixture
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run
from tests.checks import FALSE_ALARM, codes
from tests.hard_cases import is_right, plane

norm = stats.norm


def black_box(g, dim, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


JUMP = "where(x2 > 4.5, -1, 5.2 - x1)"


@pytest.mark.parametrize("dim", [5, 100])
def test_subset_warns_of_a_jump_in_one_input(dim):
    assert "missed-region" in codes(fr.estimate(fr.Problem(JUMP, dim=dim), 20_000, "subset", rng=0))


@pytest.mark.parametrize("dim", [5, 100])
def test_lines_run_toward_a_jump_in_one_input(dim):
    result = fr.estimate(fr.Problem(JUMP, dim=dim), 20_000, "line-sampling", rng=0)
    assert is_right(result, norm.sf(4.5) + norm.sf(5.2)) and not result.warnings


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
    assert "missed-region" in codes(fr.estimate(problem, 20_000, "line-sampling", rng=0))


def test_lines_through_a_wavy_limit_say_so():
    problem = black_box(lambda x: 4.3 - x[:, 0] + 0.8 * np.sin(9 * x[:, 0]), 2)
    assert "poor-fit" in codes(fr.estimate(problem, 10_000, "line-sampling", rng=0))


def test_lines_place_the_crossing_that_decides_a_parallel_system():
    problem = black_box(lambda x: 3.3 - 0.6 * x[:, :1] - 0.8 * x[:, 1:], 6, system="parallel")
    truth = quad(lambda z: norm.pdf(z) * norm.sf((3.3 - 0.6 * z) / 0.8) ** 5, 0, 10, epsabs=0)[0]
    result = fr.estimate(problem, 400_000, "line-sampling", rng=0)
    assert is_right(result, truth) and result.cov < 0.03 and not result.warnings


def worst_of_five(x):
    return 4.6 - (0.6 * x[:, 0] + 0.8 * x[:, 1:].max(axis=1))


def test_a_proposal_on_one_of_five_modes_gains_the_other_four():
    def any_fails(z):
        return -np.expm1(5 * norm.logcdf((4.6 - 0.6 * z) / 0.8))

    truth = quad(lambda z: norm.pdf(z) * any_fails(z), -9, 9, epsabs=0)[0]
    proposal = ShiftedMixture(4.6 * np.array([[0.6, 0.8, 0, 0, 0, 0]]), np.ones(1))
    evaluator = Evaluator(LimitState(black_box(worst_of_five, 6)), 20_000)
    run = Run(evaluator, 0, np.random.default_rng(0))
    found = checked_importance(run, proposal, pilot_run(run))
    assert is_right(found, truth) and found.cov < 0.05 and not found.warnings


@pytest.mark.parametrize("seed", range(6))
def test_gaussians_on_a_few_failures_in_many_inputs_do_not_hide_what_is_missed(seed):
    dim, beta, random = 1000, 4.5, np.random.default_rng(seed)
    run = Run(Evaluator(LimitState(plane(beta, dim)), 10_000), seed, random)
    pilot = pilot_run(run)
    elsewhere = ShiftedMixture(np.zeros((1, dim)), np.ones(1))
    with run.evaluator.limited(4000):
        proposal = mixture_on_missed(run.evaluator, elsewhere, pilot, random) or elsewhere
    z = random.standard_normal((500, dim))
    fresh = z - z.mean(axis=1, keepdims=True) + (beta + 1 / beta) / np.sqrt(dim)
    seen, unseen = (
        out_of_reach(proposal, u, norm.sf(beta), 3000).mean()
        for u in (pilot.failures.points, fresh)
    )
    assert seen == pytest.approx(unseen, abs=0.1)


def two_way_ripple(x):
    return 4.3 - x[:, 0] + 0.5 * np.sin(6 * x[:, 0] + 2 * x[:, 1])


def test_lines_that_step_over_a_band_of_failures_say_so():
    result = fr.estimate(black_box(two_way_ripple, 3), 50_000, "line-sampling", rng=0)
    assert "poor-fit" in codes(result)


def test_rays_are_scanned_finely_enough_for_a_band_of_failures():
    def g(x):
        return 4.3 - x[:, 0] + np.sin(3 * x[:, 0])

    z = np.linspace(0, 10, 10**6)[:, None]
    truth = np.trapezoid(norm.pdf(z[:, 0]) * (g(z) <= 0), z[:, 0])
    result = fr.estimate(black_box(g, 3), 200_000, "directional", rng=0)
    assert is_right(result, truth) and result.cov < 0.1 and not result.warnings
