"""Problems from 1e-11 to 1e-15 whose answers come from closed forms or quadrature."""

import numpy as np
from scipy import integrate, special, stats

import fastrare as fr

N = stats.norm
CASES = {}


def case(make):
    CASES[make.__name__] = make
    return make


def given_shared(probability):
    """The mean of a function of one normal."""
    z = np.linspace(-12, 12, 24_001)
    return float(integrate.simpson(N.pdf(z) * probability(z), x=z))


def any_of(n, p):
    return -np.expm1(n * np.log1p(-np.minimum(p, 1 - 1e-16)))


def directions(k, dim):
    return np.linalg.qr(np.random.default_rng(1).normal(size=(dim, k)))[0]


@case
def worst_cell():
    problem = fr.Problem(lambda x: (8.2 - 0.6 * x[:, :1] - 0.8 * x[:, 1:]).min(axis=1), dim=1001)
    return problem, given_shared(lambda z: any_of(1000, N.sf((8.2 - 0.6 * z) / 0.8)))


@case
def worst_cell_times_a_factor():
    problem = fr.Problem(
        lambda x: np.exp(0.05 * x[:, 0]) * (1 + 0.06 * x[:, 1:]).max(axis=1),
        dim=257,
        fails_above=1.75,
    )
    return problem, given_shared(lambda z: any_of(256, N.sf((1.75 * np.exp(-0.05 * z) - 1) / 0.06)))


@case
def worst_curved_cell():
    def g(x):
        cells = x[:, 1:].reshape(len(x), 64, 6)
        return (80 - (cells**2).sum(axis=2)).min(axis=1) - 2 * x[:, 0]

    return fr.Problem(g, dim=385), given_shared(lambda z: any_of(64, stats.chi2.sf(80 - 2 * z, 6)))


@case
def worst_of_equally_correlated():
    inputs = [fr.LogNormal(log_mean=0, log_std=0.2)] * 40
    correlation = np.where(np.eye(40), 1, np.expm1(0.5 * 0.04) / np.expm1(0.04))
    problem = fr.Problem(
        lambda x: x.max(axis=1), inputs=inputs, correlation=correlation, fails_above=np.exp(1.56)
    )
    return problem, given_shared(lambda z: any_of(40, N.sf(7.8 * 2**0.5 - z)))


@case
def exponentials():
    problem = fr.Problem(
        lambda x: x.sum(axis=1), inputs=[fr.Exponential(mean=1e-9)] * 50, fails_above=122e-9
    )
    return problem, stats.gamma.sf(122, 50)


@case
def a_thousand_exponentials():
    problem = fr.Problem(
        lambda x: x.sum(axis=1), inputs=[fr.Exponential(mean=1)] * 1000, fails_above=1250
    )
    return problem, stats.gamma.sf(1250, 1000)


@case
def unlike_terms():
    means = np.linspace(1, 3, 100)
    inputs = [fr.Weibull(shape=2, scale=mean) for mean in means]
    problem = fr.Problem(lambda x: ((x / means) ** 2).mean(axis=1), inputs=inputs, fails_below=0.44)
    return problem, stats.gamma.cdf(44, 100)


@case
def heavy_tails():
    """Nearly always one term does it, with the others at their mean."""
    problem = fr.Problem(lambda x: np.exp(x).sum(axis=1), dim=20, fails_above=2400)
    return problem, 20 * N.sf(np.log(2400 - 19 * np.exp(0.5)))


@case
def a_norm_in_a_window():
    problem = fr.Problem(lambda x: np.linalg.norm(x, axis=1), dim=60, fails_between=(13.3, 13.4))
    return problem, stats.chi2.sf(13.3**2, 60) - stats.chi2.sf(13.4**2, 60)


@case
def a_sum_under_a_shared_factor():
    problem = fr.Problem(
        lambda x: np.exp(0.1 * x[:, 0]) * (x[:, 1:] ** 2).sum(axis=1), dim=31, fails_above=150
    )
    return problem, given_shared(lambda z: stats.chi2.sf(150 * np.exp(-0.1 * z), 30))


@case
def terms_with_a_shared_shift():
    problem = fr.Problem(
        lambda x: ((x[:, 1:] + 0.3 * x[:, :1]) ** 2).sum(axis=1), dim=31, fails_above=215
    )
    return problem, given_shared(lambda z: stats.ncx2.sf(215, 30, 2.7 * z * z + 1e-9))


@case
def a_quadratic_form():
    mixing = directions(30, 80) @ np.random.default_rng(2).normal(size=(30, 30))
    inverse = np.linalg.inv(mixing.T @ mixing)
    problem = fr.Problem(
        lambda x: ((x @ mixing) @ inverse * (x @ mixing)).sum(axis=1), dim=80, fails_above=125
    )
    return problem, stats.chi2.sf(125, 30)


