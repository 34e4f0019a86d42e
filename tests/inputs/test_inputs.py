import numpy as np
import pytest
from scipy import integrate, stats

import fastrare as fr
from fastrare.inputs.joint import JointInputs
from tests.checks import normals

TAIL = np.array([0.3, 2.0, 5.0, 9.0])


def marginal(distribution):
    return JointInputs({"x": distribution}, None, None).random["x"]


@pytest.mark.parametrize(
    ("own", "frozen"),
    [
        (fr.Normal(mean=3, std=2), stats.norm(3, 2)),
        (fr.LogNormal(log_mean=1, log_std=0.4), stats.lognorm(0.4, scale=np.e)),
        (fr.Gumbel(loc=40, scale=6), stats.gumbel_r(40, 6)),
        (fr.Gumbel(loc=40, scale=6, smallest=True), stats.gumbel_l(loc=40, scale=6)),
        (fr.Weibull(shape=1.7, scale=3), stats.weibull_min(1.7, scale=3)),
        (fr.Exponential(rate=4), stats.expon(scale=0.25)),
    ],
    ids=lambda value: type(value).__name__,
)
def test_both_tails(own, frozen):
    for distribution in (own, marginal(frozen)):
        assert type(distribution) is type(own)
        tails = frozen.sf(distribution.from_normal(TAIL)), frozen.cdf(own.from_normal(-TAIL))
        np.testing.assert_allclose(tails, [stats.norm.sf(TAIL)] * 2, rtol=1e-9)


def test_bounded_inputs_keep_their_tails():
    tail = stats.norm.sf(TAIL)
    np.testing.assert_allclose(fr.Uniform(low=0, high=2).from_normal(-TAIL), 2 * tail, rtol=1e-13)
    np.testing.assert_allclose(fr.Uniform(low=-2, high=0).from_normal(TAIL), -2 * tail, rtol=1e-13)
    beyond = stats.norm.sf(fr.TruncatedNormal(low=5.5).from_normal(TAIL)) / stats.norm.sf(5.5)
    np.testing.assert_allclose(beyond, tail, rtol=1e-10)
    frozen = stats.truncnorm(-1, 2, loc=5, scale=3)
    u = np.linspace(-4, 4, 9)
    np.testing.assert_allclose(marginal(frozen).from_normal(u), frozen.ppf(stats.norm.cdf(u)))


@pytest.mark.parametrize("family", [fr.Normal, fr.LogNormal, fr.Uniform, fr.Gumbel, fr.Weibull])
def test_moments_mean_the_values_own(family):
    u, weights = np.polynomial.hermite_e.hermegauss(150)
    x, weights = family(mean=500, std=270).from_normal(u), weights / weights.sum()
    assert [weights @ x, np.sqrt(weights @ (x - 500) ** 2)] == pytest.approx([500, 270])


@pytest.mark.parametrize(
    "frozen",
    [stats.rice(1.5), stats.genlogistic(2), stats.exponnorm(1.5), stats.gamma(3), stats.t(5)],
    ids=lambda frozen: frozen.dist.name,
)
def test_scipys_far_tail(frozen):
    x = marginal(frozen).from_normal(np.array([9.0]))[0]
    mass = integrate.quad(lambda t: x * frozen.pdf(x * t), 1, 200, points=[1.1, 2], epsabs=0)[0]
    assert mass == pytest.approx(stats.norm.sf(9), rel=1e-4, abs=0)


def test_correlation_is_pearsons_of_the_physical_inputs():
    inputs = {"a": fr.LogNormal(mean=1, std=0.5), "c": 2, "b": fr.Uniform(low=0, high=1)}
    inputs |= {"d": stats.gumbel_r(), "e": fr.Exponential(rate=1)}
    wanted = np.array([[1, 0.6, 0, -0.4], [0.6, 1, 0.2, 0], [0, 0.2, 1, 0.5], [-0.4, 0, 0.5, 1]])
    x = JointInputs(inputs, None, wanted).physical(normals(0, np.arange(10**6), 4))
    assert (x[:, 1] == 2).all()
    np.testing.assert_allclose(np.corrcoef(np.delete(x, 1, axis=1).T), wanted, atol=5e-3)


def test_nataf_matches_the_lognormal_closed_form():
    factor = JointInputs(
        [fr.LogNormal(log_mean=0, log_std=1)] * 2, None, [[1, 0.5], [0.5, 1]]
    ).dependence.factor
    assert factor[1, 0] == pytest.approx(np.log1p(0.5 * np.expm1(1)), abs=1e-9)


def correlated(correlation, inputs=None):
    return fr.Problem("x1", dim=3, inputs=inputs, correlation=correlation)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fr.Normal(std=-1), "std must be positive"),
        (lambda: fr.Normal(mean=float("nan")), "mean must be a number"),
        (lambda: fr.LogNormal(mean=1, log_std=1), "mean and std, or log_mean and log_std"),
        (lambda: fr.LogNormal(mean=-1, std=1), "mean must be positive"),
        (lambda: fr.Uniform(low=2, high=1), "must be below high"),
        (lambda: fr.TruncatedNormal(low=200, high=300), "own units"),
        (lambda: fr.Problem("x", inputs={"x": stats.norm(0, -1)}), "impossible parameters"),
        (lambda: fr.Problem("x", inputs={"x": "3"}), "Input 'x' must be"),
        (lambda: fr.Problem("x", inputs={"x": 3}), "must be random"),
        (lambda: fr.Problem(np.sum), "Give dim="),
        (lambda: fr.Problem("x1", fails_between=(2, 1)), "lower end first"),
        (lambda: fr.Problem("x1", fails_below=2, fails_above=1), "always fail"),
        (lambda: fr.Problem("x1", system="serial"), "Did you mean 'series'"),
        (
            lambda: correlated([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]),
            "impossible together",
        ),
        (lambda: correlated(4 * np.eye(3)), "covariance"),
        (lambda: correlated(np.eye(2)), "3 × 3"),
        (lambda: correlated({("x1", "y"): 0.1}), "'y'"),
        (lambda: correlated({("x1", "x2"): -0.9}, fr.Exponential(rate=1)), "from -0.644"),
    ],
)
def test_an_impossible_input_is_named(make, words):
    with pytest.raises(fr.InputError, match=words):
        make()


def test_parameters_are_keyword_only():
    with pytest.raises(TypeError):
        fr.LogNormal(500, 270)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="it came with SciPy 1.16")
def test_a_discrete_distribution_of_scipys_newer_kind():
    problem = fr.Problem("8.5 - k", inputs={"k": stats.Binomial(n=10, p=0.3)})
    result = fr.estimate(problem, 2000, rng=0)
    assert result.probability == pytest.approx(1.43686e-4, rel=4 * result.cov) and result.cov < 0.02


def test_a_discrete_tail_beyond_scipys_quantiles():
    counts, u = stats.poisson(3), np.array([9.0, 12.0, 20.0])
    k = fr.Problem("k", inputs={"k": counts})._inputs.physical(u[:, None])[:, 0]
    assert (counts.sf(k) <= stats.norm.sf(u)).all() and (stats.norm.sf(u) < counts.sf(k - 1)).all()
