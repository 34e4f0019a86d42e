"""What the rough models are built from. Each is a traceable function of standard normals."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

Response = Callable[[np.ndarray], np.ndarray]
RAREST, COMMONEST = 2e-5, 3e-4


class Model(NamedTuple):
    """It fails where g is at most 0. The last `private` inputs are the simulator's own seed."""

    g: Response
    dim: int
    private: int = 0


def gumbel(u):
    return -np.log(-log_ndtr(u))


def weibull(u, shape):
    return (-log_ndtr(-u)) ** (1 / shape)


def directions(random, dim, count=1):
    """Unit rows, orthogonal as far as the dimension allows, in which some inputs matter more."""
    rows = random.normal(size=(dim, max(count, 1))) * random.uniform(0.2, 1, (dim, 1))
    rows = np.linalg.qr(rows)[0] if count <= dim else rows / np.linalg.norm(rows, axis=0)
    return rows.T


def rare_level(response, dim, random, size=2000, wanted=None):
    """A value that the response passes with a random small probability, by multilevel splitting."""
    wanted = wanted or np.exp(random.uniform(np.log(RAREST), np.log(COMMONEST)))
    u, mass = random.normal(size=(size, dim)), 1.0
    y = response(u)
    while True:
        share = max(wanted / mass, 1 / 3)
        level = np.quantile(y, 1 - share)
        if share > 1 / 3:
            return float(level)
        mass *= share
        parents = random.choice(np.flatnonzero(y >= level), size)
        u, y = u[parents], y[parents]
        for step in 0.6, 0.4, 0.25:
            moved = np.sqrt(1 - step**2) * u + step * random.normal(size=u.shape)
            there = response(moved)
            u[there >= level], y[there >= level] = moved[there >= level], there[there >= level]


def exceeding(response, dim, random, private=0):
    """The model that fails where the response is rarely large, with its inputs in a random order."""
    level = rare_level(response, dim, random)
    order = np.r_[random.permutation(dim - private), dim - private : dim]
    return Model(lambda u: level - response(u[:, order]), dim, private)


def smooth_response(random, dim):
    """Positive, about 1, and mildly curved."""
    a, b = directions(random, dim, 2)
    bend, gain = random.uniform(-0.07, 0.07), random.uniform(0.08, 0.25)
    return lambda u: np.exp(gain * (u @ a + bend * (u @ b) ** 2))


def composed_response(random, dim, depth):
    """A random tree of maxima, minima, sums, thresholds, clamps, rounding and recurrences."""
    if not depth:
        (a,) = directions(random, dim)
        a = a * (random.random(dim) < 0.6) + 0.3 * np.eye(dim)[random.integers(dim)]
        a, is_skewed = a / np.linalg.norm(a), random.random() < 0.3
        return lambda u: 0.7 * gumbel(u @ a) if is_skewed else u @ a
    f, h = (composed_response(random, dim, int(random.integers(depth))) for _ in range(2))
    f = composed_response(random, dim, depth - 1) if depth > 1 else f
    at, size = random.uniform(1, 3), random.uniform(0.4, 1.5)

    def recurrence(u):
        state, drive, start = 0.0, h(u), f(u)
        for _ in range(4):
            state = np.maximum(0.6 * state + 0.3 * drive + 0.3 * start - 0.2 * size, 0)
        return state + 0.3 * start

    parts = [
        lambda u: np.maximum(f(u), size * h(u)),
        lambda u: np.minimum(f(u), h(u) + size) + 0.2 * f(u),
        lambda u: f(u) + size * h(u),
        lambda u: f(u) + np.where(h(u) > at, 2 * size, 0.0),
        lambda u: f(u) + np.clip(h(u), -size, size),
        lambda u: f(u) + 0.5 * size * np.round(h(u) / size),
        lambda u: f(u) + size * np.abs(h(u)),
        recurrence,
    ]
    return parts[random.integers(len(parts))]
