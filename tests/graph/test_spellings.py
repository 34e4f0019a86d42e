"""Engineers' own code runs on the engine, and counts what the code itself counts."""

import inspect
import math
import random
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
import scipy
from scipy import interpolate, special, stats

import fastrare as fr
from fastrare import _engine
from fastrare.backends import cpu
from fastrare.definition.limit_state import LimitState
from fastrare.graph.gradients import gradient
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.gradients import Gradients
from tests.checks import assert_count
from tests.graph import spellings
from tests.graph.spellings import OF_BATCHES, OF_POINTS, problem_of

NAMES = [*OF_BATCHES, *OF_POINTS]
POINTS = np.random.default_rng(5).standard_normal((200, 4))


def assert_same_failures(make, samples):
    traced, plain = (fr.golden(make(trace=trace), samples, rng=2) for trace in (True, False))
    assert "not traced" not in traced.backend
    assert traced.hits == plain.hits > 0
    assert np.array_equal(traced.failures, plain.failures)


@pytest.mark.parametrize("name", NAMES)
def test_the_count_is_that_of_the_code(name):
    is_slow = name in OF_POINTS or name == "along_rows"
    assert_same_failures(partial(problem_of, name), 10_000 if is_slow else 120_000)


@pytest.mark.parametrize("name", NAMES)
def test_its_derivative_and_its_intervals(name):
    state = LimitState(problem_of(name))
    graph, (output,) = state.traced.graph, state.traced.outputs
    slopes = cpu.Kernel(graph, gradient(graph, output, 4))(POINTS)
    steps = [state.outputs(POINTS + h) - state.outputs(POINTS - h) for h in 1e-6 * np.eye(4)]
    spread = state.outputs(POINTS).std()
    # Where SciPy's own values are too rough for a table, the graph has a hole.
    is_known = np.isfinite(state.traced.kernel(POINTS)[:, 0])
    assert is_known.mean() > 0.98
    wanted = np.hstack(steps)[is_known] / 2e-6
    np.testing.assert_allclose(slopes[is_known], wanted, rtol=1e-3, atol=1e-5 * spread)

    rows = [row[:2] if row[0] == "const" else row for row in graph.rows]
    boxes = np.stack([POINTS - 0.01, POINTS + 0.01], axis=-1)
    low, high, _ = _engine.Enclosure(rows, [output.id], 4).bounds(boxes, by_slopes=True)
    y = state.outputs(POINTS + np.random.default_rng(0).uniform(-0.01, 0.01, POINTS.shape))
    assert ((low <= y) & (y <= high)).all()
    assert np.median(high - low) < spread


def test_the_sieve_on_a_table():
    problem = fr.Problem(lambda x: stats.t.sf(x[:, 0] + x[:, 1], 5) - stats.t.sf(9, 5), dim=2)
    result = fr.golden(problem, 10**13, rng=0, sieve=True)
    assert result.details["drawn"] < 10**6
    assert_count(result, stats.norm.sf(9 / math.sqrt(2)))


def far_beyond_the_table(x):
    """The pilot points never see the last term, which takes the argument past the table's end."""
    return np.where(special.j0(x[:, 0] + 500 * (abs(x[:, 1] - 1) < 1e-3)) < -0.02, -1.0, 1.0)


def test_g_itself_decides_in_a_hole():
    make = partial(fr.Problem, far_beyond_the_table, dim=2)
    state, u = LimitState(make()), np.array([[0.3, 1.0]])
    assert state.traced.tie_kernel(u) == 1
    assert_same_failures(make, 400_000)


def test_a_gradient_in_a_hole_comes_with_the_value_of_g():
    state = LimitState(fr.Problem(lambda x: special.j0(x[:, 0]), dim=1))
    margins, _ = Gradients(Evaluator(state, 1)).of_margin(np.array([[1e4]]))
    assert margins[0] == special.j0(1e4)


KNOTS = np.array([0.1, 0.7, 1.3, 2.0, 3.3])


