"""Parameters that are formulas, random fields, and `Problem.replace`."""

import pickle

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from fastrare.inputs.joint import JointInputs

U = np.random.default_rng(0).standard_normal((40, 2))


def test_mismatch_shrinks_with_the_area():
    problem = fr.Problem("0.1 - v", inputs={"v": fr.Normal(std="0.02 / sqrt(W)"), "W": 1.0})
    for width in 1.0, 1.44:
        found = fr.estimate(problem.replace({"W": width}), method="form")
        assert found.sigma == pytest.approx(5 * width**0.5)


@pytest.mark.parametrize(
    ("child", "frozen"),
    [
        (fr.Normal(mean="a", std="0.1 * a"), lambda a: stats.norm(a, 0.1 * a)),
        (fr.LogNormal(mean="a", std="a"), lambda a: stats.lognorm(np.log(2) ** 0.5, 0, a / 2**0.5)),
        (fr.Uniform(low=0, high="a"), lambda a: stats.uniform(0, a)),
        (fr.Weibull(shape="a", scale=2), lambda a: stats.weibull_min(a, 0, 2)),
        (fr.Triangular(low=0, mode="a", high="4 * a"), lambda a: stats.triang(0.25, 0, 4 * a)),
        (fr.Gamma(shape=3, scale="a"), lambda a: stats.gamma(3, 0, a)),
        (fr.Gamma(shape="a", scale=3), lambda a: stats.gamma(a, 0, 3)),
        (fr.TruncatedNormal(loc="a", low=0), lambda a: stats.truncnorm(-a, np.inf, a)),
        (fr.Maximum(fr.Gumbel(loc="a", scale=1), "a"), lambda a: stats.gumbel_r(a + np.log(a))),
    ],
    ids=lambda value: "" if callable(value) else repr(value),
)
def test_a_parameter_follows_an_earlier_input(child, frozen):
    inputs = JointInputs({"a": fr.LogNormal(mean=3, std=1), "b": child}, None, None)
    x = inputs.physical(U)
    np.testing.assert_allclose(x[:, 1], frozen(x[:, 0]).ppf(stats.norm.cdf(U[:, 1])), 1e-9)
    u, outside = pickle.loads(pickle.dumps(inputs)).normal(x[:3])
    np.testing.assert_allclose(u, U[:3], atol=1e-7)
    assert not outside.any()


def test_a_hierarchy_is_traced_and_a_given_gradient_follows_it():
    inputs = {"m": fr.Normal(std=3), "x": fr.Normal(mean="m", std=4)}
    traced = fr.estimate(fr.Problem("25 - x", inputs=inputs), method="form")
    slopes = {"trace": False, "gradient": lambda x: np.tile([0.0, -1.0], (len(x), 1))}
    given = fr.estimate(fr.Problem("25 - x", inputs=inputs, **slopes), method="form")
    assert "not traced" not in traced.backend
    assert (traced.sigma, given.sigma) == pytest.approx((5, 5), abs=1e-4)


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"x": fr.Normal(mean="w"), "W": 1.0}, "input 'x'.*Did you mean 'W'"),
        ({"x": fr.Normal(mean="y"), "y": fr.Normal()}, "must come before"),
        ({"x": fr.Normal(mean="x")}, "must come before"),
        ({"x": fr.Normal(std="W - 2"), "W": 1.0}, "input 'x'.*std must be positive"),
        ({"y": fr.Normal(mean=1), "x": fr.Normal(std="y")}, "'x' has no distribution at y=-"),
        ({"x": fr.Normal(std="__import__('os')")}, "Unknown function"),
    ],
)
def test_a_formula_that_cannot_hold_is_named(inputs, words):
    with pytest.raises(fr.InputError, match=words):
        fr.Problem("x", inputs=inputs)


def test_replace_keeps_the_rest_and_leaves_the_original():
    inputs = dict.fromkeys("abc", fr.Normal())
    matrix = [[1, 0.5, 0.2], [0.5, 1, 0], [0.2, 0, 1]]
    problem = fr.Problem(
        "a + b + c", inputs=inputs, correlation=matrix, fails_above=9, reference=1e-5
    )
    fixed = problem.replace({"c": 3.0})
    assert fr.estimate(fixed, method="form").sigma == pytest.approx(6 / 3**0.5)
    assert fr.estimate(fixed.replace(fails_above=6), method="form").sigma == pytest.approx(3**0.5)
    assert (problem.dim, fixed.dim, fixed.reference) == (3, 2, None)
    with pytest.raises(fr.InputError, match="Did you mean 'c'"):
        problem.replace({"C": 1})


@pytest.mark.parametrize("kernel", ["exponential", "gaussian"])
def test_a_field_has_its_kernels_correlation(kernel):
    points = np.random.default_rng(1).random((30, 2))
    field = fr.RandomField(
        fr.Normal(mean=5, std=2), points, correlation_length=(0.5, 2), kernel=kernel
    )
    problem = fr.Problem(lambda load, E: E.mean(axis=1) - load, inputs={"load": 1.0, "E": field})
    r = np.linalg.norm((points[:, None] - points) / (0.5, 2), axis=2)
    spread = 2 * np.exp(-r if kernel == "exponential" else -r * r).mean() ** 0.5
    found = fr.estimate(problem, method="form")
    assert found.sigma == pytest.approx(4 / spread, rel=1e-6)
    assert problem.input_names[:3] == ("load", "E_1", "E_2")
