from functools import partial

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.importance.gaussians import Gaussian, GaussianMixture
from fastrare.importance.mixtures import fit_mixture
from fastrare.importance.pilot import (
    allowing_for,
    checked_importance,
    out_of_reach,
    pilot_run,
)
from fastrare.importance.sampling import Widened, defended, from_sums, sample_importance
from fastrare.importance.von_mises import Directional, DirectionalMixture
from fastrare.importance.weights import WeightSums
from fastrare.methods.monte_carlo import latin_hypercube
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run
from tests.checks import FALSE_ALARM, codes
from tests.hard_cases import is_right, plane

phi = stats.norm.cdf


@pytest.mark.parametrize("trace", [True, False])
def test_form_is_exact_on_a_plane(trace):
    inputs = {"R": fr.Normal(mean=10, std=0.6), "c": 2, "S": fr.Normal(mean=3, std=0.4)}
    result = fr.estimate(fr.Problem("R - c * S", inputs=inputs, trace=trace), 500, "form", rng=0)
    assert result.probability == pytest.approx(phi(-4))
    assert result.details["importance"] == pytest.approx({"R": 0.36, "c": 0, "S": 0.64})
    assert result.details["design_points"][0]["point"] == pytest.approx(
        {"R": 8.56, "c": 2, "S": 4.28}
    )
    assert (result.kind, result.interval, result.warnings) == ("approximation", None, [])
    assert (result.gradient_calls > 0) == trace


def test_form_finds_every_design_point():
    points = fr.estimate(fr.problems.get("four-branch"), 2000, "form", rng=0).details[
        "design_points"
    ]
    assert [point["beta"] for point in points] == pytest.approx([3, 3, 3.5, 3.5], abs=5e-3)


def test_form_counts_an_overlap_once():
    result = fr.estimate(fr.Problem("min(1 - x1, 1 - x2)"), 2000, "form", rng=0)
    assert result.probability == pytest.approx(1 - phi(1) ** 2, rel=0.02)


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("bend", [0.2, -0.04])
def test_sorm_follows_the_curvature(trace, bend):
    problem = fr.Problem(f"4 - x1 + {bend} * (x2 + x3)**2 / 2", trace=trace)
    z = np.linspace(-9, 9, 2001)
    exact = np.trapezoid(phi(-4 - bend * z**2) * stats.norm.pdf(z), z)
    result = fr.estimate(problem, 2000, "sorm", rng=0)
    assert result.probability == pytest.approx(exact, rel=0.02)
    assert not result.warnings


def test_sorm_says_when_it_cannot_afford_the_curvatures():
    result = fr.estimate(fr.problems.get("frame", trace=False), 3000, "sorm", rng=0)
    assert "budget-too-small" in codes(result)


@pytest.mark.parametrize("name", ["ring", "band", "cube", "leaf"])
def test_form_warns_where_a_plane_is_wrong(name):
    assert fr.estimate(fr.problems.get(name), 2000, "form", rng=0).warnings


@pytest.mark.parametrize("step", [1e-15, 0.5])
def test_largest_weights_that_tie_are_no_heavy_tail(step):
    assert WeightSums().add(np.repeat([-6, -6 + step], [40, 10]), 50).tail_index <= 0


@pytest.mark.parametrize("rate", [1, 5, 10, -10, -20])
def test_lines_find_the_crossing_of_a_steep_function(rate):
    problem = fr.Problem(lambda x: np.expm1(rate * (5 - x[:, 0])) / rate, dim=2)
    result = fr.estimate(problem, 5000, "line-sampling", rng=0)
    assert is_right(result, stats.norm.sf(5)) and result.cov < 0.01


