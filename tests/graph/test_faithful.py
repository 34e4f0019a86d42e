"""The graph is the user's function, or there is no graph."""

import collections
import enum
import logging
import math
import queue
import sys
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.graph import tracing
from fastrare.graph.tracer import Tracer
from tests import random_programs
from tests.checks import assert_count

Q = stats.norm.sf
BOTH_BEYOND_5 = Q(5) ** 2


def adds_booleans(x):
    broken = (math.exp(x[0]) > math.exp(4.75)) + (math.exp(x[1]) > math.exp(4.75))
    return min(7.9 + x[0], 1.5 - broken)


def asks_identity(x):
    hot = math.exp(x[0]) > math.exp(5)
    return -1 if hot is True and x[1] > 5 else 12 - x[0]


def matches(x):
    match math.fabs(x[0]) > 5, math.fabs(x[1]) > 5:
        case True, True:
            return -1
    return 12 - x[0]


def fills_integers(x):
    ok = np.where(x[:, 0] > 12, 0, 1)
    ok[(x[:, 0] > 5) & (x[:, 1] > 5)] = 0.5
    return ok


def changes_an_alias(x):
    margin = np.array(12 - x[0])
    same = margin
    same -= 100 * (x[0] > 5) * (x[1] > 5)
    return margin


def differences_of_flags(x):
    flags = np.column_stack([(x[:, 0] > 5) & (x[:, 1] > 5), x[:, 0] > 12])
    return 0.5 - np.diff(flags, axis=1)[:, 0]


def of_points(g, **options):
    return fr.Problem(g, dim=2, vectorized=False, **options)


@pytest.mark.parametrize(
    ("problem", "right"),
    [
        (of_points(adds_booleans), Q(4.75) ** 2 + Q(7.9)),
        (of_points(asks_identity), BOTH_BEYOND_5),
        (of_points(matches), 4 * BOTH_BEYOND_5),
        (fr.Problem(fills_integers, dim=2), BOTH_BEYOND_5),
        (of_points(changes_an_alias), BOTH_BEYOND_5),
        (fr.Problem(differences_of_flags, dim=2), BOTH_BEYOND_5),
    ],
    ids=lambda each: getattr(getattr(each, "g", None), "__name__", ""),
)
def test_proofs_and_counts_are_of_the_program(problem, right):
    low, high = fr.certify(problem).interval
    assert low <= right <= high <= 1.01 * low
    assert_count(fr.golden(problem, round(1000 / right), rng=0), right)


@pytest.mark.parametrize("trace", [True, False])
def test_named_inputs_of_one_point_are_pythons_floats(trace):
    problem = fr.Problem(
        lambda a, b, c: 1.5 - ((a > 5) + (b > 5) + (c > 5)),
        inputs={name: fr.Normal(mean=5, std=1) for name in "abc"},
        vectorized=False,
        trace=trace,
    )
    result = fr.golden(problem, 4000, rng=0)
    assert ("not traced" in result.backend) != trace
    assert_count(result, 0.5)


def test_a_power_that_turns_complex_is_left_to_g():
    def g(a, b):
        return 0.5 - (abs((a + 8.5 + b) ** 0.5 - 10) > 10)

    state = LimitState(fr.Problem(g, inputs={"a": fr.Normal(), "b": fr.Normal()}, vectorized=False))
    assert state.outputs(np.array([[0.0, 0.0], [-5.0, -5.0]]))[:, 0].tolist() == [0.5, -0.5]


def test_an_error_that_a_comparison_would_swallow_is_not_safe():
    def g(x):
        return 1.0 if math.sqrt(x[0] + x[1] + 8.5) < 9 else -x[0]

    with pytest.raises(fr.ModelError, match="NaN"):
        fr.golden(of_points(g), 1e13, rng=0)


def counts_its_batch(x):
    y, rare = 12 - x[:, 0], (x[:, 0] + x[:, 2] > 7) & (np.abs(x[:, 1] - 5) < 0.01)
    y[rare] = -1 if len(x[rare]) < 1000 else 1
    return y


