"""The quadratic bounds hold every failure, and their draws have the law of plain ones."""

import numpy as np
import pytest
from flint import arb
from scipy import stats

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.sieve.curves import Curve, strip_of
from fastrare.sieve.events import margin_of
from fastrare.sieve.network import NoNetwork, network_of
from fastrare.sieve.relaxed import Relaxed
from tests.checks import FALSE_ALARM
from tests.sieve import wide
from tests.sieve.test_intervals import EXACT
from tests.sieve.test_soundness import UNARY, UNDEFINED, random_problem, taken_apart

CURVES = "exp log sqrt sin tanh atan ndtr log_ndtr expit abs cbrt erfc".split()


def relaxed(state, bounds):
    """Of the whole event, with the effort for that many bounds."""
    sums, outputs = taken_apart(state)
    envelope = Relaxed(network_of(sums, [sums.of(sums.graph.id(margin_of(outputs, state.event)))]))
    envelope.refine(envelope.fair_effort * bounds / 4, 1)
    return envelope


@pytest.mark.parametrize("inner", CURVES)
def test_a_strip_holds_the_exact_curve(inner):
    random = np.random.default_rng(CURVES.index(inner))
    for outer in "sin", "exp", "atan":
        low, high = np.sort(random.uniform(0.01 if inner in ("log", "sqrt") else -3, 3, 2))
        strip = strip_of(Curve((("input", 0), (inner, 0), (outer, 1))), low, high)
        assert (strip.left[0], strip.right[-1]) == (low, high) and strip.is_bounded
        assert np.array_equal(strip.left[1:], strip.right[:-1])
        for cell, x in enumerate(random.uniform(strip.left, strip.right)):
            line = strip.heights[cell] + strip.slopes[cell] * (arb(x) - strip.middles[cell])
            off = abs(EXACT[outer](EXACT[inner](arb(x))) - line)
            assert off < strip.thickness[cell] + 1e-15 * abs(strip.heights[cell])


@pytest.mark.parametrize("seed", range(40))
def test_on_random_graphs_one_leaf_holds_each_failure_under_its_envelope(seed):
    state, bad = random_problem(seed, 3 if seed % 2 else 8, UNARY + UNDEFINED * (seed % 4 == 0))
    envelope = relaxed(state, 7)
    core, (basis,) = envelope._latest, envelope.bases
    points = bad[:, basis.columns] @ basis.matrix.T
    points = points[~core.outside(points).any(axis=1)]
    holds = np.array([leaf.holds(points) for leaf in core.leaves])
    assert len(points) > 100 and (holds.sum(axis=0) == 1).all()
    for leaf, own in zip(core.leaves, holds, strict=True):
        bound = leaf.envelope
        assert (bound.exponent((points[own] @ bound.axes - bound.means) / bound.spreads) >= 0).all()


@pytest.mark.parametrize("name", [name for name in wide.MODELS if "200" not in name])
def test_its_draws_fail_as_often_and_as_far_as_plain_ones(name, monkeypatch):
    """The core is narrow here, so that a good share of the failures lies beyond it."""
    monkeypatch.setattr("fastrare.sieve.relaxed.FIRST_REACH", 3.5)
    monkeypatch.setattr("fastrare.sieve.relaxed.WIDENINGS", (0.1, 0.1))
    problem = wide.failing_with(wide.MODELS[name](), 3e-4)
    state = LimitState(problem)
    envelope, draws = relaxed(state, 6), 400_000
    u = envelope.draw(draws, np.random.default_rng(0)) @ envelope.bases[0].on(np.arange(state.dim))
    y = state.outputs(u)
    y = y[state.event.fails(y), 0]
    plain = fr.golden(problem, 10**7, rng=0, sieve=False, keep_failures=3000)
    error = np.log(len(y) / draws * envelope.mass / plain.probability)
    assert envelope.mass < 0.2
    assert abs(error) < stats.norm.isf(FALSE_ALARM / 2) * np.hypot(plain.cov, len(y) ** -0.5) < 0.15
    assert stats.ks_2samp(y, problem.g(plain.failures)).pvalue > FALSE_ALARM


def test_a_wide_sum_of_products_is_counted_at_1e_12():
    """Its terms cancel to exp(Σx / 200), which the sieve cannot see."""
    mixing = np.random.default_rng(0).normal(size=(20, 20)) / 40

    def g(x):
        total, z = x.sum(axis=1, keepdims=True) / 200, x @ mixing
        return (np.exp(z) * np.exp(total - z)).mean(axis=1)

    result = fr.golden(fr.Problem(g, dim=20, fails_above=np.exp(7 * 20**0.5 / 200)), 1e15, rng=0)
    low, high = stats.binom.interval(1 - FALSE_ALARM, 10**15, stats.norm.sf(7))
    assert low <= result.hits <= high and result.details["drawn"] < 10**7


def test_an_angle_of_two_sums_has_no_network():
    state = LimitState(fr.Problem("3 - atan2(x1 + x2, x3 - x4)"))
    with pytest.raises(NoNetwork):
        relaxed(state, 1)
