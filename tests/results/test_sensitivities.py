import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import log_ndtr, ndtr

import fastrare as fr

R, S = fr.Normal(mean=200, std=15), fr.Normal(mean=100, std=12)


def margin(inputs, **settings):
    return fr.Problem(lambda R, S: R - S, inputs=inputs, trace=False, **settings)


def stored(problem, budget=3000, method="auto"):
    return fr.Result.from_json(fr.estimate(problem, budget, method, rng=0).to_json())


def slope(function, at):
    return (function(at * 1.0001) - function(at * 0.9999)) / (at * 0.0002)


@pytest.mark.parametrize("rho", [0, 0.4])
def test_normal_inputs(rho):
    def log_p(mean=200, std=12):
        return log_ndtr((100 - mean) / np.sqrt(15**2 + std**2 - 2 * rho * 15 * std))

    found = stored(margin({"R": R, "S": S}, correlation={("R", "S"): rho})).sensitivities
    assert found["R"]["mean"][0] == pytest.approx(slope(lambda m: log_p(mean=m), 200), rel=0.05)
    assert found["S"]["std"][0] == pytest.approx(slope(lambda s: log_p(std=s), 12), rel=0.05)


def gumbel(mean, std):
    return stats.gumbel_r(mean - np.euler_gamma * (scale := std * 6**0.5 / np.pi), scale)


def uniform(mean, std):
    return stats.uniform(mean - 3**0.5 * std, 12**0.5 * std)


def triangular(mean, std):
    return stats.triang(0.5, mean - 6**0.5 * std, 24**0.5 * std)


@pytest.mark.parametrize(
    ("own", "scipys"),
    [
        (fr.Gumbel(mean=100, std=8), gumbel),
        (fr.Uniform(mean=100, std=8), uniform),
        (fr.Triangular(low=100 - 6**0.5 * 8, mode=100, high=100 + 6**0.5 * 8), triangular),
    ],
    ids=["gumbel", "uniform", "triangular"],
)
def test_other_loads(own, scipys):
    def log_p(mean=100, std=8):
        load = scipys(mean, std)
        ends = load.ppf(1e-12), load.isf(1e-14)
        found = integrate.quad(lambda s: load.pdf(s) * ndtr((s - 200) / 15), *ends, epsabs=0)
        return np.log(found[0])

    found = stored(margin({"R": R, "S": own})).sensitivities["S"]
    exact = {"mean": slope(lambda m: log_p(mean=m), 100), "std": slope(lambda s: log_p(std=s), 8)}
    for moment, (value, error) in found.items():
        assert value == pytest.approx(exact[moment], rel=0.05)
        assert abs(value - exact[moment]) < 4 * error + 1e-3 * abs(value)


def test_a_hundred_inputs():
    weights = 0.8 ** np.arange(100) * 0.6
    problem = fr.Problem(lambda x: 4.5 - x @ weights, dim=100, trace=False)
    value, _ = stored(problem).sensitivities["x1"]["mean"]
    assert value == pytest.approx(0.6 * stats.norm.pdf(4.5) / ndtr(-4.5), rel=0.05)


@pytest.fixture(scope="module")
def result():
    return stored(margin({"R": R, "S": S}))


@pytest.mark.parametrize(("mean", "std"), [(105, 12), (100, 14), (96, 11)])
def test_reweighting(result, mean, std):
    other = result.reweighted({"S": fr.Normal(mean=mean, std=std)})
    assert other.probability == pytest.approx(ndtr((mean - 200) / np.hypot(15, std)), rel=0.05)
    assert other.warnings == []


def test_reweighting_too_far_warns(result):
    other = result.reweighted({"S": fr.Normal(mean=100, std=60)})
    assert [warning.code for warning in other.warnings] == ["unsupported"]


def test_a_name_that_is_no_input(result):
    with pytest.raises(fr.InputError, match="no sensitivity to 'W'"):
        result.sensitivities["W"]
