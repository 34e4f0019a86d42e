import json
import subprocess
import sys

import numpy as np
import pytest
from flint import arb, ctx
from scipy import stats

import fastrare as fr
from tests.checks import codes
from tests.sieve.cases import CASES, directions

ctx.prec = 200


def tail(x):
    return (arb(x) / arb(2).sqrt()).erfc() / 2


UNIFORMS = dict.fromkeys("abc", fr.Uniform(low=0, high=1))
LOGNORMALS = dict.fromkeys("abc", fr.LogNormal(log_mean=0, log_std=0.25))
FORM = directions(1, 400)[:, 0]
EXACT = {
    "a half line": (fr.Problem("7.5 - x1"), tail(7.5)),
    "an odd direction": (
        fr.Problem(lambda x: 7 - x @ FORM, dim=400),
        tail(7 / sum(arb(f) ** 2 for f in FORM.tolist()).sqrt()),
    ),
    "a ring": (
        fr.Problem("x1**2 + x2**2", fails_between=(50, 51)),
        arb(-25).exp() - arb(-25.5).exp(),
    ),
    "a product": (
        fr.Problem("a * b / c", inputs=LOGNORMALS, fails_above=20),
        tail(arb(20).log() * 4 / arb(3).sqrt()),
    ),
    "a corner of uniforms": (
        fr.Problem("a + b + c", inputs=UNIFORMS, fails_below=2**-10),
        arb(2) ** -30 / 6,
    ),
    "pass or fail": (
        fr.Problem(lambda x: np.where((x**2).sum(axis=1) > 50, -1, 1), dim=2),
        arb(-25).exp(),
    ),
    "parallel": (
        fr.Problem(["3 - x1", "4 + x2", "2 - x3"], system="parallel"),
        tail(3) * tail(4) * tail(2),
    ),
    "in SI units": (
        fr.Problem("c", inputs={"c": fr.Normal(mean=2**-40, std=2**-44)}, fails_below=2**-41),
        tail(8),
    ),
    "the worst of many": (
        fr.Problem(lambda x: 7 - x.max(axis=1), dim=500),
        1 - (1 - tail(7)) ** 500,
    ),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_bounds_hold_arbs_value_and_meet_the_width(name):
    problem, exact = EXACT[name]
    result = fr.certify(problem)
    low, high = result.interval
    assert low < exact < high <= 1.01 * low and not result.warnings


def test_they_hold_down_to_the_last_digits():
    low, high = fr.certify(EXACT["a half line"][0], width=1e-11).interval
    assert low < tail(7.5) < high <= (1 + 1e-11) * low


def test_a_disc_that_no_sampler_would_find():
    low, high = fr.certify(
        fr.Problem("min(9 - x1, (x1 - 1.234)**2 + (x2 + 0.567)**2 - 1e-8)")
    ).interval
    assert low < stats.ncx2.cdf(1e-8, 2, 1.234**2 + 0.567**2) < high <= 1.01 * low


@pytest.mark.parametrize(
    ("name", "ratio"),
    [
        ("worst_of_equally_correlated", 4),
        ("exponentials", 20),
        ("heavy_tails", 4),
        ("parallel_and_correlated", 4),
        ("product_of_lognormals", 1.01),
        ("product_of_uniforms", 5),
    ],
)
def test_beyond_three_inputs_they_are_as_narrow_as_the_effort_allows(name, ratio):
    problem, probability = CASES[name]()
    low, high = fr.certify(problem, effort=0.05).interval
    assert low <= probability <= high < ratio * low


def test_a_norm_is_bounded_through_its_square():
    problem = fr.Problem(lambda x: np.linalg.norm(x, axis=1), dim=20, fails_between=(10, 11))
    low, high = fr.certify(problem, effort=0.05).interval
    assert low < stats.chi2.sf(100, 20) - stats.chi2.sf(121, 20) < high < 10 * low


def test_wide_bounds_are_warned_of_and_stored(tmp_path):
    result = fr.certify(fr.problems.get("oscillator"), effort=0.001)
    assert codes(result) == ["wide-bounds"] and result.interval[0] < 1.803e-6 < result.interval[1]
    assert fr.Result.from_json(result.to_json()) == result and "proved" in str(result)
    result.report(tmp_path / "r.html")


def test_a_nan_is_undecided():
    low, high = fr.certify(fr.Problem("3 - sqrt(5 + x1)"), 1e-4, effort=0.001).interval
    assert (low, high) == pytest.approx((stats.norm.sf(4), stats.norm.sf(4) + stats.norm.sf(5)))


def test_a_black_box_is_refused():
    with pytest.raises(fr.InputError, match="needs g as a graph"):
        fr.certify(fr.Problem("3 - x1", trace=False))


def test_the_command():
    command = [sys.executable, "-m", "fastrare", "certify", "ring", "--width", "1e-3", "--json"]
    low, high = json.loads(subprocess.check_output(command))["interval"]
    assert low < np.exp(-(5.6**2) / 2) < high < 1.001 * low
