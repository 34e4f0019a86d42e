"""Models in many directions that are no sum of independent terms. Each is g and its inputs."""

import numpy as np

import fastrare as fr
from bench.rough.parts import rare_level
from fastrare.definition.limit_state import LimitState


def random_field(points=20, length=2.0, std=4e9):
    """The manual's bar, whose stiffness is a lognormal field."""
    stiffness = fr.LogNormal(mean=30e9, std=std)
    field = fr.RandomField(stiffness, np.linspace(0, 5, points), correlation_length=length)
    return lambda E: (1e7 / E).mean(axis=1), {"inputs": {"E": field}}


def ladder_resistance(cov=0.1):
    """Of an R-2R ladder of 20 lognormal resistors."""

    def resistance(x):
        total = x[:, -2] + x[:, -1]
        for k in range(16, -1, -2):
            total = x[:, k] + total * x[:, k + 1] / (total + x[:, k + 1])
        return total

    return resistance, {"inputs": [fr.LogNormal(mean=r, std=cov * r) for r in [1, 2] * 10]}


def ladder_gain(cov=0.1):
    """Of ten loaded stages, all of which matter."""

    def gain(x):
        voltage, current = 1.0, 0.0
        for k in range(0, 20, 2):
            current = current + voltage / x[:, k]
            voltage = voltage + current * x[:, k + 1]
        return 1 / voltage

    return gain, {"inputs": [fr.LogNormal(mean=r, std=cov * r) for r in [20, 1] * 10]}


def skewed_sum(family=fr.LogNormal, std=0.5):
    """Twenty terms, whose correlation falls with their distance."""
    places = np.arange(20)
    correlation = 0.6 ** np.abs(places - places[:, None])
    inputs = [family(mean=1, std=std)] * 20
    return lambda x: x.sum(axis=1), {"inputs": inputs, "correlation": correlation}


def planar_stack(links=10, tilt=0.02):
    """How far the end of a chain of links is from its place."""
    bends = np.random.default_rng(0).uniform(-1, 1, links)

    def end(lengths, errors):
        angles = np.cumsum(bends + errors, axis=1)
        return (lengths * np.cos(angles)).sum(axis=1), (lengths * np.sin(angles)).sum(axis=1)

    (x0,), (y0,) = end(10.0, np.zeros((1, links)))

    def offset(x):
        across, up = end(x[:, :links], x[:, links:])
        return np.hypot(across - x0, up - y0)

    inputs = [fr.Normal(mean=10, std=0.1)] * links + [fr.Normal(std=tilt)] * links
    return offset, {"inputs": inputs}


MODELS = {
    "a random field of 20 points": random_field,
    "a random field of 200 points": lambda: random_field(200, 1.0, 6e9),
    "a ladder's resistance": ladder_resistance,
    "a ladder's gain": ladder_gain,
    "correlated lognormals": skewed_sum,
    "correlated Gumbels": lambda: skewed_sum(fr.Gumbel, 0.3),
    "a planar stack": planar_stack,
}


def network(inputs=200):
    weights = np.random.default_rng(0).normal(size=(inputs, 40)) / inputs**0.5

    def output(x):
        return (
            np.tanh(x @ weights / 2 + 0.3) @ np.linspace(-1, 2, 40)
            + np.maximum(x @ weights, 0).sum(axis=1) / 5
        )

    return output, {"dim": inputs}


def hardening_spring(steps=200):
    """The peak of a Duffing oscillator under white noise."""

    def peak(u):
        x = v = most = 0.0
        for k in range(steps):
            v = 0.97 * v - 0.2 * x - 0.02 * x**3 / (1 + 0.05 * x * x) + 0.2 * u[:, k]
            x = x + 0.3 * v
            most = np.maximum(most, np.abs(x))
        return most

    return peak, {"dim": steps}


UNSIEVED = {
    "correlated heavy tails": lambda: skewed_sum(std=1.5),
    "a network on 200 inputs": network,
    "a hardening spring, 200 steps": hardening_spring,
}


def failing_with(model, probability):
    """The problem whose limit is passed with about this probability."""
    g, given = model
    state, random = LimitState(fr.Problem(g, **given)), np.random.default_rng(0)
    level = rare_level(lambda u: state.outputs(u)[:, 0], state.dim, random, wanted=probability)
    return fr.Problem(g, fails_above=level, **given)
