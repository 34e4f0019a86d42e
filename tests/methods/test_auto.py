import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import chi2, norm

import fastrare as fr
from fastrare.backends import cpu
from fastrare.surrogates.kernels import soap
from tests.hard_cases import is_right, plane


def black_box(g, dim, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


def test_one_percent_from_ten_thousand_calls_in_batches():
    batches = []

    def g(x):
        batches.append(len(x))
        return 4.5 - np.abs(x[:, 0])

    result = fr.estimate(black_box(g, 8), 10_000, rng=0)
    assert is_right(result, 2 * norm.sf(4.5)) and result.cov < 0.01 and not result.warnings
    assert np.average(batches, weights=batches) > 500
    assert result.weights @ (result.failures[:, 0] > 0) == pytest.approx(
        0.5, abs=2 * np.linalg.norm(result.weights)
    )


def test_a_thin_band():
    problem = black_box(lambda x: np.linalg.norm(x, axis=1), 3, fails_between=(5, 5.01))
    result = fr.estimate(problem, 1000, rng=0)
    assert is_right(result, chi2(3).sf(25) - chi2(3).sf(5.01**2)) and result.cov < 0.1


@pytest.mark.parametrize("sign", [1, -1])
def test_an_output_that_falls_through_powers_of_ten(sign):
    limit = {"fails_below" if sign > 0 else "fails_above": 0}
    problem = black_box(lambda x: sign * np.expm1(15 - 3 * x.sum(axis=1) / 6**0.5), 6, **limit)
    result = fr.estimate(problem, 500, rng=0)
    assert is_right(result, norm.sf(5)) and result.cov < 0.01


def test_outputs_of_very_different_shapes_all_count():
    def g(x):
        slow, sudden = np.exp(10 - x[:, :4].sum(axis=1)), 2 - np.exp(x[:, 4] - 5.1)
        return slow, sudden, np.exp(25 - 5 * x[:, 5])

    result = fr.estimate(black_box(g, 6, fails_below=1), 1000, rng=0)
    assert is_right(result, 2 * norm.sf(5) + norm.sf(5.1)) and result.cov < 0.01


def test_an_outcrossing_rate():
    def g(x):
        return x[:, 0] - 3.5, 3.5 - x[:, 0] * np.cos(1e-5) - x[:, 1] * np.sin(1e-5)

    result = fr.estimate(black_box(g, 2, system="parallel"), 300, rng=0)
    assert is_right(result, 3.482e-9) and result.cov < 0.2 and not result.warnings


def test_target_cov_saves_calls():
    result = fr.estimate(plane(5, 4), 10**6, rng=0, target_cov=0.02)
    assert is_right(result, norm.sf(5)) and result.cov <= 0.02 and result.calls < 400


@pytest.mark.parametrize("beta", [-1, 1])
def test_verdicts_that_are_not_rare(beta):
    result = fr.estimate(fr.Problem(f"where(x1 > {beta}, -1, 1)"), 300, rng=0)
    assert is_right(result, norm.sf(beta)) and result.cov < 0.03 and not result.warnings


def test_a_vast_budget_is_not_spent():
    result = fr.estimate(fr.Problem("3 - x1"), 10**8, rng=0)
    assert is_right(result, norm.sf(3)) and result.cov < 1e-3 and result.calls < 10**6


def test_noise_in_g():
    """At best one call has a CoV of 6, and some 700 of these count."""
    noise = np.random.default_rng(0)
    problem = black_box(lambda x: 4 - x[:, 0] + 0.5 * noise.standard_normal(len(x)), 2)
    result = fr.estimate(problem, 2000, rng=0)
    assert is_right(result, norm.sf(4 / 1.25**0.5)) and result.cov < 0.4


def test_a_default_run_does_not_load_torch():
    code = "import sys, fastrare as f; f.estimate(f.Problem('4 - x1'), 60); sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_flow_ends_in_two_phases_on_request():
    problem = fr.problems.get("parabola")
    plain, both = (fr.estimate(problem, 6000, fr.REIN(two_phase=on), rng=0) for on in (False, True))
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


def test_a_thousand_outputs_share_one_model():
    angles = np.linspace(0, 2 * np.pi, 1000, endpoint=False)
    problem = black_box(lambda x: 5 - x @ np.array([np.cos(angles), np.sin(angles)]), 2)
    result = fr.estimate(problem, 200, rng=0)
    assert is_right(result, chi2(2).sf(25)) and result.cov < 0.05
