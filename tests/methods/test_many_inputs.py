"""`auto` with hundreds of inputs, or dozens of ways to fail."""

import numpy as np
import pytest
from scipy.linalg import toeplitz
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


@pytest.mark.parametrize(("k", "n", "beta"), [(3, 7, 2.6), (2, 12, 3.4)])
def test_k_of_n(k, n, beta):
    truth = binom.sf(k - 1, n, norm.sf(beta))
    assert_finds(lambda x: beta - np.sort(x, axis=1)[:, -k], n, 2000, truth, 0.08)


def test_with_no_model_that_has_skill_it_is_subset_simulation():
    """The peak of a linear response, whose time steps come in a random order."""
    t = 0.1 * np.arange(60)
    rows = np.tril(toeplitz(np.exp(-0.3 * t) * np.sin(6 * t)))
    rows = rows[:, np.random.default_rng(0).permutation(60)] / np.linalg.norm(rows[-1])
    problem = fr.Problem(lambda x: np.abs(x @ rows.T).max(axis=1), dim=60, fails_above=4.4)
    result = fr.estimate(problem, 600, rng=0)
    assert "this is subset simulation" in result.notes[0]
    assert is_right(result, fr.golden(problem, 2e6, rng=0).probability)


def test_the_weights_of_a_shifted_mixture():
    centres, shares = np.array([[3.0, 0], [0, -4]]), np.array([0.7, 0.3])
    u, log_weights = ShiftedMixture(centres, shares).draw(50, np.random.default_rng(0))
    density = norm.pdf(u[:, None] - centres).prod(axis=2) @ shares
    assert np.allclose(np.exp(log_weights), norm.pdf(u).prod(axis=1) / density)
