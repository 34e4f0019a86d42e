"""`auto` on a traced g with calls to spare."""

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from tests.checks import FALSE_ALARM, codes, outcome
from tests.sieve.cases import CASES

N, Z = stats.norm, stats.t(7).isf(FALSE_ALARM / 2)  # an estimate has at least eight sets
PLANE = fr.Problem(lambda x: 7 - x.sum(axis=1) / 10, dim=100)
HARD = {
    "a jump that no level leads to": (
        fr.Problem(
            lambda x: np.minimum(
                7.3 - x.sum(axis=1) / 5, np.where(x[:, 3] - x[:, 4] > 9.7, -1.0, 9)
            ),
            dim=25,
        ),
        N.sf(7.3) + N.sf(9.7 / 2**0.5),
    ),
    "pass or fail": (fr.Problem("where(x1 + x2 > 9, -1, 1)", dim=6), N.sf(9 / 2**0.5)),
    "two outputs": (fr.Problem({"a": "7 - x1", "b": "1e-9 * (7.1 + x2)"}), N.sf(7) + N.sf(7.1)),
    **{name: CASES[name]() for name in ("heavy_tails", "a_quadratic_form", "ratio_of_sums")},
}


@pytest.mark.parametrize("name", HARD)
def test_it_meets_its_target_without_a_sieve(name):
    problem, probability = HARD[name]
    result = fr.estimate(problem, 1e8, target_cov=0.015, rng=0)
    assert result.cov <= 0.015 and not result.warnings and result.calls < 1e7
    assert abs(np.log(result.probability / probability)) < Z * result.cov


def test_with_no_budget_a_sieve_finds_what_no_sample_would():
    disc = fr.Problem("min(7 - x1, (x1 - 1.2)**2 + (x2 + 0.5)**2 - 1e-8)")
    result = fr.estimate(disc, target_cov=0.01, rng=0)
    probability = N.sf(7) + np.pi * 1e-8 * N.pdf(1.2) * N.pdf(0.5)
    assert abs(result.probability / probability - 1) < N.isf(FALSE_ALARM / 2) * 0.01
    assert "sieve" in result.notes[0]


def test_with_no_budget_a_black_box_gets_ten_thousand_calls():
    problem = fr.Problem("2 - x1", trace=False)
    assert fr.estimate(problem, method="mc", target_cov=1e-3, rng=0).calls == 10_000


def test_the_budget_holds_and_the_threads_decide_nothing(tmp_path):
    one, two = (fr.estimate(PLANE, 2e6, target_cov=1e-4, rng=0, threads=n) for n in (1, 2))
    assert 1.8e6 < one.calls <= 2e6 and one.gradient_calls and codes(one) == ["target-missed"]
    assert outcome(one) == outcome(two)
    kept = fr.estimate(PLANE, 2e6, target_cov=1e-4, rng=0, journal=tmp_path / "run.db")
    assert outcome(kept) == outcome(one) and (tmp_path / "run.db").stat().st_size < 2e7


def test_a_g_that_never_fails_gives_a_bound():
    result = fr.estimate(fr.Problem("2 + sin(x1 * x2)"), 1e7, rng=0)
    assert (result.kind, codes(result)) == ("bound", ["no-failures"])
