"""Problems beyond the catalogue, as black boxes. No reference comes from an estimator of ours."""

import math
from itertools import pairwise

import numpy as np
from scipy import integrate, stats
from scipy.stats import norm

import fastrare as fr


def box(g, dim, reference, **options):
    return fr.Problem(g, dim=dim, trace=False, reference=float(reference), **options)


def rotation(dim, seed):
    """So that no problem's structure lies along the inputs."""
    return np.linalg.qr(np.random.default_rng(seed).standard_normal((dim, dim)))[0]


def mean_of(f, density=norm):
    """E f(z) by adaptive quadrature."""
    edges = np.r_[
        density.ppf([1e-30, 1e-12, 1e-4, 0.1, 0.5]), density.isf([0.1, 1e-4, 1e-12, 1e-30])
    ]
    pieces = pairwise(edges)
    return sum(
        integrate.quad(lambda z: f(z) * density.pdf(z), a, b, epsabs=0, epsrel=1e-8, limit=500)[0]
        for a, b in pieces
    )


def any_of(betas):
    return -np.expm1(norm.logcdf(betas).sum())


def paraboloid(dim, curved, beta, curvature):
    turn = rotation(dim, dim)[:, : curved + 1]

    def g(x):
        z = x @ turn
        return beta - z[:, 0] + curvature * (z[:, 1:] ** 2).sum(axis=1)

    return box(g, dim, mean_of(lambda r: norm.sf(beta + curvature * r), stats.chi2(curved)))


def planes(dim, betas):
    turn = rotation(dim, 1)[:, : len(betas)]
    return box(lambda x: (betas - x @ turn).min(axis=1), dim, any_of(betas))


def sixteen_corners():
    """Four inputs, all far from 0 on either side."""
    return box(lambda x: 2.2 - np.abs(x[:, :4]).min(axis=1), 6, (2 * norm.sf(2.2)) ** 4)


def resistance_and_load():
    inputs = {"R": stats.weibull_min(12, scale=300), "S": stats.gumbel_r(60, 9)}
    return box(lambda R, S: R - S, 2, mean_of(inputs["R"].cdf, inputs["S"]), inputs=inputs)


def correlated_lognormals():
    dim, spread, rho = 20, 0.3, 0.4
    inner = math.log1p(rho * math.expm1(spread**2)) / spread**2
    deviation = spread * math.sqrt(dim + dim * (dim - 1) * inner) / dim
    return box(
        lambda x: 2.6 - x.prod(axis=1) ** (1 / dim), dim, norm.sf(math.log(2.6) / deviation),
        inputs=fr.LogNormal(log_mean=0, log_std=spread), correlation=rho + (1 - rho) * np.eye(dim),
    )  # fmt: skip


def parallel_system():
    """Five members with a load in common."""
    reference = mean_of(lambda z: norm.sf((3.3 - 0.6 * z) / 0.8) ** 5)
    return box(lambda x: 3.3 - 0.6 * x[:, :1] - 0.8 * x[:, 1:], 6, reference, system="parallel")


def _chain():
    """The weakest of eight links, under one load."""
    link, load = stats.weibull_min(15, scale=100), stats.lognorm(0.12, scale=30)
    reference = mean_of(lambda s: -math.expm1(8 * link.logsf(s)), load)
    return box(lambda x: x[:, 1:].min(axis=1) - x[:, 0], 9, reference, inputs=[load, *[link] * 8])


def _ellipsoid():
    turn = rotation(12, 3)

    def g(x):
        z = (x @ turn) ** 2
        return 80 - 2.5 * z[:, :3].sum(axis=1) - 0.5 * z[:, 3:].sum(axis=1)

    return box(g, 12, mean_of(lambda r: stats.chi2(3).sf((80 - 0.5 * r) / 2.5), stats.chi2(9)))