@case
def three_directions():
    a, b, c = directions(3, 500).T
    problem = fr.Problem(lambda x: 7.6 - x @ a - 0.05 * ((x @ b) ** 2 + (x @ c) ** 2), dim=500)
    return problem, integrate.quad(
        lambda s: stats.chi2.pdf(s, 2) * N.sf(7.6 - 0.05 * s), 0, 400, epsabs=0
    )[0]


@case
def six_directions():
    mixing = directions(6, 300)

    def g(x):
        z = x @ mixing
        return 8.5 - z[:, 0] - np.sqrt(1 + (z[:, 1:] ** 2).sum(axis=1)) / 3

    density = stats.chi2(5).pdf
    return fr.Problem(g, dim=300), integrate.quad(
        lambda s: density(s) * N.sf(8.5 - (1 + s) ** 0.5 / 3), 0, 300, epsabs=0
    )[0]


@case
def parallel_and_correlated():
    correlation = np.where(np.eye(15), 1, 0.5)
    problem = fr.Problem(
        lambda x: x,
        inputs=[fr.Normal()] * 15,
        correlation=correlation,
        fails_above=4.5,
        system="parallel",
    )
    return problem, given_shared(lambda z: N.sf(4.5 * 2**0.5 - z) ** 15)


@case
def parallel_in_two_correlated_blocks():
    correlation = np.kron(np.eye(2), np.where(np.eye(14), 1, 0.5))
    inputs = {"inputs": [fr.Normal()] * 28, "correlation": correlation}
    problem = fr.Problem(lambda x: x, fails_above=2.7, system="parallel", **inputs)
    return problem, given_shared(lambda z: N.sf(2.7 * 2**0.5 - z) ** 14) ** 2


@case
def parallel_under_one_load():
    inputs = [fr.Gumbel(mean=50, std=2.8)] + [fr.LogNormal(mean=100, std=10)] * 20
    problem = fr.Problem(lambda x: x[:, 1:] - x[:, :1], inputs=inputs, system="parallel")
    strength = inputs[1]
    loads = inputs[0].from_normal
    return problem, given_shared(
        lambda z: N.cdf(np.log(loads(z)), strength.log_mean, strength.log_std) ** 20
    )


@case
def parallel_and_independent():
    problem = fr.Problem(lambda x: 1.5 - x[:, ::2] - 0.5 * x[:, 1::2], dim=24, system="parallel")
    return problem, N.sf(1.5 / 1.25**0.5) ** 12


@case
def eight_of_thirty():
    problem = fr.Problem(lambda x: (x > 2.6).sum(axis=1), dim=30, fails_above=8)
    return problem, stats.binom.sf(7, 30, N.sf(2.6))


@case
def at_least_eight_of_thirty():
    outputs = {f"y{i}": f"2.6 - x{i}" for i in range(1, 31)}
    problem = fr.Problem(outputs, system=f"at_least(8, {', '.join(outputs)})")
    return problem, stats.binom.sf(7, 30, N.sf(2.6))


@case
def a_median():
    problem = fr.Problem(lambda x: np.median(x, axis=1), dim=15, fails_above=2.4)
    return problem, stats.binom.sf(7, 15, N.sf(2.4))


@case
def product_of_lognormals():
    inputs = [fr.LogNormal(log_mean=1, log_std=0.1)] * 25
    problem = fr.Problem(
        lambda x: x[:, :15].prod(axis=1) / x[:, 15:].prod(axis=1),
        inputs=inputs,
        fails_above=np.exp(8.7),
    )
    return problem, N.sf(7.4)


@case
def product_of_uniforms():
    problem = fr.Problem(
        lambda x: x.prod(axis=1), inputs=[fr.Uniform(low=0, high=1)] * 12, fails_below=np.exp(-56)
    )
    return problem, stats.gamma.sf(56, 12)


@case
def ratio_of_sums():
    problem = fr.Problem(
        lambda x: (x[:, :10] ** 2).mean(axis=1) / (x[:, 10:] ** 2).mean(axis=1),
        dim=50,
        fails_above=21,
    )
    return problem, stats.f.sf(21, 10, 40)


@case
def students_t():
    problem = fr.Problem(
        lambda x: x[:, 0] / np.sqrt((x[:, 1:] ** 2).mean(axis=1)), dim=31, fails_above=12.5
    )
    return problem, stats.t.sf(12.5, 30)


@case
def ratio_of_normals():
    inputs = {"a": fr.Normal(mean=2e-6, std=1e-7), "b": fr.Normal(mean=4e3, std=300)}
    problem = fr.Problem("a / b", inputs=inputs, fails_above=1.2e-9)
    return problem, N.sf((1.2e-9 * 4e3 - 2e-6) / np.hypot(1e-7, 1.2e-9 * 300))


@case
def a_thin_window():
    return fr.Problem("x1 + x2", fails_between=(8, 8.0001)), special.erfc(4) / 2 - special.erfc(
        4.00005
    ) / 2
