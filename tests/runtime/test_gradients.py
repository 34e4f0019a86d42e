import math

import numpy as np
import pytest
import torch

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.runtime.evaluator import Evaluator, OverBudget
from fastrare.runtime.gradients import Gradients
from tests.checks import codes
from tests.random_graphs import random_function

POINTS = np.random.default_rng(0).standard_normal((20, 3))


def gradients(problem, points=POINTS):
    evaluator = Evaluator(LimitState(problem), 10**6)
    evaluator.margin(POINTS)
    return evaluator, Gradients(evaluator).of_margin(points)[1]


@pytest.mark.parametrize("seed", range(30))
def test_the_graphs_gradient_on_random_functions(seed):
    g = random_function(seed, 3, size=15)
    evaluator, found = gradients(fr.Problem(g, dim=3))
    wanted = np.column_stack([(g(POINTS + h) - g(POINTS - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    np.testing.assert_allclose(found, wanted, rtol=1e-5, atol=1e-6)
    assert (evaluator.calls, evaluator.gradient_calls) == (40, 20)


def test_a_branch_not_taken_leaks_no_nan():
    _, found = gradients(fr.Problem("x1 + where(x1 > 0, sqrt(x1), 0)", dim=3))
    np.testing.assert_allclose(found[POINTS[:, 0] < 0, 0], 1)


OPTIONS = {
    "inputs": {
        "a": fr.LogNormal(mean=2, std=1),
        "c": 3,
        "b": fr.Gumbel(loc=0, scale=1),
        "d": fr.Normal(),
    },
    "correlation": {("a", "b"): 0.4},
    "fails_above": [9, 4e3],
}


def two_outputs(a, c, b, d):
    return a * b + c, 1e3 * d * a


def jacobian(a, c, b, d):
    zero = 0 * a
    return np.array([[b, zero + 1, a, zero], [1e3 * d, zero, zero, 1e3 * a]]).T.swapaxes(-1, -2)


@pytest.mark.parametrize(
    ("g", "options", "source", "calls", "counted"),
    [
        (two_outputs, {"trace": False, "gradient": jacobian}, "the given function", 40, 20),
        (two_outputs, {"vectorized": False, "gradient": jacobian}, "the given function", 40, 20),
        (lambda a, c, b, d: torch.stack(two_outputs(a, c, b, d), dim=1), {}, "torch", 41, 20),
    ],
)
def test_every_source_agrees_with_the_graph(g, options, source, calls, counted):
    evaluator, found = gradients(fr.Problem(g, **OPTIONS, **options))
    np.testing.assert_allclose(found, gradients(fr.Problem(two_outputs, **OPTIONS))[1], atol=1e-3)
    assert (Gradients(evaluator).source, evaluator.calls) == (source, calls)
    assert evaluator.gradient_calls == counted


def test_a_wrong_gradient_shape_is_named():
    with pytest.raises(fr.ModelError, match=r"gradient returned shape \(20, 2\), not \(20, 3\)"):
        gradients(fr.Problem("x1", dim=3, gradient=lambda x: x[:, :2]))


def test_the_evaluator_refuses_to_pass_the_budget():
    evaluator = Evaluator(LimitState(fr.Problem(pytest.fail, dim=3, trace=False)), 19)
    with pytest.raises(OverBudget):
        evaluator.margin(POINTS)


def test_an_exception_at_a_point_is_a_failed_run():
    problem = fr.Problem(lambda x: math.sqrt(x[0] + 1), dim=1, vectorized=False, trace=False)
    with pytest.raises(fr.ModelError, match="math domain error"):
        fr.estimate(problem, 1000, "mc", rng=0)
    result = fr.estimate(problem, 1000, "mc", rng=0, on_failure="bounds")
    assert codes(result) == ["failed-runs"]
    assert result.interval[0] == 0 and result.details["failed_runs"] == result.hits > 100
