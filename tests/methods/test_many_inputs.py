"""`auto` with hundreds of inputs, or dozens of ways to fail."""

import numpy as np
import pytest
from scipy.stats import binom, chi2, norm

import fastrare as fr
from fastrare.importance.shifted import ShiftedMixture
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
    assert_finds(lambda x: 5 - x.max(axis=1), 40, 2000, 40 * norm.sf(5), 0.04)


def test_the_worst_of_thirty_as_separate_outputs():
    assert_finds(lambda x: 5 - (x[:, ::2] + x[:, 1::2]) / 2**0.5, 60, 400, 30 * norm.sf(5), 0.02)


@pytest.mark.parametrize(("k", "n", "inputs_each", "beta"), [(3, 7, 1, 2.6), (2, 6, 2, 3.2)])
def test_k_of_n(k, n, inputs_each, beta):
    def g(x):
        loads = x.reshape(len(x), n, inputs_each).sum(axis=2) / inputs_each**0.5
        return beta - np.sort(loads, axis=1)[:, -k]

    assert_finds(g, n * inputs_each, 2000, binom.sf(k - 1, n, norm.sf(beta)), 0.03)


def test_the_weights_of_a_shifted_mixture():
    centres, shares = np.array([[3.0, 0], [0, -4]]), np.array([0.7, 0.3])
    u, log_weights = ShiftedMixture(centres, shares).draw(50, np.random.default_rng(0))
    density = norm.pdf(u[:, None] - centres).prod(axis=2) @ shares
    assert np.allclose(np.exp(log_weights), norm.pdf(u).prod(axis=1) / density)
