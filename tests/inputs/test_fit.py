import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

import fastrare as fr
from fastrare.inputs.fitting import FAMILIES, Fit, Predictive
from fastrare.inputs.specimens import Specimens

VALUES = np.random.default_rng(0).lognormal(5.5, 0.1, 15)
# EN 1990, tables D1 and D2: n, then k for the 5% and the 0.1% fractile, with the CoV known and not.
ANNEX_D = [(5, 1.80, 2.33, 3.37, 7.85), (10, 1.72, 1.92, 3.23, 4.51), (20, 1.68, 1.76, 3.16, 3.64)]


@pytest.mark.parametrize(("n", "known", "unknown", "design_known", "design_unknown"), ANNEX_D)
def test_it_agrees_with_annex_d(n, known, unknown, design_known, design_unknown):
    values = np.resize(VALUES, n)
    for family, scale, cov in (
        ("normal", np.array, 0.1),
        ("lognormal", np.log, np.expm1(0.01) ** 0.5),
    ):
        y = scale(values)
        own = (y.mean() - scale(fr.fit(values, family).ppf([0.05, 0.001]))) / y.std(ddof=1)
        assert own == pytest.approx([unknown, design_unknown], rel=0.01)
        std = 0.1 * (y.mean() if family == "normal" else 1)
        own = (y.mean() - scale(fr.fit(values, family, cov=cov).ppf([0.05, 0.001]))) / std
        assert own == pytest.approx([known, design_known], rel=0.01)


@pytest.mark.parametrize("n", [3, 15, 2000])
def test_the_grid_gives_students_t_far_into_its_tails(n):
    own = Fit(Specimens.of(np.random.default_rng(n).normal(size=n)), "normal")
    summed, scores = (
        Predictive("normal", own.location, own.scale, own._table()),
        np.array([-7, -5, -1, 2, 5.0]),
    )
    np.testing.assert_allclose(
        summed.from_normal(scores), own.predictive.from_normal(scores), rtol=2e-3
    )


def test_a_predictive_quantile_is_passed_with_its_probability_where_the_best_fit_is_not():
    truth, count = stats.weibull_min(8), 60
    samples = truth.rvs((count, 6), np.random.default_rng(0))
    passed = {
        p: [truth.cdf(fr.fit(x, "weibull", predictive=p).ppf(0.05)) for x in samples]
        for p in (True, False)
    }
    error = 3 * np.std(passed[True]) / count**0.5
    assert (
        np.mean(passed[True]) == pytest.approx(0.05, abs=error)
        and np.mean(passed[False]) > 0.05 + error
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_found_again_from_censored_values(family):
    truth = FAMILIES[family].best(1.0, 0.3)
    values = truth.from_normal(np.random.default_rng(0).normal(size=1000))
    top, shares = truth.ppf(0.8), np.array([0.1, 0.5, 0.9])
    found = fr.fit(np.minimum(values, top), family, censored=values > top)
    assert truth.cdf(found.ppf(shares)) == pytest.approx(shares, abs=4 * 0.5 / 1000**0.5)
    traced = fr.golden(
        fr.Problem("x", inputs={"x": found}, fails_below=found.ppf(0.1)), 10**5, rng=0
    )
    assert (
        traced.probability == pytest.approx(0.1, rel=4 * traced.cov)
        and "not traced" not in traced.backend
    )


def test_the_three_ways_to_say_censored_agree_with_scipy():
    data = stats.CensoredData(VALUES[2:], right=VALUES[:2])
    shape, _, scale = stats.weibull_min.fit(data, 10, floc=0, scale=250)
    ways = [
        (data, None),
        (VALUES, np.arange(15) < 2),
        ([f">{x}" for x in VALUES[:2]] + [*VALUES[2:]], None),
    ]
    for values, censored in ways:
        found = fr.fit(values, "weibull", censored=censored, predictive=False)
        assert (found.shape, found.scale) == pytest.approx((shape, scale), rel=1e-3)


def test_families_are_ranked_and_compared_on_a_problem(tmp_path):
    fits = fr.fit(
        stats.weibull_min(8, scale=300).rvs(400, np.random.default_rng(0)), predictive=False
    )
    assert next(iter(fits)) == "weibull" and fits.best is fits["weibull"]
    rows = fits.compare(fr.Problem("R - 100", inputs={"R": fr.Normal()}), "R", 200, method="form")
    assert [row["probability"] for row in rows[:3]] == pytest.approx(
        [fits[row["family"]].cdf(100) for row in rows[:3]], rel=0.01
    )
    fits.report(tmp_path / "a.html")
    assert "<td>gumbel_min</td>" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("values", "family", "message"),
    [
        ([1, 2, np.nan], "normal", "Value number 3"),
        ([1, 1, ">2"], "normal", "two different values"),
        ([-1, 2, 3], "lognormal", "positive values only"),
        ([1, 2, 3], "lognorm", "Did you mean 'lognormal'"),
    ],
)
def test_what_cannot_be_fitted_is_named(values, family, message):
    with pytest.raises(fr.InputError, match=message):
        fr.fit(values, family)


