"""The learning loop on rough models, and the honesty of its intervals."""

import numpy as np
import pytest
from scipy.stats import binom, norm

import fastrare as fr
from bench.rough import development, instances
from fastrare.api.request import Request
from fastrare.definition.limit_state import LimitState
from fastrare.learning import integral
from fastrare.learning.calibration import Forecaster
from fastrare.learning.estimator import concluded
from fastrare.learning.features import View
from fastrare.learning.learner import Learner
from fastrare.learning.loop import Loop
from fastrare.learning.schedule import run_out
from fastrare.results.estimates import Failures
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run
from fastrare.surrogates.warps import Warp
from tests.checks import codes
from tests.hard_cases import is_right


def black_box(g, dim):
    return fr.Problem(g, dim=dim, trace=False)


def loop_of(problem, budget, seed=0, learner=Learner):
    evaluator, random = Evaluator(LimitState(problem), budget), np.random.default_rng(seed)
    return Loop(Run(evaluator, seed, random), learner(evaluator.state.inputs, 0, random))


def test_a_sample_of_rough_models():
    errors = []
    for kind in "verdict", "printed", "worst_storey", "second_mechanism", "composed":
        model = instances.model_of(getattr(development, kind), 100)
        reference = fr.golden(fr.Problem(model.g, dim=model.dim), 1e9, rng=0, target_cov=0.015)
        result = fr.estimate(instances.black_box(model, 0), 500, rng=0)
        errors.append(abs(np.log(result.probability / reference.probability)))
        assert errors[-1] < 4.5 * np.hypot(result.cov, 0.015), kind
    assert np.median(errors) < 0.1


@pytest.mark.parametrize("seed", range(2))
def test_a_resonance_that_the_smooth_part_hides(seed):
    inputs = {
        "V": fr.Gumbel(mean=20, std=3),
        "F": fr.LogNormal(mean=1, std=0.05),
        "R": fr.LogNormal(mean=10, std=1),
    }
    g = "R - 1.2 * (V / 20)**2 - 9 * exp(-0.5 * ((V / F - 33) / 0.5)**2)"
    assert is_right(fr.estimate(fr.Problem(g, inputs=inputs), 500, rng=seed), 7.99e-4)


def test_a_solver_that_writes_a_code():
    result = fr.estimate(fr.Problem("where(x1 < 4, 4 - x1, -999)", dim=3), 100, rng=0)
    assert is_right(result, norm.sf(4)) and result.cov < 0.01 and not result.warnings


def test_a_run_with_a_failing_call_never_says_that_none_failed():
    calls = []

    def g(x):
        calls.append(len(x))
        return np.where((np.arange(len(x)) == 0) & (len(calls) == 1), -1.0, 1.0)

    result = fr.estimate(black_box(g, 4), 40, rng=0)
    assert result.probability > 0 and codes(result)[0] == "unsettled"


def test_a_constant_output_gives_a_bound():
    result = fr.estimate(black_box(lambda x: np.ones(len(x)), 3), 60, rng=0)
    assert codes(result) == ["no-failures"] and result.interval == (0, 1)


def test_it_takes_its_batch_size_as_given():
    batches = []
    problem = black_box(lambda x: batches.append(len(x)) or 4 - np.abs(x[:, 0]), 3)
    loop = loop_of(problem, 170)
    loop.run = Request(170, batch=50).run_of(loop.run.evaluator, 0, loop.run.random)
    found = run_out(loop)
    assert batches == [50, 50, 50, 20] and is_right(found, 2 * norm.sf(4))


def test_it_answers_from_calls_that_it_did_not_ask_for():
    loop = loop_of(black_box(lambda x: 4 - x[:, 0], 3), 1)
    loop.call(np.zeros((1, 3)))
    u = np.random.default_rng(1).normal(size=(40, 3))
    loop.learner.tell(u, loop.position, 4 - u[:, :1])
    found = loop.estimate()
    assert is_right(found, norm.sf(4)) and found.cov < 0.01 and found.details["rests_on"] == "model"


class Tilted:
    """A model that has the limit of 3.5 − x1 too far out, and turned."""

    view, scale, noise, cost = View(), Warp(0.0, 1e6, unit=1e-6), 0.0, 30.0

    def predict(self, x, with_std):
        return 3.7 - x[:, 0] - 0.2 * x[:, 1], np.zeros(len(x))


class Unteachable(Learner):
    forecaster = Forecaster(Tilted(), 1.0, floor=0.25)

    def fit(self, event, insist=False):
        facts = {"best": self.forecaster, "has_measurements": True, "misses": 0.0}
        self._contests = [type("Contest", (), facts)]


class Flat(Tilted):
    """A model that knows the output's mean, and next to nothing of its inputs."""

    def predict(self, x, with_std):
        return 4 - 0.01 * x[:, 0], np.zeros(len(x))


class Unskilled(Unteachable):
    forecaster = Forecaster(Flat(), 1.0, floor=1.0)


def test_with_no_model_that_has_skill_it_is_subset_simulation():
    problem = black_box(lambda x: 4 - x[:, 2:].sum(axis=1) / 28**0.5, 30)
    runs = [run_out(loop_of(problem, 3000, seed, Unskilled)) for seed in range(5)]
    for found in runs:
        assert "this is subset simulation" in found.notes[0]
        assert is_right(found, norm.sf(4)) and "missed-region" not in codes(found)
    assert np.median([found.cov for found in runs]) < 0.7


def test_calls_correct_a_wrong_model_with_intervals_that_cover(monkeypatch):
    """So many runs fail this test 99 times in 100 if the intervals cover only 85%."""
    monkeypatch.setattr(integral, "SET_SIZE", 512)
    runs, found = 300, []
    for seed in range(runs):
        loop = loop_of(black_box(lambda x: 3.5 - x[:, 0], 2), 201, seed, Unteachable)
        loop.call(np.zeros((1, 2)))
        loop.advance(200)
        found.append(loop.estimate())
    values, least = np.array([each.probability for each in found]), binom.ppf(1e-4, runs, 0.95)
    assert binom.sf(least - 1, runs, 0.85) < 0.02
    assert sum(each.interval[0] <= norm.sf(3.5) <= each.interval[1] for each in found) >= least
    assert values.mean() == pytest.approx(norm.sf(3.5), rel=0.04)
    assert np.median([each.cov for each in found]) < 0.2  # nor do they cover by being wide


def test_failures_that_no_round_has_met_give_no_estimate():
    """As when the last fit puts the failures somewhere new."""
    called, other = (
        loop_of(black_box(g, 2), 1000) for g in (lambda x: 7 - x[:, 0], lambda x: 5 + x[:, 0])
    )
    assert run_out(called).probability == pytest.approx(norm.sf(7), rel=0.02)
    run_out(other)
    failing, random = Failures.equal(np.array([[-5.1, 0]]), np.array([-0.1])), called.run.random
    assert concluded(*other.look(), other.rounds, failing, random, 0.1, 0.1)
    assert concluded(*other.look(), called.rounds, failing, random, 0.1, 0.1) is None
