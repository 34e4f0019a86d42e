"""Black boxes with 40 to 5,000 inputs, or with dozens of ways to fail. Each has its budget.

The references, in `wide.json`, are long runs, integrals, or for unions of half-spaces the unbiased
sampler of Owen, Maximov and Chertkov (2019): python -m bench.wide
"""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import binom, chi2, norm, poisson_binom

import fastrare as fr
from bench.structures import long_run
from bench.zoo import mean_of

STORED = Path(__file__).with_name("wide.json")


def counted(g, options):
    return long_run(fr.Problem(g, **options), 3_000_000).probability


def case(g, budget, reference=None, **options):
    return g, options, budget, reference or (lambda: counted(g, options))


def any_plane(normals, limit, samples=200_000):
    """The probability that some entry of normals @ u is above the limit."""
    random, lengths = np.random.default_rng(1), np.linalg.norm(normals, axis=1) + 1e-300
    units, chances, inverse_counts = normals / lengths[:, None], norm.sf(limit / lengths), []
    for _ in range(samples // 5000):
        rows = random.choice(len(units), 5000, p=chances / chances.sum())
        u = random.standard_normal((5000, units.shape[1]))
        along = norm.isf(chances[rows] * random.random(5000))
        u += (along - (u * units[rows]).sum(axis=1))[:, None] * units[rows]
        inverse_counts.append(1 / np.maximum((u @ normals.T > limit).sum(axis=1), 1))
    return chances.sum() * np.mean(inverse_counts)


def first_passage(steps, step, damping, sigmas, both_sides=True):
    """An oscillator of 1 Hz under white noise."""
    t, omega = step * np.arange(steps), 2 * np.pi
    response = np.exp(-damping * omega * t) * np.sin(omega * np.sqrt(1 - damping**2) * t)
    rows = np.tril(toeplitz(response)) * 1e-3
    limit = sigmas * np.linalg.norm(rows[-1])
    sides = np.vstack([rows, -rows]) if both_sides else rows

    def peak(x):
        motion = x @ rows.T
        return (np.abs(motion) if both_sides else motion).max(axis=1)

    return case(peak, 2000, lambda: any_plane(sides, limit), dim=steps, fails_above=limit)


def field_modes(cells, terms, length):
    """Karhunen-Loève modes of a field with exponential correlation, as rows."""
    values, vectors = np.linalg.eigh(toeplitz(np.exp(-np.arange(cells) / (cells * length))))
    return (vectors * np.sqrt(values)).T[::-1][:terms]


def bar(terms, length, spread, limit):
    """The stretch of a bar whose modulus is a lognormal field."""
    modes, load = field_modes(terms, terms, length), np.linspace(1.5, 0.5, terms) / terms
    return case(lambda x: np.exp(-spread * (x @ modes)) @ load, 2000, dim=terms, fails_above=limit)


def plane_among(dim, budget, seed):
    random = np.random.default_rng(seed)
    columns, weights = random.choice(dim, 12, replace=False), random.uniform(0.3, 1, 12)
    weights /= np.linalg.norm(weights)
    return case(lambda x: 4.5 - x[:, columns] @ weights, budget, lambda: norm.sf(4.5), dim=dim)


def curved_among(dim, budget, seed):
    columns = np.random.default_rng(seed).choice(dim, 12, replace=False)

    def delay(v):
        drive = (1 - 0.09 * v[:, :6]) * (1 + 0.04 * v[:, 6:])
        return 1e-10 * (np.exp(-1.3 * np.log(np.abs(drive))) @ np.linspace(1.5, 0.5, 6))

    reference = {"dim": 12, "fails_above": 7.9e-10}
    return case(
        lambda x: delay(x[:, columns]), budget, lambda: counted(delay, reference),
        **reference | {"dim": dim},
    )  # fmt: skip


def fading(dim, power, curvature, budget):
    weights = np.arange(1, dim + 1.0) ** -power
    weights = np.random.default_rng(dim).permutation(weights / np.linalg.norm(weights))
    first = weights.argmax()
    rest = np.sqrt(1 - weights[first] ** 2)

    def given(z):
        return norm.sf((4.6 - weights[first] * z - curvature * z * z) / rest)

    return case(
        lambda x: 4.6 - x @ weights - curvature * x[:, first] ** 2, budget,
        lambda: mean_of(given), dim=dim,
    )  # fmt: skip


def cells(count, margin, budget, separate=False):
    """Each cell has three inputs of its own, and all share a fourth."""

    def each(x):
        a, b, c = (x[:, 1 + k * count : 1 + (k + 1) * count] for k in range(3))
        return 0.02 * (margin - 0.8 * a + 0.5 * b - 0.04 * c * c - 0.3 * x[:, :1])

    def reference():
        z, weights = np.polynomial.hermite_e.hermegauss(80)
        weights = weights / weights.sum()
        one = norm.sf((margin - 0.04 * z**2 - 0.3 * z[:, None]) / np.hypot(0.8, 0.5)) @ weights
        return weights @ binom.sf(0, count, one)

    g = each if separate else lambda x: each(x).min(axis=1)
    return case(g, budget, reference, dim=3 * count + 1)


def leaky_cells(count, budget, separate=False):
    """Leakage currents in amperes, each from two thresholds in volts."""

    def each(x):
        return 1e-12 * (np.exp((0.45 - x[:, ::2]) / 0.04) + np.exp((0.45 - x[:, 1::2]) / 0.05))

    options = {"inputs": [fr.Normal(mean=0.45, std=0.03)] * (2 * count), "fails_above": 4e-11}

    def reference():
        return binom.sf(0, count, counted(each, options | {"inputs": options["inputs"][:2]}))

    return case(each if separate else lambda x: each(x).max(axis=1), budget, reference, **options)


def k_of_n(k, limits, own_inputs=1):
    n = len(limits)

    def g(x):
        loads = x.reshape(len(x), n, own_inputs).sum(axis=2) / own_inputs**0.5
        return np.sort(limits - loads, axis=1)[:, k - 1]

    return case(g, 5000, lambda: poisson_binom.sf(k - 1, norm.sf(limits)), dim=n * own_inputs)


def planes(count, dim, seed):
    normals = np.random.default_rng(seed).standard_normal((count, dim))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) * np.linspace(1, 1.1, count)[:, None]
    return case(
        lambda x: 4.6 - (x @ normals.T).max(axis=1),
        10_000,
        lambda: any_plane(normals, 4.6),
        dim=dim,
    )


