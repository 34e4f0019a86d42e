"""`auto` with hundreds of inputs, or dozens of ways to fail."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import binom, chi2, kstest, norm

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.importance.shifted import ShiftedMixture
from fastrare.runtime.evaluator import Evaluator
from fastrare.surrogates.probes import Prober
from fastrare.surrogates.views import WithRadius
from tests.checks import FALSE_ALARM, assert_count
from tests.hard_cases import is_right


def assert_finds(g, dim, budget, truth, cov):
    result = fr.estimate(fr.Problem(g, dim=dim, trace=False), budget, rng=0)
    assert is_right(result, truth) and result.cov < cov and not result.warnings
    assert (np.min(g(result.failures).reshape(len(result.failures), -1), axis=1) <= 0).all()


def test_a_dozen_inputs_among_twelve_hundred():
    assert_finds(lambda x: 4.5 - x[:, 50::100].sum(axis=1) / 12**0.5, 1200, 600, norm.sf(4.5), 0.02)


def test_many_slight_curvatures():
    truth = chi2(59).expect(lambda s: norm.sf(6 - 0.03 * s), ub=300)
    assert_finds(lambda x: 6 - x[:, 0] - 0.03 * (x[:, 1:] ** 2).sum(axis=1), 60, 1200, truth, 0.05)


def test_the_worst_of_forty_as_one_output():
    assert_finds(lambda x: 5 - x.max(axis=1), 40, 5000, 40 * norm.sf(5), 0.02)


def test_the_worst_of_thirty_as_separate_outputs():
    assert_finds(lambda x: 5 - (x[:, ::2] + x[:, 1::2]) / 2**0.5, 60, 400, 30 * norm.sf(5), 0.02)


@pytest.mark.parametrize(("k", "n", "beta"), [(3, 7, 2.6), (2, 30, 3.8)])
def test_k_of_n(k, n, beta):
    truth = binom.sf(k - 1, n, norm.sf(beta))
    assert_finds(lambda x: beta - np.sort(x, axis=1)[:, -k], n, 5000, truth, 0.03)


def test_first_passage():
    t = 0.1 * np.arange(150)
    rows = np.tril(toeplitz(np.exp(-0.3 * t) * np.sin(6 * t)))
    rows /= np.linalg.norm(rows[-1])
    problem = fr.Problem(
        lambda x: np.abs(x @ rows.T).max(axis=1), dim=150, trace=False, fails_above=4
    )
    result = fr.estimate(problem, 1500, rng=0)
    assert result.cov < 0.02 and not result.warnings
    assert_count(fr.golden(problem, 200_000, rng=0), result.probability)


@pytest.mark.parametrize("seed", range(8))
def test_a_sparse_gradient_takes_few_calls(seed):
    random = np.random.default_rng(seed)
    dim, count = int(random.integers(200, 1500)), int(random.integers(1, 10))
    slopes = np.zeros(dim)
    slopes[random.choice(dim, count, replace=False)] = random.uniform(0.3, 1, count) * 1e-9
    evaluator = Evaluator(
        LimitState(fr.Problem(lambda x: 5e-9 + x @ slopes, dim=dim, trace=False)), 2000
    )
    origin = np.zeros((1, dim))
    probe = Prober(evaluator, None, random).probe(origin[0], evaluator.outputs(origin)[0], 2000)
    assert np.allclose(probe.gradients[0], slopes, rtol=0, atol=1e-13)
    assert probe.calls < 30 + 4 * count * np.log(dim / count)


def test_points_lifted_from_a_radius_are_standard_normal():
    random = np.random.default_rng(0)
    space = WithRadius(30, np.linalg.qr(random.standard_normal((30, 2)))[0])
    z = random.standard_normal((5000, 3))
    u = space.lifted(z, random)
    assert np.allclose(space.inside(u), z, atol=1e-6)
    assert kstest((u**2).sum(axis=1), chi2(30).cdf).pvalue > FALSE_ALARM
    assert kstest(u[:, 7], norm.cdf).pvalue > FALSE_ALARM


def test_the_weights_of_a_shifted_mixture():
    centres, shares = np.array([[3.0, 0], [0, -4]]), np.array([0.7, 0.3])
    u, log_weights = ShiftedMixture(centres, shares).draw(50, np.random.default_rng(0))
    density = norm.pdf(u[:, None] - centres).prod(axis=2) @ shares
    assert np.allclose(np.exp(log_weights), norm.pdf(u).prod(axis=1) / density)