def test_the_check_looks_where_rare_conditions_meet():
    with pytest.raises(fr.InputError, match="disagrees with its graph"):
        fr.certify(fr.Problem(counts_its_batch, dim=30))


@pytest.mark.parametrize("g", [matches, lambda x: -1 if (math.exp(x[0]) > 2e4) is True else 1])
@pytest.mark.parametrize("method", ["auto", "subset"])
def test_every_method_has_the_check_that_catches_a_faulty_tracer(monkeypatch, g, method):
    monkeypatch.setattr(tracing, "real_truths", lambda functions: ())
    result = fr.estimate(of_points(lambda x: min(g(x), 3 - x[1])), 200, method, rng=0)
    assert "disagrees with its graph" in result.backend


@pytest.mark.parametrize("first", range(0, 240, 60))
def test_random_programs_are_their_graphs(first):
    verdicts = collections.Counter(map(random_programs.verdict, range(first, first + 60)))
    assert verdicts.keys() <= {"same", "untraced"}
    assert verdicts["same"] >= 48


@pytest.mark.parametrize(
    ("seed", "verdict"),
    [(22195, "same"), (53256, "same"), (97815, "same"), (31378, "untraced"), (67960, "untraced")],
)
def test_programs_that_raise_where_a_graph_could_go_on(seed, verdict):
    """They take the cosine of a division by False or the log of 0 on one path, or subtract
    a float from an integer in place."""
    assert random_programs.verdict(seed) == verdict


class Mode(enum.Enum):
    SOFT = 1


MODE, CHECKS = Mode.SOFT, True


def many_flags(x, limit=None):
    limit = 1.0 if limit is None else limit
    if MODE is Mode.SOFT and CHECKS is True:
        limit += 1
    return 2.5 - sum(math.exp(v) > limit for v in x) - np.array([max(v, 0) for v in x]).mean()


def test_counts_and_clamps_make_no_paths():
    state = LimitState(fr.Problem(many_flags, dim=100, vectorized=False))
    assert state.traced, state.backend


@pytest.mark.parametrize("leave", [sys.exit, lambda: exit("overload")])
def test_an_exit_that_no_sample_meets(leave, capsys):
    def g(x):
        if x[0] > 20:
            print("overload")
            leave()
        return 3 - x[0]

    result = fr.golden(of_points(g), 10**6, rng=0)
    assert "not traced" not in result.backend
    assert_count(result, Q(3))
    assert capsys.readouterr().out == ""


@dataclass(slots=True)
class Recorder:
    seen: list = field(default_factory=list)
    points: int = 0

    def __call__(self, x):
        self.seen.append(x[:, 0])
        self.points += len(x)
        return 3 - x[:, 0]


class Plugin:
    registered, history, last = [], [], None

    def __init_subclass__(cls):
        Plugin.registered.append(cls)

    def __init__(self, load=0.0):
        Plugin.last = load
        self.history.append(load)

    def margin(self, x):
        return 3 - math.exp(Plugin(x[0]).last)


def test_no_tracer_is_left_in_the_users_objects():
    log, recent, by_name, waiting = [0] * 2000, collections.deque(), {}, queue.Queue()
    recorder, note, last = Recorder(), log.append, None

    def g(x):
        nonlocal last
        last = x
        note(x[:, 0])
        recent.append({"x": x})
        by_name.setdefault("x", []).append(x)
        waiting.put(x)
        logging.getLogger("quiet").debug("x = %s", x)
        return recorder(x)

    state = LimitState(fr.Problem(g, dim=2))
    assert state.traced, state.backend
    kept = [last, *log[2000:], *(r["x"] for r in recent), *by_name["x"], *waiting.queue]
    assert {type(item) for item in [*kept, *recorder.seen]} == {np.ndarray}
    assert recorder.points == state.checks


def test_the_users_classes_are_left_as_they_were():
    state = LimitState(of_points(Plugin().margin))
    assert state.traced, state.backend
    assert Plugin.registered == Plugin.__subclasses__() == []
    assert not any(type(item).__mro__.count(Tracer) for item in [Plugin.last, *Plugin.history])
