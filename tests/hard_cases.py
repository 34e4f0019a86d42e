"""Inputs that break other tools, and what each method owes on them."""

from typing import NamedTuple

import numpy as np

import fastrare as fr
from tests.checks import assert_count, codes


class Case(NamedTuple):
    problem: fr.Problem
    probability: float
    budget: int = 10_000


def formula(g, probability, budget=10_000, **options):
    return Case(fr.Problem(g, **options), probability, budget)


def plane(beta, dim):
    return fr.Problem(lambda x: beta - x.sum(axis=1) / np.sqrt(dim), dim=dim)


UNIT = {"U": fr.Uniform(low=0, high=1)}
CASES = {
    "certain": formula("x1 - 5000", 1.0),
    **{f"uniform {t}": formula(f"U - {t}", t, inputs=UNIT) for t in (0.01, 0.5, 0.99)},
    "plateau": formula("min(1, 4 - x1)", 3.167e-5, 30_000),
    "pass or fail": formula("where(x1 > 3, -1, 1)", 1.350e-3),
    "hidden region": formula("min(5.2 - x1, 8 - 8 * (x2 / 4.2)**5)", 1.345e-5),
    "constant": formula("c / 2 - x", 3.167e-5, inputs={"c": 8, "x": fr.Normal()}),
    "correlation": formula("0.2 - (x1 - x2)", 3.872e-6, correlation={("x1", "x2"): 0.999}),
    "lognormal": formula("4000 - X", 6.393e-6, inputs={"X": fr.LogNormal(mean=500, std=270)}),
    "far tail": formula("9 + x1", 1.129e-19, 200_000),
    "truncated": formula("6 - X", 0.05195, inputs={"X": fr.TruncatedNormal(low=5.5, high=1e6)}),
    "rounding": formula("(1e8 + 4) - (1e8 + x1)", 3.167e-5),
    "volts and seconds": formula(["0.05 * x1", "1e-10 * x2"], 6.334e-5, fails_above=[0.2, 4e-10]),
    "ten inputs": Case(plane(5, 10), 2.867e-7),
    "a thousand inputs": Case(plane(4.5, 1000), 3.398e-6),
    "ring": Case(fr.problems.get("ring"), 1.5498e-7),
    "leakage": formula(["4.9 - x1", "1 - exp(4 * (x2 - 4.3))"], 9.019e-6),
    "skewed window": formula("exp(x1)", 3.863e-7, fails_below=np.exp(-5), fails_above=np.exp(5.2)),
}


def is_right(result, probability):
    """Within the interval stretched to twice its reach, which is about four deviations."""
    found = result.probability
    if result.kind == "bound":
        return False
    if result.kind == "approximation":
        return 0.7 < found / probability < 1.4
    low, high = result.interval
    return low**2 / found <= probability * 1.0005 and probability / 1.0005 <= high**2 / found


# A method must be right, with no warning, but for these: there it must give the named warning.
WARNS = {
    ("subset", "hidden region"): "missed-region",
    ("cross-entropy", "a thousand inputs"): "disagreement",
    ("form", "pass or fail"): "no-design-point",
    ("sorm", "pass or fail"): "no-design-point",
    ("form", "ring"): "poor-fit",
    ("sorm", "ring"): "poor-fit",
    ("sorm", "a thousand inputs"): "budget-too-small",
    ("directional", "ten inputs"): "few-effective-samples",
    ("directional", "a thousand inputs"): "no-failures",
    ("kriging", "pass or fail"): "unsettled",
    ("sir", "plateau"): "extrapolation",
    ("sir", "pass or fail"): "extrapolation",
    ("suc", "plateau"): "no-failures",
    ("suc", "pass or fail"): "imprecise",
    ("dnf", "plateau"): "unsettled",
    ("dnf", "pass or fail"): "unsettled",
}
# The most that the top of a right interval may be of its bottom.
WIDEST = {"auto": 1.25, "subset": 40, "scaled-sigma": 40}
WIDEST_OF_OTHERS = 5


def run(method, name, seed):
    problem, _, budget = CASES[name]
    result = fr.estimate(problem, budget, method, rng=seed)
    assert result.calls <= budget
    return result


def assert_as_owed(method, name):
    result, probability = run(method, name, 0), CASES[name].probability
    if method in ("mc", "lhs"):
        assert_count(result, probability)
        assert (result.kind == "bound") == (result.hits == 0) == ("no-failures" in codes(result))
    elif method == "scaled-sigma" and probability < 1e-4:  # it extrapolates, over powers of ten
        assert is_right(result, probability)
    elif (method, name) in WARNS:
        assert WARNS[method, name] in codes(result)
    else:
        assert is_right(result, probability) and not result.warnings
        if result.interval:
            assert result.interval[1] <= WIDEST.get(method, WIDEST_OF_OTHERS) * result.interval[0]
