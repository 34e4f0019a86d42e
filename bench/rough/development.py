"""The kinds of rough model on which the learning loop was developed."""

import numpy as np

from bench.rough import machines
from bench.rough.parts import (
    Model,
    composed_response,
    directions,
    exceeding,
    gumbel,
    rare_level,
    smooth_response,
    weibull,
)


def smooth(random):
    dim = int(random.integers(2, 13))
    return exceeding(smooth_response(random, dim), dim, random)


def error_code(random):
    """A solver that writes a code once the part has failed."""
    (g, dim, _), code = smooth(random), -random.choice([1.0, 999.0, 1e5])
    return Model(lambda u: np.where(g(u) > 0, g(u), code), dim)


def verdict(random):
    g, dim, _ = smooth(random)
    return Model(lambda u: np.where(g(u) > 0, 1.0, -1.0), dim)


def plateau(random):
    """A margin that is reported only up to a cap."""
    g, dim, _ = smooth(random)
    cap = random.uniform(0.15, 0.5) * g(np.zeros((1, dim)))[0]
    return Model(lambda u: np.minimum(g(u), cap), dim)


def printed(random):
    """A margin that is printed with few digits."""
    g, dim, _ = smooth(random)
    step = g(np.zeros((1, dim)))[0] / random.uniform(4, 20)
    return Model(lambda u: step * (np.floor(g(u) / step) + 0.5), dim)


def leakage(random):
    """The difference of two currents that each span powers of ten."""
    dim = int(random.integers(2, 7))
    a, b = directions(random, dim, 2)
    spread, barrier = random.uniform(1, 2), random.uniform(12, 30)

    def log_leak(u):
        return -barrier * np.exp(-0.2 * (u @ a))

    level = rare_level(lambda u: log_leak(u) - spread * (u @ b), dim, random)
    return Model(lambda u: np.exp(level + spread * (u @ b)) - np.exp(log_leak(u)), dim)


def worst_storey(random):
    """Bilinear storeys under one base shear."""
    n, hardening = int(random.integers(3, 8)), random.uniform(0.03, 0.12)
    capacity = random.uniform(2.2, 2.8, n)

    def drift(u):
        shear = 1 + 0.14 * gumbel(u[:, -1:])
        plastic = np.maximum(shear - capacity * np.exp(0.12 * u[:, :n]), 0)
        return ((shear + plastic / hardening) * np.exp(-0.1 * u[:, n:-1])).max(1)

    return exceeding(drift, 2 * n + 1, random)


def yearly_loads(random):
    n, scatter = int(random.integers(10, 51)), random.uniform(0.1, 0.2)
    loss = random.uniform(0.05, 0.3) * np.linspace(0, 1, n)

    def use(u):
        strength = np.exp(0.1 * u[:, -1:] - loss * np.exp(0.3 * u[:, -2:-1]))
        return ((1 + scatter * gumbel(u[:, :n])) / strength).max(1)

    return exceeding(use, n + 2, random)


def weakest_section(random):
    """A beam whose strength is a random field, under a parabolic moment."""
    n, length = int(random.integers(20, 61)), random.uniform(0.1, 0.4)
    x = (np.arange(n) + 0.5) / n
    root = np.linalg.cholesky(np.exp(-np.abs(x - x[:, None]) / length))
    return exceeding(lambda u: (x * (1 - x) * np.exp(-0.2 * (u @ root.T))).max(1), n, random)


def resonance(random):
    dim = int(random.integers(2, 6))
    a, b = directions(random, dim, 2)
    tuning = (b + random.uniform(-0.3, 0.3) * a) / 1.02
    at, width, peak = random.uniform(2.3, 3.3), random.uniform(0.08, 0.25), random.uniform(3, 4.5)
    return Model(
        lambda u: 5.2 - u @ a - peak * np.exp(-(((u @ tuning - at) / width) ** 2) / 2), dim
    )


def second_mechanism(random):
    dim = int(random.integers(3, 9))
    a, b = directions(random, dim, 2)
    onset, drop = random.uniform(3, 3.9), random.uniform(2.5, 5)
    return Model(lambda u: 4.8 - u @ a - drop * (u @ b > onset), dim)


def trimmed_offset(random):
    dim = int(random.integers(3, 8))
    a, b = directions(random, dim, 2)
    bit, drift = random.uniform(0.5, 0.62), random.uniform(0.04, 0.08)

    def offset(u):
        return np.abs(u @ a - bit * np.clip(np.round(u @ a / bit), -8, 8) + drift * (u @ b))

    return exceeding(offset, dim, random)


