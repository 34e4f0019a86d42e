"""`auto` and `kriging` with tens or hundreds of calls."""

import numpy as np
import pytest
from scipy.stats import norm

import fastrare as fr
from tests.checks import codes
from tests.hard_cases import CASES, is_right

BEAM = {
    "R": fr.LogNormal(log_mean=19.4, log_std=0.1),
    "S": fr.LogNormal(log_mean=18.4, log_std=0.2),
}
BEAM_TRUTH = norm.sf(1 / 0.05**0.5)


def black_box(g, dim=None, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


def curved(x):
    return 4 - x[:, 0] + 0.3 * np.sin(x[:, 1])


def curved_truth():
    z = np.linspace(-9, 9, 1801)
    return np.trapezoid(norm.sf(4 + 0.3 * np.sin(z)) * norm.pdf(z), z)


@pytest.mark.parametrize(("budget", "basis"), [(30, "model"), (100, "model")])
def test_a_result_says_what_its_interval_rests_on(budget, basis):
    result = fr.estimate(black_box(lambda R, S: R - S, inputs=BEAM), budget, rng=0)
    assert is_right(result, BEAM_TRUTH) and result.cov < 0.02 and not result.warnings
    assert result.details["rests_on"] == basis
    assert sum("The interval rests on" in note and basis in note for note in result.notes) == 1


@pytest.mark.parametrize(
    "name",
    ["correlation", "far tail", "truncated", "volts and seconds", "leakage", "skewed window"],
)
def test_hard_cases_at_eighty_calls(name):
    result = fr.estimate(CASES[name].problem, 80, rng=0)
    assert is_right(result, CASES[name].probability) and result.cov < 0.05 and not result.warnings


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y, random: np.array([float(f"{value:.4g}") for value in y]),
        lambda y, random: y + 3e-4 * random.standard_normal(len(y)),
    ],
    ids=["four digits", "solver noise"],
)
def test_rough_outputs(spoil):
    random = np.random.default_rng(0)
    problem = black_box(lambda x: spoil(1 + 0.1 * curved(x), random), 3, fails_below=1)
    result = fr.estimate(problem, 100, rng=0)
    assert is_right(result, curved_truth()) and result.cov < 0.03 and not result.warnings


def test_calls_come_in_batches():
    batches = []
    fr.estimate(black_box(lambda x: batches.append(len(x)) or curved(x), 5), 100, rng=0)
    assert min(batches) >= 4 and len(batches) <= 13


def test_a_target_ends_it_early():
    result = fr.estimate(black_box(curved, 3), 200, "kriging", rng=0, target_cov=0.05)
    assert is_right(result, curved_truth()) and result.cov <= 0.05 and result.calls < 80


@pytest.mark.parametrize("seed", range(2))
def test_a_mode_eight_times_as_steep_keeps_its_share(seed):
    problem = black_box(lambda x: np.minimum(4.8 - x[:, 0], 8 * (4.4 - x[:, 1])), 2)
    result = fr.estimate(problem, 100, rng=seed)
    assert result.probability == pytest.approx(norm.sf(4.8) + norm.sf(4.4), rel=0.05)


def test_too_few_calls_for_the_inputs_are_warned_of():
    result = fr.estimate(black_box(lambda x: 5 - x.max(axis=1), 40), 100, rng=0)
    assert codes(result) in (["unsettled"], ["no-failures"])
