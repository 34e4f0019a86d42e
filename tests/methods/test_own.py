import numpy as np
import pytest
from scipy.stats import norm

import fastrare as fr

PLANE = fr.Problem("4 - x1", reference=norm.sf(4))


def shifted(margin, dim, budget, rng):
    u = rng.standard_normal((budget, dim)) + 4
    terms = (margin(u) <= 0) * np.exp(8 - 4 * u[:, 0])
    error = 1.96 * terms.std() / budget**0.5
    return terms.mean(), (terms.mean() - error, terms.mean() + error)


def test_a_function_is_compared_like_any_method():
    (score,) = fr.compare(PLANE, [shifted], budget=4000, runs=40, rng=0)
    assert (score.method, score.calls) == ("shifted", 4000)
    assert score.nrmse == pytest.approx(0.0336, rel=0.45)  # from the weights' variance, ± 4 errors


def test_with_no_interval_it_is_an_approximation():
    result = fr.estimate(PLANE, 100, lambda *args: shifted(*args)[0], rng=0)
    assert (result.kind, result.interval) == ("approximation", None)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda margin, dim, n, rng: margin(np.zeros((n + 1, dim))), "101 calls"),
        (lambda margin, dim, n, rng: margin(np.zeros((5, 3))), r"takes \(n, 1\) points"),
        (lambda margin, dim, n, rng: margin(np.zeros((5, 1))), "must return a probability"),
        (lambda margin, dim, n, rng: (margin([0])[0] / 8, (0.6, 0.7)), "inside that interval"),
        (lambda margin, dim, n, rng: 0.1, "without calling"),
    ],
)
def test_a_function_that_breaks_the_rules_is_told_which(method, message):
    with pytest.raises(fr.InputError, match=message):
        fr.estimate(PLANE, 100, method)