def _window():
    """A saturating output of 50 correlated inputs, with a limit on either side."""
    lags = np.abs(np.subtract.outer(np.arange(50), np.arange(50)))
    weights = np.cos(np.arange(50) / 5)
    weights /= math.sqrt(weights @ 0.7**lags @ weights)
    limits = {"fails_below": math.tanh(-4.6 / 3), "fails_above": math.tanh(4.9 / 3)}
    reference = norm.sf(4.6) + norm.sf(4.9)
    return box(lambda x: np.tanh(x @ weights / 3), 50, reference, correlation=0.7**lags, **limits)


def _cubic():
    turn = rotation(80, 4)[:, :2]

    def g(x):
        a, b = (x @ turn).T
        return 5 - a + 0.04 * b**3

    return box(g, 80, mean_of(lambda z: norm.sf(5 + 0.04 * z**3)))


def development():
    """The constants of `auto` were chosen on these."""
    return {
        "convex paraboloid": paraboloid(30, 5, 3.5, 0.3),
        "concave paraboloid": paraboloid(100, 3, 5.5, -0.12),
        "sine boundary": box(
            lambda x: 4.5 + np.sin(3 * x[:, 0]) - x[:, 1], 2, mean_of(lambda z: norm.sf(4.5 + np.sin(3 * z)))
        ),
        "hyperbola": box(
            lambda x: 12 - x[:, 0] * x[:, 1], 2, mean_of(lambda z: norm.sf(12 / max(abs(z), 1e-9)))
        ),
        "six planes": planes(20, np.linspace(4.5, 5, 6)),
        "sixteen corners": sixteen_corners(),
        "offset ball": box(
            lambda x: np.sqrt(((x - 2) ** 2).sum(axis=1)) - 2, 8, stats.ncx2.cdf(4, 8, 32)
        ),
        "sum of exponentials": box(
            lambda x: 50 - x.sum(axis=1), 20, stats.gamma(20).sf(50), inputs=fr.Exponential(mean=1)
        ),
        "resistance and load": resistance_and_load(),
        "correlated lognormals": correlated_lognormals(),
        "parallel system": parallel_system(),
        "sphere": box(lambda x: 7 - np.linalg.norm(x, axis=1), 10, stats.chi2(10).sf(49)),
        "weakest link": _chain(),
        "ellipsoid": _ellipsoid(),
        "window": _window(),
        "cubic boundary": _cubic(),
        "three out of seven": box(
            lambda x: 2.7 - np.sort(x, axis=1)[:, -3], 7, stats.binom.sf(2, 7, norm.sf(2.7))
        ),
        "sum of uniforms": box(
            lambda x: x.sum(axis=1) - 0.9, 10, 0.9**10 / math.factorial(10), inputs=fr.Uniform(low=0, high=1)
        ),
    }  # fmt: skip


def _redundant_pairs():
    """Three subsystems in series, each of two members that share half their variance."""
    turn = rotation(15, 5)[:, :9]

    def g(x):
        z = (x @ turn).reshape(-1, 3, 3)
        return (3.8 - (z[..., :1] + z[..., 1:]) / 2**0.5).max(axis=2).min(axis=1)

    one = mean_of(lambda z: norm.sf(3.8 * 2**0.5 - z) ** 2)
    return box(g, 15, 1 - (1 - one) ** 3)


def _fatigue():
    """Miner's damage: cycles times the cube of a stress, over a resistance."""
    stress, cycles = stats.weibull_min(4, scale=1.0), stats.lognorm(0.2, scale=1.0)
    inputs = {"S": stress, "N": cycles, "K": stats.lognorm(0.35, scale=22.0)}
    reference = mean_of(lambda s: norm.cdf(math.log(s**3 / 22) / math.hypot(0.2, 0.35)), stress)
    return box(lambda S, N, K: N * S**3 / K, 3, reference, inputs=inputs, fails_above=1)


def _softened_spring():
    """A load over a stiffness, each the mean of 20 inputs."""
    reference = mean_of(lambda z: norm.sf((2.3 * (1 + 0.1 * z) - 1) / 0.2))

    def g(x):
        load, stiffness = x.reshape(-1, 2, 20).sum(axis=2).T / 20**0.5
        return (1 + 0.2 * load) / np.maximum(1 + 0.1 * stiffness, 0.01)

    return box(g, 40, reference, fails_above=2.3)


