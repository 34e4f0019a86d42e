"""Cells whose chips' loss is known by quadrature, and parts that fail by giving no value."""

import numpy as np
from scipy import stats
from scipy.special import ndtr

import fastrare as fr

DIE = np.linspace(-9, 9, 18_001)


def loss(on_a_die, cells, word=1, corrects=0, spares=0):
    """`on_a_die` gives the cell's probability from one normal of the die."""
    bad = stats.binom.sf(corrects, word, on_a_die(DIE).clip(0, 1))
    return float(
        np.average(stats.binom.sf(spares, cells // word, bad), weights=stats.norm.pdf(DIE))
    )


def _plane(x, beta=6):
    return beta - 0.6 * x[:, 0] - 0.8 * x[:, 1]


def _two_sides(x):
    die, cell = x[:, :6].sum(axis=1) / 6**0.5, x[:, 6:].sum(axis=1) / 12**0.5
    return np.exp(0.1 * (6.9 - 0.4 * die)) - np.exp(0.1 * np.abs(cell))


# g, its inputs, how many of the first are the die's, the chip, and the cell's probability on a die.
CHIPS = {
    "a plane": (_plane, 2, 1, {"cells": 2**26}, lambda g: ndtr((0.6 * g - 6) / 0.8)),
    "with error correction and spares": (
        lambda x: _plane(x, 5), 2, 1, {"cells": 72 * 2**20, "word": 72, "corrects": 1, "spares": 8},
        lambda g: ndtr((0.6 * g - 5) / 0.8),
    ),
    "the die sets the spread": (
        lambda x: 7.5 - np.exp(0.1 * x[:, 0]) * (x[:, 1] + x[:, 2]) / 2**0.5, 3, 1, {"cells": 2**24},
        lambda g: ndtr(-7.5 * np.exp(-0.1 * g)),
    ),
    "dead dies hide the cell's own mode": (
        lambda x: np.minimum(4 - x[:, 0], 6.2 - x[:, 1]), 4, 1, {"cells": 2**26},
        lambda g: np.where(g > 4, 1, ndtr(-6.2)),
    ),
    "two sides, 6 + 12 inputs": (_two_sides, 18, 6, {"cells": 2**26}, lambda g: 2 * ndtr(0.4 * g - 6.9)),
    "the die hardly matters, many spares": (
        lambda x: 5.3 - 0.03 * x[:, 0] - x[:, 1], 3, 1, {"cells": 2**26, "spares": 10},
        lambda g: ndtr(0.03 * g - 5.3),
    ),
}  # fmt: skip


def chip_case(name):
    """The black box, the arguments of `array_yield`, and the true loss."""
    g, dim, shared, chip, on_a_die = CHIPS[name]
    arguments = chip | {"shared": [f"x{i + 1}" for i in range(shared)]}
    return fr.Problem(g, dim=dim, trace=False), arguments, loss(on_a_die, **chip)


def _where(margin, value):
    return np.where(margin > 0, value, np.nan)


def _drive(x):
    return 4.5 - x[:, :6].sum(axis=1) / 6**0.5


# g, its inputs, its limit, the probability, and the share of that with no value.
NO_VALUE = {
    "a delay that grows until it never ends": (
        lambda x: _where(_drive(x), 1 + np.log1p(1 / np.abs(_drive(x)))), 6, {}, ndtr(-4.5), 1.0,
    ),
    "the value gives no sign of it": (
        lambda x: _where(_drive(x), 10 + 0.1 * x[:, 6]), 8, {}, ndtr(-4.5), 1.0,
    ),
    "on both sides, 12 inputs": (
        lambda x: _where(4.6 - np.abs(x[:, :9].sum(axis=1)) / 3, 1 + 0.05 * x[:, 0]), 12,
        {"fails_above": 100}, 2 * ndtr(-4.6), 1.0,
    ),
    "beside a limit": (
        lambda x: _where(4.5 - x[:, 0], 4.5 - x[:, 1] + 0 * x[:, 2]), 5, {}, 2 * ndtr(-4.5), 0.5,
    ),
    "always the same value": (lambda x: _where(_drive(x), 1.0), 6, {}, ndtr(-4.5), 1.0),
}  # fmt: skip


def no_value_case(name):
    g, dim, limit, probability, share = NO_VALUE[name]
    return fr.Problem(g, dim=dim, trace=False, **limit), probability, share
