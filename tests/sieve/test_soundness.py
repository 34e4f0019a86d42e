"""On random graphs, no failing point is ever outside the sieve."""

import numpy as np
import pytest
from scipy import special, stats

import fastrare as fr
from fastrare.backends import cpu
from fastrare.definition.limit_state import LimitState
from fastrare.sieve.cells import Cells
from fastrare.sieve.events import Events, margin_of
from fastrare.sieve.groups import grouped
from fastrare.sieve.paved import Room
from fastrare.sieve.sieves import outside_kernel, whole_paving
from fastrare.sieve.sums import Sums
from fastrare.sieve.undefined import nan_margin
from tests.checks import FALSE_ALARM

UNARY = [
    *(
        np.abs,
        np.square,
        np.sin,
        np.tanh,
        np.arctan,
        np.cbrt,
        np.negative,
        special.ndtr,
        special.expit,
    ),
    lambda a: np.exp(np.minimum(a, 9) / 2),
    lambda a: np.sqrt(1 + a * a),
    lambda a: np.log(0.1 + np.abs(a)),
    lambda a: np.abs(a) ** 1.5,
    lambda a: np.floor(2 * a),
    lambda a: 1.0 * (a > 0.7),
]
UNDEFINED = [
    np.sqrt,
    np.log,
    lambda a: np.where(a > -1, np.log1p(a), 0),
    lambda a: np.fmin(np.sqrt(a), 1),
]
BINARY = [
    *(np.add, np.add, np.subtract, np.multiply, np.minimum, np.maximum, np.divide),
    lambda a, b: np.where(a > b, a, 2 * b),
    lambda a, b: (3 + a) * np.exp(np.tanh(b)),
]
OVER_ALL = [
    np.sum,
    np.sum,
    np.mean,
    np.min,
    np.max,
    np.median,
    lambda a, axis: np.prod(1 + a / 9, axis=axis),
]


def random_g(seed, dim, unary=UNARY):
    random = np.random.default_rng(seed)

    def pick(options):
        return options[random.integers(len(options))]

    def applied(function, *parts):
        return lambda x: function(*(part(x) for part in parts))

    def narrow(columns, depth):
        if not depth:
            some = random.choice(columns, min(len(columns), random.integers(1, 3)), replace=False)
            factors, constant = random.normal(size=len(some)), random.normal()
            return lambda x: x[:, some] @ factors + constant
        if random.random() < 0.5:
            return applied(pick(unary), narrow(columns, depth - 1))
        return applied(
            pick(BINARY), narrow(columns, depth - 1), narrow(columns, random.integers(depth))
        )

    if dim <= 3:
        return narrow(np.arange(dim), 4)
    shared, over_all = [0] if random.random() < 0.3 else [], pick(OVER_ALL)
    terms = [narrow([*shared, i, i + 1][: random.integers(1, 4)], 2) for i in range(1, dim - 1, 2)]
    g = applied(lambda *values: over_all(np.stack(values, axis=1), axis=1), *terms)
    for _ in range(random.integers(3)):
        g = (
            applied(pick(unary), g)
            if random.random() < 0.5
            else applied(pick(BINARY), g, narrow([0], 1))
        )
    return g


def random_problem(seed, dim, unary=UNARY):
    """It fails in about one sample of a hundred. Also some far points that fail, or are NaN."""
    g, random = random_g(seed, dim, unary), np.random.default_rng(seed)
    u = random.normal(size=(20_000, dim))
    with np.errstate(all="ignore"):
        ends = np.nan_to_num(
            np.quantile(np.nan_to_num(g(u)), [0.01, 0.98, 0.99]), posinf=1e9, neginf=-1e9
        )
        limits = [
            {"fails_below": ends[0]},
            {"fails_above": ends[2]},
            {"fails_between": tuple(ends[1:])},
        ]
        state = LimitState(fr.Problem(g, dim=dim, **limits[seed % 3]))
        assert state.traced, state.backend
        u[10_000:] *= 2
        y = g(u)[:, None]
    return state, u[state.event.fails(y) | state.event.undefined(y)]


def taken_apart(state):
    sums = Sums(state.traced.graph, proved=False)
    return sums, sums.own(state.traced.outputs)


def holding_box(boxes, points):
    """For each point the first, or −1."""
    inside = (
        (boxes[None, ..., 0] <= points[:, None]) & (points[:, None] <= boxes[None, ..., 1])
    ).all(axis=2)
    return np.where(inside.any(axis=1), inside.argmax(axis=1), -1)


@pytest.mark.parametrize("seed", range(60))
def test_the_boxes_hold_every_failure_and_the_sure_ones_nothing_else(seed):
    state, bad = random_problem(seed, 1 + seed % 7 % 3, UNARY + UNDEFINED * (seed % 2))
    boxes, basis = whole_paving(*taken_apart(state), state.event, Room())
    boxes.paving.refine(1500, 2)
    boxes._take_stock()
    every = np.vstack([boxes.paving.boxes(sure)[0] for sure in (False, True)])
    assert (holding_box(every, bad[-300:, basis.columns] @ basis.matrix.T) >= 0).all()
    if boxes.mass(True):
        u = np.zeros((2000, state.dim))
        u[:, basis.columns] = boxes.points(True, 2000, np.random.default_rng(0)) @ basis.matrix
        assert state.event.fails(state.outputs_of_g(u)).all()


@pytest.mark.parametrize("seed", range(150))
def test_the_branches_hold_every_failure_and_the_cells_bound_their_sums(seed):
    state, bad = random_problem(seed, 16, UNARY + UNDEFINED * (seed % 4 == 0))
    sums, outputs = taken_apart(state)
    events, margin = Events(sums), margin_of(outputs, state.event)
    branches = events.of(margin) + events.of(nan_margin(sums, sums.graph.id(margin)))
    assert (outside_kernel(sums, branches)(bad) == 0).any(axis=1).all()
    for total in [branch[0] for branch in branches if len(branch) == 1][:2]:
        if grouping := grouped(sums, total, [], 16):
            u, cells = np.random.default_rng(0).normal(size=(200, 17)), Cells(grouping)
            tables, least = cells.tables(), 0.0
            slices = holding_box(
                cells.slices, u[:, grouping.shared.columns] @ grouping.shared.matrix.T
            )
            for group, kind in zip(grouping.groups, cells.kind_of, strict=True):
                own = holding_box(
                    cells.boxes[kind], u[:, group.basis.columns] @ group.basis.matrix.T
                )
                least = least + tables.low[slices, cells.starts[kind] + own]
            assert not (
                cpu.Kernel(sums.graph, [sums.expression(total)])(u)[:, 0] < least - 1e-9
            ).any()


@pytest.mark.parametrize("seed", range(1000, 1036))
def test_the_count_and_the_proved_bounds_agree_with_plain_sampling(seed):
    problem = random_problem(seed, 3 if seed % 4 == 0 else 16)[0].problem
    try:
        plain = fr.golden(problem, 300_000, rng=0, sieve=False)
    except fr.ModelError:
        with pytest.raises(fr.ModelError, match="NaN"):
            fr.golden(problem, 3_000_000, rng=0, sieve=True)
        return
    sieved = fr.golden(problem, 300_000, rng=1, sieve=True)
    table = [[each.hits, each.calls - each.hits] for each in (plain, sieved)]
    assert stats.fisher_exact(table).pvalue > FALSE_ALARM
    low, high = fr.certify(problem, 0.1, effort=0.002).interval
    assert (
        stats.binom.ppf(FALSE_ALARM, 300_000, low)
        <= plain.hits
        <= stats.binom.isf(FALSE_ALARM, 300_000, high)
    )
