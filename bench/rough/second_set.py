"""Kinds of rough model that played no part in the learning loop's development."""

import numpy as np

from bench.rough.parts import (
    Model,
    composed_response,
    directions,
    exceeding,
    gumbel,
    smooth_response,
    weibull,
)


def clock_skew(random):
    """The spread of arrival times over the leaves of a buffer tree."""
    depth = int(random.integers(2, 5))
    leaves = np.arange(2**depth)
    paths = np.hstack([np.eye(2**k)[leaves >> depth - k] for k in range(1, depth + 1)])
    paths = paths * random.uniform(0.6, 1.4, paths.shape[1])

    def skew(u):
        arrivals = np.exp(0.1 * u) @ paths.T
        return arrivals.max(1) - arrivals.min(1)

    return exceeding(skew, paths.shape[1], random)


def crack_growth(random):
    """Paris' law over load blocks, with a threshold, up to the wall's thickness."""
    n = int(random.integers(4, 11))

    def depth(u):
        crack = 0.1 * np.exp(0.3 * u[:, 0])
        for k in range(n):
            intensity = np.exp(0.15 * u[:, 2 + k]) * np.sqrt(crack)
            growth = np.where(intensity > 0.3, intensity**3, 0.0) * np.exp(0.2 * u[:, 1]) / n
            crack = np.minimum(crack + growth, 3)
        return crack

    return exceeding(depth, n + 2, random)


def slip_circles(random):
    """The worst of many slip surfaces through layers of correlated soil."""
    layers, circles = int(random.integers(6, 16)), int(random.integers(8, 25))
    places = np.arange(layers)
    root = np.linalg.cholesky(np.exp(-np.abs(places[:, None] - places) / random.uniform(1, 4)))
    lengths = np.exp(-(((places - random.uniform(0, layers, (circles, 1))) / 2) ** 2))
    lengths = lengths / lengths.sum(1, keepdims=True) * random.uniform(1, 1.15, (circles, 1))

    def use(u):
        return (1 + 0.06 * u[:, -1]) / (np.exp(0.25 * u[:, :-1] @ root.T) @ lengths.T).min(1)

    return exceeding(use, layers + 1, random)


def buckling_or_yield(random):
    """A column's two limits, the first of which depends on the size of an imperfection."""
    slender = random.uniform(0.9, 1.3)

    def use(u):
        buckling = slender * np.exp(0.05 * u[:, 0]) * (1 - 0.15 * np.sqrt(np.abs(u[:, 1])))
        return (1 + 0.1 * gumbel(u[:, 2])) / np.minimum(buckling, np.exp(0.09 * u[:, 3]))

    return exceeding(use, 4, random)


def dead_zone(random):
    """An actuator with backlash and saturation, and the error that it leaves."""
    dim, gap = int(random.integers(3, 9)), random.uniform(0.3, 0.9)
    a, b, c = directions(random, dim, 3)

    def error(u):
        demand = u @ a
        moved = np.clip(demand - np.clip(demand, -gap, gap), -2.2, 2.2) * (1 + 0.1 * (u @ b))
        return np.abs(demand - moved + 0.2 * (u @ c))

    return exceeding(error, dim, random)


def filter_mask(random):
    """The worst deviation of three resonators' summed response, over a grid of frequencies."""
    grid, quality = np.linspace(0.85, 1.15, int(random.integers(6, 15))), random.uniform(4, 9)

    def gain(u, at):
        detuning = at / (np.array([0.9, 1, 1.1]) * np.exp(0.008 * u[:, :3])) - 1
        return (np.exp(0.03 * u[:, 3:]) / (1 + (2 * quality * detuning) ** 2)).sum(1)

    nominal = [gain(np.zeros((1, 6)), at)[0] for at in grid]

    def deviation(u):
        each = [gain(u, at) / usual - 1 for at, usual in zip(grid, nominal, strict=True)]
        return np.abs(np.stack(each, axis=1)).max(1)

    return exceeding(deviation, 6, random)


def load_shedding(random):
    """A line that trips passes its load to the others."""
    n, share = int(random.integers(3, 8)), random.uniform(0.1, 0.3)

    def worst(u):
        loads = np.exp(0.12 * u[:, :n] + 0.06 * u[:, n:])
        shed = np.where(loads > 1.35, loads, 0.0).sum(1)
        return loads.max(1) + share * shed

    return exceeding(worst, n + 1, random)