@pytest.mark.parametrize(
    "family",
    [fr.Normal, fr.LogNormal, fr.Uniform, fr.Gumbel, fr.Weibull, fr.Frechet, fr.Gamma, fr.Beta],
)
def test_cov_stands_for_std_and_the_quantiles_invert_the_tails(family):
    own, shares = family(mean=0.4, cov=0.25), np.array([1e-9, 0.3, 0.9])
    assert own.ppf(0.3) == pytest.approx(family(mean=0.4, std=0.1).ppf(0.3))
    np.testing.assert_allclose(
        [own.cdf(own.ppf(shares)), own.sf(own.isf(shares))], [shares] * 2, rtol=1e-6
    )
    assert (own.cdf(-1e99), own.sf(np.inf)) == (0, 0)
    with pytest.raises(fr.InputError, match="in place of std"):
        family(mean=0.4, std=0.1, cov=0.25)


def test_a_tail_probability_far_out():
    assert fr.Normal(mean=1, std=2).sf(41) == pytest.approx(ndtr(-20), rel=1e-9)


def branching(T):
    return 10 - T / 50 if T < 100 else 8.0


@pytest.mark.parametrize(
    "mean",
    [
        {"of": "T", "at": [-100, 100], "values": [12, 8]},
        lambda T: np.interp(T, [-100, 100], [12, 8]),
        branching,
    ],
)
@pytest.mark.parametrize("temperature", [50.0, fr.Uniform(low=0, high=200)])
def test_a_parameter_from_a_table_or_a_function(mean, temperature):
    found, wanted = (
        fr.golden(
            fr.Problem("R - 7", inputs={"T": temperature, "R": fr.Normal(mean=own, cov=0.1)}),
            2000,
            rng=0,
        )
        for own in (mean, "max(10 - T / 50, 8)")
    )
    assert found.hits == wanted.hits > 10


def covariance(problem):
    factor = problem._inputs.physical(np.eye(problem.dim)) - problem._inputs.physical(
        np.zeros((1, problem.dim))
    )
    return factor.T @ factor


@pytest.mark.parametrize(("kernel", "order"), [("matern32", 1.5), ("matern52", 2.5)])
def test_matern_fields_that_are_correlated_with_each_other(kernel, order):
    from scipy.special import gamma, kv

    points = np.array([0, 0.4, 1.5])
    field = fr.RandomField(fr.Normal(), points, correlation_length=2, kernel=kernel)
    r = np.abs(points - points[:, None]) / 2 * (2 * order) ** 0.5 + 1e-9
    along = 2 ** (1 - order) / gamma(order) * r**order * kv(order, r)
    inputs = {"E": field, "f": field, "S": fr.Normal()}
    problem = fr.Problem("E_1", inputs=inputs, correlation={("E", "f"): 0.6}).replace({"S": 1.0})
    np.testing.assert_allclose(
        covariance(problem)[:6, :6], np.kron([[1, 0.6], [0.6, 1]], along), atol=1e-6
    )


def test_a_field_given_measurements_is_that_of_kriging():
    points, measured = np.array([0, 1, 2.5]), [(1, 14.0), (2, 9.0, 0.5)]
    field = fr.RandomField(
        fr.Normal(mean=10, std=2), points, correlation_length=2, measured=measured
    )
    problem, places = fr.Problem("E_1", inputs={"E": field}), np.r_[points, 1, 2]
    prior = 4 * np.exp(-np.abs(places - places[:, None]) / 2)
    gain = prior[:3, 3:] @ np.linalg.inv(prior[3:, 3:] + np.diag([0, 0.25]))
    np.testing.assert_allclose(
        problem._inputs.physical(np.zeros((1, 3)))[0], 10 + gain @ [4, -1], atol=1e-6
    )
    np.testing.assert_allclose(covariance(problem), prior[:3, :3] - gain @ prior[3:, :3], atol=1e-6)


@pytest.mark.usefixtures("hasty_learning")
@pytest.mark.parametrize(
    ("method", "budget", "trace"),
    [
        ("auto", 100, False),
        ("form", 100, False),
        ("subset", 10**5, True),
        ("cross-entropy", 10**4, False),
    ],
)
def test_design_values_partial_factors_and_the_shortfall(method, budget, trace):
    inputs = {"R": fr.Normal(mean=200, std=20), "S": fr.Normal(mean=100, std=15)}
    found = fr.estimate(fr.Problem("R - S", inputs=inputs, trace=trace), budget, method, rng=0)
    found = fr.Result.from_json(found.to_json())
    assert found.design_values == pytest.approx({"R": 136, "S": 136}, rel=0.02)
    assert found.partial_factors({"S": 100}) == pytest.approx(
        {"R": 167.1 / 136, "S": 1.36}, rel=0.02
    )
    if method != "form":
        assert found.expected_shortfall() == pytest.approx(
            100 - 25 * stats.norm.pdf(4) / ndtr(-4), rel=0.15
        )
