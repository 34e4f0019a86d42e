"""Discrete inputs, in a graph and against SciPy."""

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from tests.checks import assert_count

LISTED = stats.rv_discrete(values=([0.1, 0.2, 7.5], [0.7, 0.3 - 1e-13, 1e-13]))
FAMILIES = {
    "poisson": stats.poisson(3.3),
    "a large poisson": stats.poisson(1e5),
    "shifted": stats.binom(40, 0.3, loc=0.5),
    "bernoulli": stats.bernoulli(0.5),
    "both ways": stats.skellam(3, 5),
    "geometric": stats.geom(0.2),
    "listed": LISTED(),
    "new style": stats.Binomial(n=12, p=0.1),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_its_values_are_scipys_and_its_count_is_plain_pythons(name):
    frozen = FAMILIES[name]
    u = np.r_[0, np.random.default_rng(0).uniform(-5, 5, 2000)]
    expected = getattr(frozen, "ppf", None) or frozen.icdf
    inputs = {"k": frozen, "z": fr.Normal()}
    values = fr.Problem("k", inputs=inputs)._inputs.physical(np.c_[u, u])[:, 0]
    assert np.array_equal(values, expected(stats.norm.cdf(u)))
    limit = 0.1 * float(expected(0.9))  # on which a plateau lies
    traced, plain = (
        fr.golden(
            fr.Problem("k / 10 + (z > 3)", inputs=inputs, fails_above=limit, trace=on), 2e5, rng=0
        )
        for on in (True, False)
    )
    assert "not traced" not in traced.backend and traced.hits == plain.hits


def test_far_tails_are_sieved():
    counts = fr.Problem(lambda x: x.sum(axis=1), inputs=[stats.poisson(0.5)] * 20, fails_above=40)
    assert_count(fr.golden(counts, 1e15, rng=0), stats.poisson.sf(39, 10))
    assert_count(fr.golden(fr.Problem("5 - k", inputs={"k": LISTED()}), 1e16, rng=0), 1e-13)


def test_a_tail_with_too_many_values_is_not_traced():
    result = fr.golden(fr.Problem("3000 - k", inputs={"k": stats.geom(1e-3)}), 1e5, rng=0)
    assert "a graph cannot hold input 'k'" in result.backend
    assert_count(result, stats.geom.sf(2999, 1e-3))