def concave(dim, curvature):
    return case(
        lambda x: 4.5 - x[:, 0] - curvature * (x[:, 1:] ** 2 - 1).sum(axis=1), 2000,
        lambda: chi2(dim - 1).expect(lambda s: norm.sf(4.5 - curvature * (s - dim + 1)), ub=4 * dim),
        dim=dim,
    )  # fmt: skip


def lognormal_sum(dim, sigmas):
    inputs = [fr.LogNormal(mean=1, std=0.2)] * dim
    return case(lambda x: dim + sigmas * 0.2 * dim**0.5 - x.sum(axis=1), 2000, inputs=inputs)


# fmt: off
DEVELOPMENT = {
    "all matter": {
        "sum of 40 lognormals": lognormal_sum(40, 4),
        "sum of 1,000 normals": case(lambda x: 5 - x.sum(axis=1) / 1000**.5, 2000, lambda: norm.sf(5), dim=1000),
        "concave paraboloid": concave(100, .03),
        "bar, 100 terms": bar(100, .3, .3, 2.2),
        "first passage, 1,000 steps": first_passage(1000, .02, .02, 4.5),
        "first passage, 200 steps": first_passage(200, .05, .05, 4.2, both_sides=False),
    },
    "few matter": {
        "plane in 12 of 1,200": plane_among(1200, 1000, 1),
        "delay in 12 of 1,200": curved_among(1200, 1000, 2),
        "fading as 1/k": fading(1000, 1, .02, 1500),
        "plane in 12 of 5,000": plane_among(5000, 2000, 3),
    },
    "worst cell": {
        "largest of 40": case(lambda x: 5 - x.max(axis=1), 10_000, lambda: binom.sf(0, 40, norm.sf(5)), dim=40),
        "32 cells": cells(32, 5, 10_000),
        "twelve planes": planes(12, 60, 4),
    },
    "separate cells": {
        "40 outputs": case(lambda x: 5 - x, 500, lambda: binom.sf(0, 40, norm.sf(5)), dim=40),
        "32 cells apart": cells(32, 5, 500, separate=True),
    },
    "k of n": {
        "three of seven": k_of_n(3, np.full(7, 2.6)),
        "two of twenty": k_of_n(2, np.linspace(3.4, 4, 20), 2),
    },
}
SECOND_SET = {
    "all matter": {
        "sum of 300 Gumbels": case(lambda x: x @ np.linspace(1, 2, 300), 2000, inputs=[fr.Gumbel(mean=1e3, std=200)] * 300, fails_above=4.7e5),
        "bar, 200 short terms": bar(200, .05, .25, 1.4),
        "first passage, 600 steps": first_passage(600, .025, .05, 4.8),
    },
    "few matter": {"fading as 1/k²": fading(1200, 2, -.02, 1000), "delay in 12 of 800": curved_among(800, 1000, 7)},
    "worst cell": {"36 leaking cells": leaky_cells(36, 10_000)},
    "separate cells": {"36 leaking cells apart": leaky_cells(36, 500, separate=True)},
    "k of n": {"four of ten": k_of_n(4, np.linspace(2.1, 2.6, 10), 3)},
}
# fmt: on


def cases(*tables):
    return dict(itertools.chain(*(kind.items() for table in tables for kind in table.values())))


def problems(*tables):
    """By name: a black box, and its budget."""
    references = json.loads(STORED.read_text())
    return {
        name: (fr.Problem(g, trace=False, reference=references[name], **options), budget)
        for name, (g, options, budget, _) in cases(*tables).items()
    }


if __name__ == "__main__":
    found = {}
    for name, (*_, reference) in cases(DEVELOPMENT, SECOND_SET).items():
        found[name] = float(reference())
        print(name, found[name], flush=True)
    STORED.write_text(json.dumps(found, indent=0, ensure_ascii=False) + "\n")
