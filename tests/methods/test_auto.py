import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import binom, chi2, norm

import fastrare as fr
from fastrare.backends import cpu
from fastrare.definition.limit_state import LimitState
from fastrare.importance.gaussians import Gaussian, GaussianMixture
from fastrare.importance.two_phase import TwoPhase, _inclusion, _systematic
from fastrare.runtime.evaluator import Evaluator
from fastrare.surrogates.kernels import soap
from tests.checks import FALSE_ALARM, codes
from tests.hard_cases import is_right, plane

FOUR_DEVIATIONS = norm.isf(FALSE_ALARM / 2)


def black_box(g, dim, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


class WrongGuide:
    """Sure of itself, and puts the limit of 3 − x1 somewhere else."""

    def __init__(self, margin):
        self.margin = margin

    def judge(self, u):
        guesses = (self.margin(u) <= 0).astype(float)
        return guesses, 0.001 + 0.998 * guesses


@pytest.mark.parametrize("trusting", [True, False])
@pytest.mark.parametrize(
    "margin",
    [lambda u: 3.3 - u[:, 0], lambda u: 2.8 - u[:, 0] - 0.2 * u[:, 1]],
    ids=["far", "tilted"],
)
def test_two_phases_are_unbiased_with_a_wrong_surrogate(margin, trusting):
    state, random, runs = LimitState(fr.Problem("3 - x1 + 0 * x2")), np.random.default_rng(0), 300
    part = Gaussian(np.array([3.0, 0.0]), np.eye(2, 1), np.ones(1), 1.0)
    proposal, guide = GaussianMixture(np.ones(1), (part,)), WrongGuide(margin)
    found = [
        TwoPhase(Evaluator(state, 500), proposal, guide, trusting, 10).run(random)
        for _ in range(runs)
    ]
    values = np.array([each.probability for each in found])
    assert abs(values.mean() - norm.sf(3)) < FOUR_DEVIATIONS * values.std() / runs**0.5
    covered = sum(each.interval[0] <= norm.sf(3) <= each.interval[1] for each in found)
    assert covered >= binom.ppf(FALSE_ALARM, runs, 0.95)


@pytest.mark.parametrize("seed", range(20))
def test_every_point_can_be_picked_and_the_calls_add_up(seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2, 500))
    calls = int(random.integers(1, size + 1))
    w, guesses = (
        np.exp(random.normal(-20, 10, size)),
        random.random(size) * (random.random(size) < seed / 19),
    )
    odds = _inclusion(w, random.random(size) * (seed % 3 > 0), guesses, calls, seed % 2 == 0)
    assert odds.min() > 0 and odds.max() <= 1 and odds.sum() == pytest.approx(calls)
    assert len(set(_systematic(odds, calls, random))) == calls


def test_one_percent_from_ten_thousand_calls_in_batches():
    batches = []

    def g(x):
        batches.append(len(x))
        return 4.5 - np.abs(x[:, 0])

    result = fr.estimate(black_box(g, 8), 10_000, rng=0)
    assert is_right(result, 2 * norm.sf(4.5)) and result.cov < 0.01 and not result.warnings
    assert np.average(batches, weights=batches) > 500
    assert result.weights @ (result.failures[:, 0] > 0) == pytest.approx(0.5, abs=0.02)


def test_a_thin_band():
    result = fr.estimate(
        black_box(lambda x: np.linalg.norm(x, axis=1), 3, fails_between=(5, 5.01)), 4000, rng=0
    )
    assert is_right(result, chi2(3).sf(25) - chi2(3).sf(5.01**2)) and result.cov < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_that_falls_through_powers_of_ten(sign):
    limit = {"fails_below" if sign > 0 else "fails_above": 0}
    problem = black_box(lambda x: sign * np.expm1(15 - 3 * x.sum(axis=1) / 6**0.5), 6, **limit)
    result = fr.estimate(problem, 5000, rng=0)
    assert is_right(result, norm.sf(5)) and result.cov < 0.01


def test_outputs_of_very_different_shapes_all_count():
    def g(x):
        slow, sudden = np.exp(10 - x[:, :4].sum(axis=1)), 2 - np.exp(x[:, 4] - 5.1)
        return slow, sudden, np.exp(25 - 5 * x[:, 5])

    result = fr.estimate(black_box(g, 6, fails_below=1), 10_000, rng=0)
    assert is_right(result, 2 * norm.sf(5) + norm.sf(5.1)) and result.cov < 0.01


def test_a_hundred_outputs():
    result = fr.estimate(black_box(lambda x: 5 - x, 100), 10_000, rng=0)
    assert is_right(result, 100 * norm.sf(5)) and result.cov < 0.01


def test_more_modes_than_the_calls_can_find_are_warned_of():
    result = fr.estimate(black_box(lambda x: 5 - x.max(axis=1), 200), 2000, rng=0)
    assert "missed-region" in codes(result)