@pytest.mark.parametrize(
    ("method", "name", "cov"),
    [
        ("line-sampling", "four-branch", 0.02),
        ("line-sampling", "leaf", 0.03),
        ("line-sampling", "frame", 0.03),
        (fr.CrossEntropy(family="gaussian"), "leaf", 0.02),
        (fr.CrossEntropy(family="vmfn"), "four-branch", 0.05),
        (fr.CrossEntropy(family="vmfn", components=2), "two-sided", 0.1),
        ("adaptive-is", "ring", 0.03),
        ("scaled-sigma", "parabola", 1),
        ("lhs", "parabola", 0.15),
    ],
)
def test_methods_on_problems_that_suit_them(method, name, cov):
    problem = fr.problems.get(name)
    result = fr.estimate(problem, 30_000 if problem.dim == 2 else 60_000, method, rng=0)
    assert is_right(result, problem.reference)
    assert result.cov < cov
    assert not result.warnings


@pytest.mark.parametrize("trace", [True, False])
def test_mc_draws_the_golden_samples(trace):
    problem = fr.Problem("3 - x1 - x2", trace=trace)
    assert fr.estimate(problem, 2e5, "mc", rng=3).hits == fr.golden(problem, 2e5, rng=3).hits


def test_a_latin_hypercube_fills_every_slice():
    slices = np.floor(17 * latin_hypercube(17, 4, np.random.default_rng(0)))
    assert (np.arange(17) == np.sort(slices, axis=0).T).all()


def gaussian(*mean):
    return Gaussian(np.array(mean, float), np.eye(len(mean))[:, :1], np.array([0.7]), 1.2)


def directional(dim):
    return Directional(np.eye(dim)[0], 1.5, dim / 2.5, dim + 1.0)


@pytest.mark.parametrize(
    "proposal",
    [
        Widened(3),
        GaussianMixture(np.array([0.3, 0.7]), (gaussian(1, 0, 1), gaussian(-1, 0, 0))).defensive(),
        defended(GaussianMixture(np.ones(1), (gaussian(2),)), 1),
        *(DirectionalMixture(np.ones(1), (directional(dim),)) for dim in (1, 2, 400)),
    ],
)
def test_a_proposals_weights_turn_it_into_the_standard_normal(proposal):
    u, log_weights = proposal.draw(40_000, np.random.default_rng(0))
    np.testing.assert_allclose(proposal.log_weight(u), log_weights, atol=1e-9)
    for statistic, expected in ((1, 1), (u[:, 0], 0), (u[:, 0] ** 2, 1), (u[:, -1] > 1, phi(-1))):
        values = np.exp(log_weights) * statistic
        assert abs(values.mean() - expected) < 4.5 * values.std() / 200


def test_a_mixture_finds_its_size():
    random = np.random.default_rng(0)
    x = 6 * np.eye(5)[random.integers(3, size=1500)] + random.standard_normal((1500, 5))
    mixture = fit_mixture(GaussianMixture, x, np.full(1500, 1 / 1500), random, sizes=range(1, 7))
    assert sorted(part.mean.argmax() for part in mixture.parts) == [0, 1, 2]


@pytest.mark.parametrize("shift", [-700, 0, 600])
def test_weights_are_summed_in_log_space(shift):
    w = np.random.default_rng(0).lognormal(size=500)
    sums = WeightSums().add(np.log(w[:100]) + shift, 400).add(np.empty(0), 100)
    sums = sums.add(np.log(w[100:]) + shift, 500)
    assert np.log(sums.mean) == pytest.approx(np.log(w.sum() / 1000) + shift)
    assert sums.cov == pytest.approx(stats.sem(np.append(w, np.zeros(500))) / (w.sum() / 1000))


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_the_tail_index(shape):
    w = stats.genpareto(shape).rvs(10**5, random_state=0)
    error = (1 + shape) / np.sqrt(3 * np.sqrt(len(w)))
    assert WeightSums().add(np.log(w), len(w)).tail_index == pytest.approx(shape, abs=4 * error)


