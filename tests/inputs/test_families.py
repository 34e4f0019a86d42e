"""The families without a closed form, those made from data, and their tables in a graph."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import fastrare as fr
from fastrare.backends.cpu import Kernel
from fastrare.graph.nodes import Graph
from fastrare.inputs.from_scipy import convert

U = np.linspace(-9, 9, 1441)


def quantiles(frozen, u):
    return np.where(u > 0, frozen.isf(ndtr(-u)), frozen.ppf(ndtr(u)))


def in_a_graph(distribution, u):
    graph = Graph()
    return Kernel(graph, [distribution.expression(graph.input(0))])(u[:, None])[:, 0]


@pytest.mark.parametrize(
    ("own", "frozen"),
    [
        (fr.Beta(a=2, b=5, low=1, high=3), stats.beta(2, 5, 1, 2)),
        (fr.Beta(a=0.5, b=0.7), stats.beta(0.5, 0.7)),
        (fr.Beta(a=300, b=40), stats.beta(300, 40)),
        (fr.Gamma(shape=0.3, rate=4e9), stats.gamma(0.3, scale=0.25e-9)),
        (fr.Gamma(shape=2500, scale=2, loc=-7), stats.gamma(2500, -7, 2)),
        (fr.StudentT(df=2.5, loc=1, scale=3), stats.t(2.5, 1, 3)),
        (fr.StudentT(df=40), stats.t(40)),
        (fr.Frechet(shape=4, scale=2, loc=1), stats.invweibull(4, 1, 2)),
        (fr.Rayleigh(scale=3), stats.rayleigh(scale=3)),
        (fr.Triangular(low=1, mode=2, high=5), stats.triang(0.25, 1, 4)),
        (fr.Triangular(low=1, mode=1, high=5), stats.triang(0, 1, 4)),
        (fr.Triangular(low=1, mode=5, high=5), stats.triang(1, 1, 4)),
    ],
    ids=lambda each: type(each).__name__,
)
def test_a_family_has_scipys_quantiles_and_its_graph_has_its_own(own, frozen):
    middle = np.linspace(-6, 6, 97)
    np.testing.assert_allclose(own.from_normal(middle), quantiles(frozen, middle), 1e-9, 1e-14)
    np.testing.assert_allclose(
        in_a_graph(own, U), own.from_normal(U), 1e-10, 1e-10 * (frozen.support()[0] < 0)
    )


@pytest.mark.parametrize(
    "own",
    [
        fr.Beta(mean=12, std=2, low=5, high=30),
        fr.Gamma(mean=12, std=2, loc=3),
        fr.Frechet(mean=12, std=2),
        fr.StudentT(df=9, mean=12, std=2),
    ],
    ids=repr,
)
def test_a_family_has_the_mean_and_std_that_it_was_given(own):
    weights = stats.norm.pdf(U) / stats.norm.pdf(U).sum()
    x = own.from_normal(U)
    assert (weights @ x, np.sqrt(weights @ (x - 12) ** 2)) == pytest.approx((12, 2), rel=1e-6)


@pytest.mark.parametrize(
    "frozen",
    [
        stats.genextreme(-0.1, 30, 4),
        stats.genextreme(0.2),
        stats.chi2(3),
        stats.logistic(5e-9, 1e-10),
        stats.laplace(),
        stats.pareto(3),
        stats.loguniform(1e-3, 10),
        stats.skewnorm(3),
        stats.trapezoid(0.2, 0.7),
    ],
    ids=lambda frozen: frozen.dist.name,
)
def test_scipys_families_have_a_table_to_nine_sigma(frozen):
    own = convert("x", frozen)
    floor = 1e-10 * frozen.std() * (frozen.support()[0] < 0)
    np.testing.assert_allclose(in_a_graph(own, U), own.from_normal(U), 1e-10, floor)


def test_a_table_counts_what_scipy_counts():
    inputs = {"a": stats.gamma(3), "b": stats.beta(2, 3), "c": stats.genextreme(-0.1)}
    traced, plain = (
        fr.golden(fr.Problem("12 - a - 4 * b - c", inputs=inputs, trace=trace), 50_000, rng=1)
        for trace in (True, False)
    )
    assert "not traced" not in traced.backend
    assert traced.hits == plain.hits > 100


@pytest.mark.parametrize(
    "yearly", [fr.Gumbel(loc=10, scale=2), stats.gamma(4)], ids=lambda each: type(each).__name__
)
def test_the_maximum_of_fifty_years(yearly):
    frozen = yearly if hasattr(yearly, "sf") else stats.gumbel_r(10, 2)
    worst, u = fr.Maximum(yearly, 50), np.linspace(-7, 8, 31)
    for x in worst.from_normal(u), in_a_graph(worst, u):
        np.testing.assert_allclose(50 * np.log1p(-frozen.sf(x)), stats.norm.logcdf(u), 1e-8)


def test_empirical_values_have_numpys_quantiles():
    data = np.random.default_rng(0).gamma(2, size=60).round(1)
    for x in fr.Empirical(data).from_normal(U), in_a_graph(fr.Empirical(list(data)), U):
        np.testing.assert_allclose(x, np.quantile(data, ndtr(U)), 1e-12)


@pytest.mark.parametrize(
    ("limit", "codes"), [(1.0, []), (3.1, ["beyond-data"]), (9, ["no-failures", "beyond-data"])]
)
def test_failures_at_the_end_of_the_data_warn(limit, codes):
    data = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    problem = fr.Problem(
        "x + 0.01 * y", inputs={"x": fr.Empirical(data), "y": fr.Normal()}, fails_above=limit
    )
    assert [warning.code for warning in fr.golden(problem, 1e5, rng=1).warnings] == codes


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fr.Beta(mean=0.5, std=0.6), "std .* must be below 0.5"),
        (lambda: fr.Beta(mean=5, std=1), "between low"),
        (lambda: fr.Gamma(shape=2), "takes shape and scale"),
        (lambda: fr.Triangular(low=0, mode=2, high=1), "mode"),
        (lambda: fr.StudentT(df=2, mean=0, std=1), "no std"),
        (lambda: fr.Empirical([1, np.nan]), "number 2 is nan"),
        (lambda: fr.Empirical([3, 3]), "two different"),
        (lambda: fr.Empirical("data.csv"), "must be numbers"),
        (lambda: fr.Maximum(3.0, 50), "takes a distribution"),
    ],
)
def test_impossible_parameters_are_named(make, words):
    with pytest.raises(fr.InputError, match=words):
        make()


def test_a_proof_at_the_end_of_the_data_warns():
    problem = fr.Problem("9.5 - x", inputs={"x": fr.Empirical(range(10))})
    assert "beyond-data" in [warning.code for warning in fr.certify(problem).warnings]


@pytest.mark.parametrize(
    ("variable", "quantile"),
    [
        (stats.truncate(stats.Normal(), lb=0), stats.halfnorm()),
        (abs(stats.Normal()), stats.halfnorm()),
        (stats.exp(stats.Normal()), stats.lognorm(1)),
        *(
            [(stats.Binomial(n=9, p=0.3), stats.binom(9, 0.3))]
            if hasattr(stats, "Binomial")
            else []
        ),
    ],
)
def test_scipys_transformed_variables(variable, quantile):
    u = np.linspace(-4, 5, 19) + 0.1
    assert convert("x", variable).from_normal(u) == pytest.approx(quantiles(quantile, u), rel=1e-6)


@pytest.mark.parametrize("place", [0, 50, 99])
def test_a_nearly_empty_bin_keeps_its_probability(place):
    counts = np.random.default_rng(0).integers(0, 50, 100).astype(float)
    counts[place] = 0
    counts[place] = 1e-10 * counts.sum()
    histogram = stats.rv_histogram((counts, np.arange(101.0)), density=False)
    band = (place + 0.25, place + 0.75)
    low, high = fr.certify(fr.Problem("x", inputs={"x": histogram}, fails_between=band)).interval
    assert 0.49e-10 < low <= 0.5e-10 * (1 + 1e-5) and 0.5e-10 * (1 - 1e-5) <= high < 0.51e-10