def test_intervals_cover():
    def g(x):
        return 4 - x[:, 0] + 0.3 * np.sin(x[:, 1])

    z, runs = np.linspace(-9, 9, 1801), 15
    exact = np.trapezoid(norm.sf(4 + 0.3 * np.sin(z)) * norm.pdf(z), z)
    found = [fr.estimate(black_box(g, 2), 300, rng=seed) for seed in range(runs)]
    covered = sum(each.interval[0] <= exact <= each.interval[1] for each in found)
    assert covered >= binom.ppf(FALSE_ALARM, runs, 0.95)
    assert max(each.cov for each in found) < 0.02  # nor do they cover by being wide


def test_an_outcrossing_rate():
    def g(x):
        return x[:, 0] - 3.5, 3.5 - x[:, 0] * np.cos(1e-5) - x[:, 1] * np.sin(1e-5)

    result = fr.estimate(black_box(g, 2, system="parallel"), 10_000, rng=0)
    assert is_right(result, 3.482e-9) and result.cov < 0.2 and not result.warnings


def test_the_smallest_budget():
    result = fr.estimate(black_box(plane(5, 4).g, 4), 300, rng=0)
    assert is_right(result, norm.sf(5)) and result.cov < 0.05


def test_target_cov_saves_calls():
    result = fr.estimate(plane(5, 4), 10**6, rng=0, target_cov=0.02)
    assert is_right(result, norm.sf(5)) and result.cov <= 0.02 and result.calls < 400


@pytest.mark.parametrize(
    ("beta", "budget", "why"), [(1, 5000, "not rare"), (3, 10**8, "large enough")]
)
def test_plain_monte_carlo_where_that_serves_and_g_is_flat(beta, budget, why):
    result = fr.estimate(fr.Problem(f"where(x1 > {beta}, -1, 1)"), budget, rng=0)
    assert result.hits and why in result.notes[0]
    assert is_right(result, norm.sf(beta))


@pytest.mark.parametrize("budget", [700_000, 10**8])
def test_a_budget_that_can_call_every_point_of_the_pool(budget):
    result = fr.estimate(fr.Problem("3 - x1"), budget, rng=0)
    assert is_right(result, norm.sf(3)) and result.cov < 1e-3 and result.calls < 10**6


def test_noise_in_g_is_noted():
    noise = np.random.default_rng(0)
    problem = black_box(lambda x: 4 - x[:, 0] + 0.5 * noise.standard_normal(len(x)), 2)
    result = fr.estimate(problem, 10_000, rng=0)
    assert is_right(result, norm.sf(4 / 1.25**0.5))
    assert any("noisy" in note for note in result.notes)


def test_a_default_run_does_not_load_torch():
    code = "import sys, fastrare as fr; fr.estimate(fr.Problem('4 - x1')); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("method", [fr.NOFIS, fr.REIN])
def test_flows_end_in_two_phases_on_request(method):
    problem = fr.problems.get("parabola")
    plain, both = (fr.estimate(problem, 6000, method(two_phase=on), rng=0) for on in (False, True))
    assert is_right(both, problem.reference) and both.cov < plain.cov / 2
    assert both.flow is not None


def test_a_change_of_basis_cannot_blow_up_the_surrogates_training():
    weights = np.zeros((6, 9), np.float32)
    state, random = soap.start(weights), np.random.default_rng(0)
    for step in range(1, 200):
        # Each gradient has rank one, so most second moments are nearly 0.
        slopes = np.outer(*(np.eye(n)[step // 23 % n] * random.normal() for n in weights.shape))
        before = weights.copy()
        soap.update(cpu.backend().dense_call, state, weights, slopes.astype(np.float32), step, 0.01)
        assert np.linalg.norm(weights - before) <= 0.01 * weights.size**0.5 * 1.001


@pytest.mark.parametrize("seed", [148867706415198, 7774824546098031])
def test_the_search_for_planes_does_not_stop_one_short(seed):
    """With these seeds, three quiet rounds of 40 calls pass before the sixth plane shows."""
    turn = np.linalg.qr(np.random.default_rng(1).standard_normal((20, 20)))[0][:, :6]
    betas = np.linspace(4.5, 5, 6)
    problem = fr.Problem(lambda x: (betas - x @ turn).min(axis=1), dim=20, trace=False)
    assert "was 6 planes" in fr.estimate(problem, 2000, rng=seed).notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_search_for_planes_lasts_longer_where_members_seldom_show(seed):
    """At 7.8 sigma one call in 200 shows a given cell of 32, so 360 quiet calls prove little."""
    problem = fr.problems.get("cells", trace=False)
    assert "was 32 planes" in fr.estimate(problem, 10_000, rng=seed).notes[0]