@pytest.mark.parametrize("index", [0.5, 0.65])
def test_intervals_reach_the_mean_of_heavy_tailed_weights(index):
    random, runs, size = np.random.default_rng(0), 400, 5000
    logs = index * random.standard_exponential((runs, size)) - 20  # of Pareto weights
    tops = [from_sums(WeightSums().add(each, size)).interval[1] for each in logs]
    short = sum(top < np.exp(-20) / (1 - index) for top in tops)
    assert short <= stats.binom.isf(FALSE_ALARM, runs, 0.025)


def test_bounded_weights_keep_their_interval():
    sums = WeightSums().add(np.log(np.random.default_rng(0).random(5000)) - 20, 5000)
    assert from_sums(sums).interval[1] / sums.mean - 1 == pytest.approx(1.96 * sums.cov, rel=0.02)


def test_importance_intervals_cover():
    proposal, random = GaussianMixture(np.ones(1), (gaussian(4, 0),)), np.random.default_rng(0)
    state = LimitState(fr.Problem("4 - x1", dim=2))
    runs = [sample_importance(Run(Evaluator(state, 300), 0, random), proposal) for _ in range(400)]
    low, high = stats.binom.interval(1 - FALSE_ALARM, 400, 0.95)
    assert low <= sum(run.interval[0] <= phi(-4) <= run.interval[1] for run in runs) <= high


def test_a_poor_proposal_draws_a_warning():
    proposal = GaussianMixture(np.ones(1), (gaussian(*[1.5] * 50),))
    estimate = sample_importance(
        Run(Evaluator(LimitState(plane(3, 50)), 5000), 0, np.random.default_rng(0)), proposal
    )
    assert codes(estimate) == ["few-effective-samples"]


def test_a_dropped_region_draws_a_warning_until_it_is_searched_for():
    evaluator = Evaluator(LimitState(fr.problems.get("two-sided", dim=25)), 100_000)
    half = Gaussian(np.ones(25), np.ones((25, 1)) / 5, np.ones(1), 1.0)
    proposal, random = defended(GaussianMixture(np.ones(1), (half,)), 25), np.random.default_rng(0)
    run = Run(evaluator, 0, random)
    pilot = pilot_run(run)
    with evaluator.limited(20_000):
        alone = sample_importance(run, proposal)
    is_unreached = partial(out_of_reach, proposal, probability=alone.probability, n=20_000)
    assert codes(allowing_for(alone, pilot, is_unreached)) == ["missed-region"]
    found = checked_importance(run, proposal, pilot)
    assert is_right(found, 2 * stats.norm.sf(5)) and found.cov < 0.03 and not found.warnings


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fr.estimate(plane(3, 1), method="subsett"), "Did you mean 'subset'"),
        (lambda: fr.estimate(plane(3, 1), method=fr.Subset), "object such as"),
        (lambda: fr.estimate(plane(3, 1), on_failure="ignore"), "error, bounds"),
        (lambda: fr.estimate("leaf"), "fr.problems.get"),
        (lambda: fr.Subset(p0=0.9), "p0"),
        (lambda: fr.CrossEntropy(family="student"), "gaussian, vmfn"),
        (lambda: fr.compare(["leaf", "cube"], "mc", budget={"leaf": 10}), "no entry for cube"),
    ],
)
def test_a_mistake_is_named(make, words):
    with pytest.raises(fr.InputError, match=words):
        make()


def test_compare_scores_the_runs():
    table = fr.compare(["parabola", plane(2, 2)], ["mc", "form"], budget=5000, runs=8, rng=0)
    mc, form, unknown, _ = table
    ratios = np.array([result.probability for result in mc.results]) / 3.0163e-3
    assert mc.nrmse == pytest.approx(np.sqrt(np.mean((ratios - 1) ** 2)))
    assert mc.log_error == pytest.approx(np.abs(np.log10(ratios)).mean())
    assert (mc.calls, form.coverage, unknown.nrmse) == (5000, None, None)
    assert len(str(table).splitlines()) == 5