def own_seed(random):
    """A simulator that adds a skewed peak of its own."""
    dim, size = int(random.integers(2, 7)), random.uniform(0.15, 0.45)
    (a,) = directions(random, dim)
    return exceeding(lambda u: u[:, :-1] @ a + size * gumbel(u[:, -1]), dim + 1, random, 1)


def mesh_noise(random):
    """A smooth response with a fine ripple, as remeshing gives."""
    dim, size = int(random.integers(3, 10)), random.uniform(0.05, 0.25)
    a, b = directions(random, dim, 2)
    return exceeding(lambda u: u @ a + size * np.sin(300 * (u @ b)), dim, random)


def fibre_bundle(random):
    """Daniels' bundle."""
    n, shape = int(random.integers(4, 13)), random.uniform(5, 10)

    def use(u):
        carried = np.sort(weibull(u[:, :n], shape), axis=1) * (n - np.arange(n))
        return np.exp(0.1 * u[:, n]) / carried.max(1)

    return exceeding(use, n + 1, random)


def hysteresis(random):
    """The peak of an elastoplastic oscillator under a burst of white noise."""
    steps, reach = int(random.integers(60, 140)), random.uniform(1.5, 3)
    burst = 0.45 * np.sin(np.linspace(0.05, 3.09, steps)) ** 2

    def peak(u):
        x = v = force = most = 0.0
        for k in range(steps):
            v = 0.96 * v - 0.035 * x - 0.315 * force + burst[k] * u[:, k]
            x, force = x + 0.35 * v, np.clip(force + 0.35 * v, -reach, reach)
            most = np.maximum(most, np.abs(x))
        return most

    return exceeding(peak, steps, random)


def critical_path(random):
    """The latest arrival through stages, each the slower of two gates."""
    stages = int(random.integers(3, 9))
    means = random.uniform(0.9, 1.1, 2 * stages)

    def delay(u):
        gates = means * np.exp(0.12 * u[:, 1:] + 0.04 * u[:, :1])
        return np.maximum(gates[:, :stages], gates[:, stages:]).sum(1)

    return exceeding(delay, 2 * stages + 1, random)


def voting(random):
    """Two or three of several sensors must be off."""
    n, k = int(random.integers(4, 9)), int(random.integers(2, 4))
    bias, common = random.uniform(-0.3, 0.3, n), random.uniform(0.1, 0.6)
    return exceeding(
        lambda u: np.sort(u[:, :n] + bias + common * u[:, n:], axis=1)[:, -k], n + 1, random
    )


def backlog(random):
    """Lindley's recursion: the longest queue."""
    n, service = int(random.integers(8, 31)), random.uniform(1.2, 1.6)

    def longest(u):
        queue = most = 0.0
        for k in range(n):
            queue = np.maximum(queue + np.exp(0.35 * u[:, k]) - service, 0)
            most = np.maximum(most, queue)
        return most

    return exceeding(longest, n, random)


def clearance(random):
    """The radial offset of a stack of parts, each with a dead zone."""
    n, play = int(random.integers(2, 6)), random.uniform(0.2, 0.8)
    arms = random.uniform(0.5, 1.5, n)

    def offset(u):
        moved = u - np.clip(u, -play, play)
        return np.hypot(moved[:, :n] @ arms, 0.8 * (moved[:, n:] @ arms))

    return exceeding(offset, 2 * n, random)


def two_verdicts(random):
    """Pass or fail, for either of two reasons."""
    dim = int(random.integers(2, 7))
    a, b = directions(random, dim, 2)
    first, second = random.uniform(3.6, 4.2, 2)
    return Model(lambda u: np.where((u @ a > first) | (u @ b > second), 0.0, 1.0), dim)


def composed(random):
    dim = int(random.integers(3, 11))
    return exceeding(composed_response(random, dim, 2), dim, random)


def composed_deeply(random):
    dim = int(random.integers(4, 16))
    return exceeding(composed_response(random, dim, 3), dim, random)


def composed_with_noise(random):
    dim, size = int(random.integers(3, 9)), random.uniform(0.1, 0.4)
    response = composed_response(random, dim, 2)
    return exceeding(lambda u: response(u[:, :-1]) + size * u[:, -1], dim + 1, random, 1)


KINDS = [
    smooth, error_code, verdict, plateau, printed, leakage, worst_storey, yearly_loads,
    weakest_section, resonance, second_mechanism, trimmed_offset, own_seed, mesh_noise,
    fibre_bundle, hysteresis, critical_path, voting, backlog, clearance, two_verdicts, composed,
    composed_deeply, composed_with_noise, *machines.KINDS,
]  # fmt: skip