@pytest.mark.parametrize(
    "curve",
    [
        interpolate.interp1d(KNOTS, KNOTS**2, bounds_error=False, fill_value=(9.0, -9.0)),
        interpolate.interp1d(KNOTS, KNOTS**2, "previous", fill_value="extrapolate"),
        interpolate.interp1d(KNOTS, KNOTS**2, "nearest"),
        interpolate.Akima1DInterpolator(KNOTS, np.cos(KNOTS)),
        interpolate.CubicSpline(KNOTS, [1, 2, 0, 5, 1], bc_type="periodic"),
        interpolate.InterpolatedUnivariateSpline(KNOTS, np.log(KNOTS), ext="raise"),
    ],
)
def test_an_argument_that_rests_on_a_splines_ends(curve):
    def g(x):
        return curve(np.clip(2 * x[:, 0], 0.1, 3.3))

    state = LimitState(fr.Problem(g, dim=4))
    assert state.traced, state.backend
    np.testing.assert_allclose(state.outputs(POINTS)[:, 0], g(POINTS), atol=1e-11)


@pytest.mark.parametrize(
    "function",
    [special.gamma, special.y0, special.i0, special.exp1, special.erfcx, special.ellipk,
     partial(special.kv, 1.5), partial(special.gammainc, 6), partial(special.betainc, 2, 3),
     partial(special.spherical_jn, 2), stats.chi2(4).logsf, stats.rayleigh.cdf],
)  # fmt: skip
@pytest.mark.parametrize("scale", [1e-9, 0.02])
def test_a_table_keeps_its_digits_in_any_unit(function, scale):
    def g(x):
        return function(scale * np.exp(0.3 * x[:, 0])) * x[:, 1]

    state = LimitState(fr.Problem(g, dim=4))
    assert state.traced, state.backend
    np.testing.assert_allclose(state.outputs(2 * POINTS)[:, 0], g(2 * POINTS), rtol=1e-10)


def refuses_overload(x):
    if x[0] > 3:
        raise ValueError("outside the model's range")
    return 2 - x[1]


def test_a_path_that_raises_is_not_counted_as_safe():
    with pytest.raises(fr.ModelError, match=r"NaN|outside the model's range"):
        fr.golden(fr.Problem(refuses_overload, dim=2, vectorized=False), 20_000, rng=0)


def uses_fft(x):
    y = np.asarray(x)
    return np.fft.fft(y, axis=1).real[:, 1]  # here


def calls_a_helper(x):
    def helper(y):
        return np.linalg.eigvals(y.reshape(-1, 2, 2)).real[:, 0]  # here

    return helper(x)


def noisy(x):
    y = x[:, 0]
    return y + random.random()  # here


def many_branches(x):
    total = 0.0
    for k in range(9):
        if x[k % 4] > k / 10:  # here
            total += 1
    return total


@pytest.mark.parametrize(
    ("g", "reason"),
    [(uses_fft, "fft"), (calls_a_helper, "eigvals"), (noisy, "random"), (many_branches, "256 paths")],
)  # fmt: skip
def test_what_falls_back_names_its_line(g, reason):
    lines, first = inspect.getsourcelines(g)
    line = first + next(i for i, text in enumerate(lines) if "# here" in text)
    backend = LimitState(fr.Problem(g, dim=4, vectorized=g is not many_branches)).backend
    assert reason in backend
    assert backend.endswith(f"at test_spellings.py line {line})")


def test_threads_trace_side_by_side_and_nothing_is_left_changed():
    owners = np, np.linalg, math, scipy.linalg, stats.norm, spellings, spellings.CUBIC.__class__
    before, frame = [dict(vars(owner)) for owner in owners], spellings.FRAME.copy()
    with ThreadPoolExecutor(4) as pool:
        states = list(pool.map(lambda name: LimitState(problem_of(name)), NAMES))
    assert all(state.traced for state in states)
    for owner, old in zip(owners, before, strict=True):
        assert all(vars(owner)[name] is value for name, value in old.items())
    assert np.array_equal(spellings.FRAME, frame)