def pitting(random):
    """The deepest of several pits, against the thinnest wall."""
    n = int(random.integers(5, 20))

    def use(u):
        pits = 0.1 * weibull(u[:, :n], 2.5) * np.exp(0.15 * u[:, n : n + 1])
        return pits.max(1) + 0.02 * u[:, -1]

    return exceeding(use, n + 2, random)


def median_voter(random):
    """The error of the median of three to seven sensors with a shared drift."""
    n = int(random.choice([3, 5, 7]))
    return exceeding(lambda u: np.abs(np.median(u[:, :n], axis=1) + 0.3 * u[:, n]), n + 1, random)


def time_out(random):
    """A solver that gives a large constant wherever it does not settle."""
    dim, onset = int(random.integers(3, 9)), random.uniform(3.6, 4.2)
    response, (stiff,) = smooth_response(random, dim), directions(random, dim)
    g, _, _ = exceeding(response, dim, random)
    return Model(lambda u: np.where(u @ stiff > onset, -1e6, g(u)), dim)


def graded(random):
    """Five quality classes, of which the last is scrap."""
    dim = int(random.integers(3, 9))
    g, _, _ = exceeding(smooth_response(random, dim), dim, random)
    step = float(g(np.zeros((1, dim)))[0]) / random.uniform(3, 5)
    return Model(lambda u: np.clip(np.ceil(g(u) / step), 0, 4) - 0.5, dim)


def table_look_up(random):
    """A coefficient from a coarse table, times a pressure."""
    dim, knots = int(random.integers(3, 7)), np.linspace(-5, 5, 9)
    (a, b), values = directions(random, dim, 2), np.exp(random.normal(0, 0.25, 9))
    return exceeding(lambda u: np.interp(u @ a, knots, values) * np.exp(0.2 * (u @ b)), dim, random)


def ripple(random):
    """A smooth response with the ripple of a standing wave on it."""
    dim, size, waves = int(random.integers(3, 8)), random.uniform(0.2, 0.5), random.uniform(2, 5)
    a, b = directions(random, dim, 2)
    return exceeding(lambda u: u @ a + size * np.sin(waves * (u @ b + 0.3 * (u @ a))), dim, random)


def true_position(random):
    """The largest radial error among a plate's holes."""
    n = int(random.integers(2, 7))

    def largest(u):
        return np.hypot(u[:, :n] + 0.5 * u[:, -2:-1], u[:, n:-2] + 0.5 * u[:, -1:]).max(1)

    return exceeding(largest, 2 * n + 2, random)


def stock_out(random):
    """The lowest stock, when orders of a fixed size go out below a reorder point."""
    n, lot = int(random.integers(6, 16)), random.uniform(2.5, 4)

    def shortage(u):
        stock = lowest = 3.0
        for k in range(n):
            stock = stock - np.exp(0.3 * u[:, k] + 0.15 * u[:, n])
            lowest = np.minimum(lowest, stock)
            stock = stock + np.where(stock < 1.5, lot, 0.0)
        return -lowest

    return exceeding(shortage, n + 1, random)


def turbulent_peak(random):
    """A gust solver with a seed of its own, whose peak factor is skewed."""
    dim, size = int(random.integers(3, 8)), random.uniform(0.02, 0.05)
    mean = smooth_response(random, dim)
    return exceeding(lambda u: mean(u[:, :-1]) * (1 + size * gumbel(u[:, -1])), dim + 1, random, 1)


def few_among_many(random):
    """A composed response of a few inputs, among dozens that hardly matter."""
    own, others = int(random.integers(3, 7)), int(random.integers(30, 70))
    response = composed_response(random, own, 2)
    return exceeding(
        lambda u: response(u[:, :own]) + 0.01 * u[:, own:].sum(1), own + others, random
    )


def composed_verdict(random):
    dim = int(random.integers(3, 8))
    g, _, _ = exceeding(composed_response(random, dim, 2), dim, random)
    return Model(lambda u: np.where(g(u) > 0, 1.0, -1.0), dim)


KINDS = [
    clock_skew, crack_growth, slip_circles, buckling_or_yield, dead_zone, filter_mask,
    load_shedding, pitting, median_voter, time_out, graded, table_look_up, ripple, true_position,
    stock_out, turbulent_peak, few_among_many, composed_verdict,
]  # fmt: skip