def _cone():
    turn = rotation(24, 6)[:, :4]

    def g(x):
        z = x @ turn
        return 3.6 + 0.8 * np.linalg.norm(z[:, 1:], axis=1) - z[:, 0]

    return box(g, 24, mean_of(lambda r: norm.sf(3.6 + 0.8 * r), stats.chi(3)))


def _saddle():
    turn = rotation(100, 7)[:, :3]

    def g(x):
        a, b, c = (x @ turn).T
        return 4.6 - a + 0.2 * b**2 - 0.08 * c**2

    inner = lambda c: mean_of(lambda b: norm.sf(4.6 + 0.2 * b**2 - 0.08 * c**2))  # noqa: E731
    return box(g, 100, mean_of(inner))


def _gust_maximum():
    """The worst of five Gumbel gusts with one Gaussian factor in common."""
    gust = fr.Gumbel(loc=20, scale=2)
    limit = norm.isf(stats.gumbel_r(20, 2).sf(46))
    reference = mean_of(lambda z: any_of(np.full(5, (limit - 0.6 * z) / 0.8)))

    def g(x):
        return gust.from_normal(0.6 * x[:, :1] + 0.8 * x[:, 1:]).max(axis=1)

    return box(g, 6, reference, fails_above=46)


def second_set():
    """Written after the constants were frozen."""
    return {
        "redundant pairs": _redundant_pairs(),
        "fatigue": _fatigue(),
        "softened spring": _softened_spring(),
        "cone": _cone(),
        "saddle": _saddle(),
        "gusts": _gust_maximum(),
        "spread of four": box(lambda x: 7 - np.ptp(x, axis=1), 4, stats.studentized_range.sf(7, 4, np.inf)),
        "sum of gammas": box(
            lambda x: x.sum(axis=1), 12, stats.gamma(36).cdf(15), inputs=stats.gamma(3), fails_below=15
        ),
        "resonance band": box(
            lambda x: np.exp(0.1 * x @ np.linspace(1, 2, 25) / np.linalg.norm(np.linspace(1, 2, 25))), 25,
            norm.sf(4) - norm.sf(4.1), fails_between=(math.exp(0.4), math.exp(0.41)),
        ),
    }  # fmt: skip


def many_modes():
    return {
        "5 − max x": box(lambda x: 5 - x.max(axis=1), 40, any_of(np.full(40, 5.0))),
        "100 outputs": box(lambda x: 5 - x, 100, any_of(np.full(100, 5.0))),
        "twelve planes": planes(60, np.full(12, 5.0)),
    }


def awkward():
    """Where a surrogate cannot help much."""
    noise = np.random.default_rng(0)
    return {
        "plateau": box(lambda x: np.minimum(1, 4 - x[:, 0]), 5, norm.sf(4)),
        "pass or fail": box(lambda x: np.where(x.sum(axis=1) > 3 * 10**0.5, -1.0, 1.0), 10, norm.sf(3)),
        "steps": box(lambda x: np.floor(2 * (4.5 - x[:, 0])) + 0.5, 10, norm.sf(4.5)),
        "noise": box(
            lambda x: 4.5 - x[:, 0] + 0.5 * noise.standard_normal(len(x)), 5, norm.sf(4.5 / 1.25**0.5)
        ),
        "hidden jump": box(lambda x: np.where(x[:, 1] > 4.2, -1, 4.5 - x[:, 0]), 5, any_of([4.2, 4.5])),
        "rough boundary": box(
            lambda x: 4.3 - x[:, 0] + 0.4 * np.sin(40 * x[:, 1]), 5,
            mean_of(lambda z: norm.sf(4.3 + 0.4 * np.sin(z)), stats.uniform(0, 2 * np.pi)),
        ),
    }  # fmt: skip
