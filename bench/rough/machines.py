"""Further kinds for development, each after one machine or circuit."""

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


def fatigue_limit(random):
    """Miner's sum over load blocks, in which stresses under the endurance limit do no harm."""
    n, power = int(random.integers(4, 13)), random.uniform(3, 5)
    blocks = random.uniform(0.6, 1, n)

    def damage(u):
        stress = blocks * np.exp(0.15 * u[:, :n] + 0.08 * u[:, n : n + 1])
        harmful = np.where(stress > 0.9, stress**power, 0.0)
        return harmful.sum(1) * np.exp(0.25 * u[:, -1])

    return exceeding(damage, n + 2, random)


def reservoir(random):
    """The highest level, with a spillway that opens in steps."""
    n = int(random.integers(6, 19))
    season = 1 + 0.4 * np.sin(np.linspace(0, 3, n))

    def highest(u):
        level = most = 0.0
        for k in range(n):
            level = level + season[k] * np.exp(0.4 * u[:, k] + 0.15 * u[:, n])
            most = np.maximum(most, level)
            level = np.maximum(level - np.where(level > 3, 2.0, 1.2), 0)
        return most

    return exceeding(highest, n + 1, random)


def converter(random):
    """The worst differential nonlinearity of a binary-weighted converter."""
    bits = int(random.integers(4, 9))
    steps = (np.eye(bits) - np.tri(bits, k=-1)) * np.sqrt(2.0 ** np.arange(bits))
    return exceeding(lambda u: np.abs(u @ steps.T).max(1), bits, random)


def bolt_group(random):
    """Slip, and then bearing on the weakest bolt."""
    n, friction = int(random.integers(3, 8)), random.uniform(1.5, 2.2)

    def use(u):
        load = 1 + 0.15 * gumbel(u[:, 0])
        has_slipped = load > friction * np.exp(0.15 * u[:, 1])
        return np.where(has_slipped, load / weibull(u[:, 2:], 12).min(1), 0.6 * load)

    return exceeding(use, n + 2, random)


def thermal_runaway(random):
    """A few steps of self-heating, up to the solver's rail."""
    dim = int(random.integers(3, 8))
    a, b = directions(random, dim, 2)

    def heat(u):
        rise = 0.0
        for _ in range(8):
            rise = np.minimum(0.12 * np.exp(0.25 * (u @ a) + rise * np.exp(0.1 * (u @ b))), 5)
        return rise

    return exceeding(heat, dim, random)


def cycle_count(random):
    """A whole number of clock cycles, for the slower of two paths."""
    dim, cycles = int(random.integers(4, 11)), random.uniform(4, 12)
    first, second = smooth_response(random, dim), smooth_response(random, dim)
    g, _, _ = exceeding(lambda u: np.ceil(cycles * np.maximum(first(u), second(u))), dim, random)
    return Model(lambda u: g(u) - 0.5, dim)


def sampled_solver(random):
    """A Monte Carlo solver, whose error grows with its answer."""
    dim, error = int(random.integers(3, 10)), random.uniform(0.02, 0.08)
    response = smooth_response(random, dim)
    return exceeding(lambda u: response(u[:, :-1]) * (1 + error * u[:, -1]), dim + 1, random, 1)


def flaky_tester(random):
    """Pass or fail, from a tester with noise of its own."""
    dim, size = int(random.integers(2, 7)), random.uniform(0.1, 0.3)
    (a,) = directions(random, dim)
    g, _, _ = exceeding(lambda u: u[:, :-1] @ a + size * u[:, -1], dim + 1, random, 1)
    return Model(lambda u: np.where(g(u) > 0, 1.0, 0.0), dim + 1, 1)


def bridge_network(random):
    """The largest flow through five links is that of the weakest cut."""
    cuts = np.array([[1, 1, 0, 0, 0], [0, 0, 0, 1, 1], [1, 0, 1, 0, 1], [0, 1, 1, 1, 0]], float)
    sizes = random.uniform(0.7, 1.3, 5)

    def use(u):
        flow = ((sizes * np.exp(0.25 * u[:, :5])) @ cuts.T).min(1)
        return (1 + 0.08 * gumbel(u[:, 5])) / flow

    return exceeding(use, 6, random)


def battery_pack(random):
    """Strings in parallel, each as good as its worst cell."""
    strings, cells = int(random.integers(2, 4)), int(random.integers(3, 8))

    def shortfall(u):
        each = (1 + 0.05 * u[:, 1:]).reshape(-1, strings, cells).min(2)
        return 0.03 * u[:, 0] - each.sum(1)

    return exceeding(shortfall, strings * cells + 1, random)


def tuned_absorber(random):
    """A Lorentzian peak in the ratio of two frequencies, times a load."""
    dim, damping = int(random.integers(3, 7)), random.uniform(0.02, 0.06)
    a, b = directions(random, dim, 2)
    nominal = random.uniform(0.68, 0.8)

    def amplitude(u):
        ratio = nominal * np.exp(0.09 * (u @ a))
        return np.exp(0.25 * (u @ b)) / np.hypot(1 - ratio**2, 2 * damping * ratio)

    return exceeding(amplitude, dim, random)


def composed_with_a_code(random):
    dim = int(random.integers(3, 11))
    g, _, _ = exceeding(composed_response(random, dim, 3), dim, random)
    return Model(lambda u: np.where(g(u) > 0, g(u), -999.0), dim)


KINDS = [
    fatigue_limit, reservoir, converter, bolt_group, thermal_runaway, cycle_count, sampled_solver,
    flaky_tester, bridge_network, battery_pack, tuned_absorber, composed_with_a_code,
]  # fmt: skip
