"""Every warning code has a run that gives it."""

import re

import numpy as np
import pytest

import fastrare as fr
from fastrare.importance.sampling import from_sums
from fastrare.importance.weights import WeightSums
from tests.checks import ROOT, codes
from tests.hard_cases import CASES, plane


def run(g, budget, method, **options):
    problem = g if isinstance(g, fr.Problem) else fr.Problem(g)
    return fr.estimate(problem, budget, method, rng=0, **options)


def heavy_tail():
    """The quantiles of a Pareto law of index 0.85."""
    log_weights = -0.85 * np.log(np.arange(0.5, 20_000) / 20_000)
    return from_sums(WeightSums().add(log_weights - 20, len(log_weights)))


def interrupted():
    def g(x):
        if len(x) > 100:
            raise KeyboardInterrupt
        return x[:, 0]

    return fr.golden(fr.Problem(g, dim=1, trace=False), 10**7, rng=0)


def stale_runs():
    x = np.random.default_rng(0).standard_normal((20, 2))
    return run("4 - x1 - x2", 30, "auto", known=(x, 5 - x.sum(axis=1)))


def clipped_copula():
    import pyvinecopulib as pv

    ranks = np.random.default_rng(0).random((100, 2))
    controls = pv.FitControlsVinecop(family_set=[pv.BicopFamily.tll])
    vine = pv.Vinecop.from_data((ranks + ranks[:, :1]) / 2, controls=controls)
    return run(fr.Problem("7 - x2", dim=2, copula=vine), 5000, "subset")


def unfinished():
    campaign = fr.Campaign(fr.Problem(None, dim=1), 100, rng=0)
    while campaign.calls < 10:
        campaign.tell(x := campaign.ask(), 4 - x[:, 0])
    return campaign.result()


def with_inputs(formula, **inputs):
    return fr.Problem(formula, inputs=inputs)


def solved(formula, between, sigma, budget, method):
    problem = with_inputs(formula, x=fr.Normal(), c=0.0)
    return fr.solve(problem, "c", between, sigma=sigma, budget=budget, method=method, rng=0)


def weaker_in_the_last_calls():
    sizes = []

    def g(x, c):
        sizes.append(len(x))
        return c - x - 0.5 * (sum(sizes) > 900)

    problem = fr.Problem(g, inputs={"x": fr.Normal(), "c": 4.0}, trace=False)
    return fr.optimize(problem, {"c": (3, 7)}, "c", sigma=4, budget=1000, rng=0)


RUNS = {
    "target-not-met": weaker_in_the_last_calls,
    "beyond-data": lambda: run(with_inputs("9.5 - x", x=fr.Empirical(range(10))), 100, "mc"),
    "clipped-copula": clipped_copula,
    "invalid-parameters": lambda: run(
        with_inputs("s + 0.5 + 0 * x", s=fr.Normal(mean=5), x=fr.Normal(std="s")), 5000, "subset"
    ),
    "unsupported": lambda: run("3 - x1", 3000, "subset").reweighted({"x1": fr.Normal(std=5)}),
    "unfinished": unfinished,
    "extrapolated": lambda: solved("2 + 4 * (c > 0.3) - x", (0, 1), 4, 10_000, "subset"),
    "several-solutions": lambda: solved("6 - c * c - x", (-1.5, 1.5), 5, 100, "auto"),
    "no-failures": lambda: run("9 - x1", 100, "mc"),
    "missed-region": lambda: run(CASES["hidden region"].problem, 10_000, "subset"),
    "few-effective-samples": lambda: run(plane(5, 10), 10_000, "directional"),
    "heavy-tail": heavy_tail,
    "few-ancestors": lambda: run("8 - x1", 10_000, fr.Subset(samples=100)),
    "disagreement": lambda: run(plane(4.5, 1000), 10_000, "cross-entropy"),
    "imprecise": lambda: run("5 - x1", 5000, "scaled-sigma"),
    "target-missed": lambda: run("2 - x1", 1000, "mc", target_cov=0.01),
    "failed-runs": lambda: run("2 - x1 + 0 * sqrt(2 - x2)", 1000, "mc", on_failure="bounds"),
    "interrupted": interrupted,
    "no-design-point": lambda: run("1 + x1**2", 500, "form"),
    "not-converged": lambda: run("max(3 - x1, 2 - x2)", 2000, "form"),
    "budget-too-small": lambda: run(fr.Problem(plane(4, 50).g, dim=50, trace=False), 600, "sorm"),
    "poor-fit": lambda: run("4 - x1 + x2**2", 500, "form"),
    "extrapolation": lambda: run("4 - x1", 500, "sir"),
    "unsettled": lambda: run("3 - x1 + 2 * sin(9 * x2) * cos(9 * x3)", 40, "dnf"),
    "stale-runs": stale_runs,
    "wide-bounds": lambda: fr.certify(fr.problems.get("oscillator"), effort=1e-4),
    "unchecked": lambda: run("2 - x1", 40, fr.DNF(criterion="lhs")),
}


@pytest.mark.parametrize("code", RUNS)
def test_the_code_is_given(code):
    assert code in codes(RUNS[code]())


NETLISTS = {
    "shared-parameter": ".param r = agauss(1k, 100, 3)\nr1 a b {r}\nr2 b 0 {r}",
    "negative-spread": "r1 a b 1k\nr2 b 0 {agauss(1k, -100, 3)}",
    "unchecked-netlist": ".param unused = {nowhere}\nr1 a b 1k\nr2 b 0 {agauss(1k, 100, 3)}",
}


@pytest.mark.parametrize("code", NETLISTS)
def test_the_code_is_given_for_a_netlist(tmp_path, code):
    cards = "v1 a 0 1\n.dc v1 1 2 1\n.meas dc low min v(b)"
    (tmp_path / "a.cir").write_text(f"title\n{NETLISTS[code]}\n{cards}\n.end\n")
    assert code in codes(run(fr.Problem(fr.Ngspice(tmp_path / "a.cir")), 2, "mc"))


def test_the_manual_lists_exactly_these_codes():
    listed = set(re.findall("^## (.*)", (ROOT / "docs/warnings.md").read_text(), re.M))
    assert listed == {*RUNS, *NETLISTS}
