"""Limit states of structural reliability with up to 21 inputs, in their own units.

Most have the form and the inputs of benchmarks that the literature has long used. Their references
are runs of up to 1e7 calls, in `structures.json`:
python -m bench.structures
"""

import json
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import fastrare as fr

STORED = Path(__file__).with_name("structures.json")
ROOT2 = 2**0.5


def normal(mean, std):
    return fr.Normal(mean=mean, std=std)


def lognormal(mean, variation):
    return fr.LogNormal(mean=mean, std=mean * variation)


def gumbel(mean, std):
    return fr.Gumbel(mean=mean, std=std)


def four_branch(a, b):
    bowl = 3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / ROOT2
    return np.minimum(bowl, 7 / ROOT2 - np.abs(a - b))


def oscillator(m, c1, c2, r, force, t):
    omega = np.sqrt(np.abs((c1 + c2) / m))
    return 3 * r - np.abs(2 * force / (m * omega**2) * np.sin(omega * t / 2))


def two_masses(mp, ms, kp, ks, zp, zs, s0, capacity):
    """A secondary spring's force under white noise, which has a sharp resonance."""
    wp, ws = np.sqrt(kp / mp), np.sqrt(ks / ms)
    wa, za, tuning = (wp + ws) / 2, (zp + zs) / 2, 2 * (wp - ws) / (wp + ws)
    square = (
        np.pi
        * s0
        / (4 * zs * ws**3)
        * za
        * zs
        / (zp * zs * (4 * za**2 + tuning**2) + ms / mp * za**2)
    )
    return capacity - 3 * ks * np.sqrt(square * (zp * wp**3 + zs * ws**3) * wp / (4 * za * wa**4))


def shaft(strength, d, length, force, torque):
    return strength - 32 / (np.pi * d**3) * np.sqrt(length**2 * force**2 / 16 + torque**2)


def roof(q, span, a_s, a_c, e_s, e_c):
    return 0.03 - q * span**2 / 2 * (3.81 / (a_c * e_c) + 1.13 / (a_s * e_s))


def tube(t, d, l1, l2, f1, f2, p, torque, strength):
    area, inertia = np.pi / 4 * (d**2 - (d - 2 * t) ** 2), np.pi / 64 * (d**4 - (d - 2 * t) ** 4)
    moment = f1 * l1 * np.cos(0.0873) + f2 * l2 * np.cos(0.1745)
    axial = (p + f1 * np.sin(0.0873) + f2 * np.sin(0.1745)) / area + moment * d / (2 * inertia)
    return strength - np.sqrt(axial**2 + 3 * (torque * d / (4 * inertia)) ** 2)


def portal(m1, m2, m3, m4, m5, h, v):
    """Three collapse mechanisms, as one output."""
    sway, beam = m1 + m2 + m4 + m5 - 5 * h, m2 + 2 * m3 + m4 - 5 * v
    return np.minimum(np.minimum(sway, beam), m1 + 2 * m3 + 2 * m4 + m5 - 5 * h - 5 * v)


def steel_column(fs, p1, p2, p3, b, d, h, f0, e):
    load, euler = p1 + p2 + p3, np.pi**2 * e * b * d * h**2 / (2 * 7500.0**2)
    return fs - load * (1 / (2 * b * d) + f0 * euler / (b * d * h * (euler - load)))


def truss(x):
    """The sag of a truss with two groups of bars under six loads."""
    chords, diagonals = x[:, 4:] @ [36.0, 100, 140, 140, 100, 36], x[:, 4:] @ [2.0, 6, 10, 10, 6, 2]
    return chords / (x[:, 0] * x[:, 2]) + ROOT2 * diagonals / (x[:, 1] * x[:, 3])


def storeys(x):
    """The sway of six storeys: three loads, six moduli, six inertias and six heights."""
    shear = np.cumsum(x[:, [0, 0, 1, 1, 2, 2]], axis=1)
    return (shear * x[:, 15:] ** 3 / (24 * x[:, 3:9] * x[:, 9:15])).sum(axis=1)


def footing(c, phi, gamma, load):
    slope = np.tan(phi)
    nq = np.exp(np.pi * slope) * ((1 + np.sin(phi)) / (1 - np.sin(phi)))
    return c * (nq - 1) / slope + gamma * nq + 2 * gamma * (nq - 1) * slope - load


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    log = np.log(r / np.abs(rw))
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl))


def uniform(low, high):
    return fr.Uniform(low=low, high=high)


def named(g, *inputs, **options):
    names = g.__code__.co_varnames[: g.__code__.co_argcount]
    return g, {"inputs": dict(zip(names, inputs, strict=True)), **options}


Z = fr.Normal()
# fmt: off
DEVELOPMENT = {
    "four branches": named(four_branch, Z, Z),
    "oscillator": named(oscillator, normal(1, .05), normal(1, .1), normal(.1, .01), normal(.5, .05), normal(.6, .1), normal(1, .2)),
    "two masses": named(two_masses, lognormal(1.5, .1), lognormal(.01, .1), lognormal(1, .2), lognormal(.01, .2), lognormal(.05, .4), lognormal(.02, .5), lognormal(100, .1), lognormal(21.5, .1)),
    "shaft": named(shaft, uniform(70, 80), normal(39, .1), gumbel(1500, 350), normal(400, .1), normal(2.5e5, 3.5e4)),
    "roof truss": named(roof, normal(2e4, 1400), normal(12, .12), normal(9.82e-4, 5.9e-5), normal(.04, .0048), normal(1e11, 6e9), normal(2e10, 1.2e9)),
    "portal frame": named(portal, *[lognormal(134.9, .1)] * 5, lognormal(50, .3), lognormal(40, .3)),
    "truss": (truss, {"inputs": [lognormal(2.1e11, .1)] * 2 + [lognormal(2e-3, .1), lognormal(1e-3, .1)] + [gumbel(5e4, 7.5e3)] * 6, "fails_above": .14}),
    "six storeys": (storeys, {"inputs": [gumbel(6e4, 1.5e4)] * 3 + [normal(2e10, 1.6e9)] * 6 + [lognormal(.012, .12)] * 6 + [normal(4, .04)] * 6, "fails_above": .035}),
    "linear in lognormals": (lambda x: x @ [1.0, 2, 2, 1, -5, -5], {"inputs": [lognormal(120, .1)] * 4 + [lognormal(50, .2), lognormal(40, .2)]}),
    "quartic": named(lambda a, b: 2.5 - .2357 * (a - b) + .00463 * (a + b - 20) ** 4, normal(10, 3), normal(10, 3)),
    "product": named(lambda a, b: a * b - 146.14, normal(78064, 11710), normal(.0104, .00156)),
    "wavy": named(lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20, normal(1.5, 1), normal(2.5, 1)),
    "rough": (lambda x: x[:, :6] @ [1.0, 2, 2, 1, -5, -5] + 2 * np.sin(100 * x).sum(axis=1), {"inputs": [lognormal(120, .1)] * 4 + [lognormal(50, .2), lognormal(40, .2)]}),
    "sum of twenty exponentials": (lambda x: x.sum(axis=1) - 8.951, {"inputs": [fr.Exponential(mean=1)] * 20}),
    "quadratic in ten": (lambda x: 2 + .015 * (x[:, :9] ** 2).sum(axis=1) - x[:, 9], {"dim": 10}),
    "parallel chain": (lambda x: ([2.677, 2.5, 2.323, 2.25] - x[:, :4] - x[:, 1:]).max(axis=1), {"dim": 5}),
    "two exponential branches": named(lambda a, b: np.minimum(2 - b + np.exp(-.1 * a**2) + (.2 * a) ** 4, 4.5 - a * b), Z, Z),
    "footing": named(footing, lognormal(14, .3), lognormal(.45, .08), normal(19, 1), gumbel(200, 30), correlation={("c", "phi"): -.4}),
    "crack growth": named(lambda a0, c, stress: (a0**-.5 - .02**-.5) / (.5 * c * (1.12 * stress) ** 3 * np.pi**1.5), lognormal(5e-4, .4), lognormal(5e-12, .45), fr.Weibull(mean=60, std=8), fails_below=1e6),
    "short column": named(lambda y, m, p: 1 - 4 * m / (8.6 * 625 * y) - (p / (8.6 * 25 * y)) ** 2, lognormal(6.5, .1), normal(2000, 400), normal(500, 100), correlation={("m", "p"): .5}),
}
SECOND_SET = {
    "cantilever tube": named(tube, normal(5, .1), normal(42, .5), uniform(119.75, 120.25), uniform(59.75, 60.25), normal(3e3, 300), normal(3e3, 300), gumbel(1.2e4, 1200), normal(9e4, 9e3), normal(220, 22)),
    "steel column": named(steel_column, lognormal(400, .0875), normal(5e5, 5e4), gumbel(6e5, 9e4), gumbel(6e5, 9e4), lognormal(300, .01), lognormal(20, .1), lognormal(300, .017), normal(30, 10), fr.Weibull(mean=2.1e5, std=4200)),
    "borehole": named(borehole, normal(.1, .016), fr.LogNormal(log_mean=7.71, log_std=1.0056), uniform(63070, 115600), uniform(990, 1110), uniform(63.1, 116), uniform(700, 820), uniform(1120, 1680), uniform(9855, 12045), fails_above=250),
    "cantilever tip": named(lambda e, x, y: 4e6 / (e * 9.5) * np.sqrt((y / 3.9**2) ** 2 + (x / 2.45**2) ** 2), normal(2.9e7, 1.45e6), normal(500, 100), normal(1000, 100), fails_above=2.5),
    "concrete beam": named(lambda area, fy, fc, d, m: area * fy * d * (1 - .59 * area * fy / (.3 * d * fc)) - m, normal(1.5e-3, 4.5e-5), lognormal(4.6e8, .08), lognormal(3e7, .18), normal(.5, .015), gumbel(1.3e5, 2.2e4)),
    "cubic pair": named(lambda a, b: a**3 + b**3 - 18, normal(10, 5), normal(9.9, 5)),
    "two parabolas": named(lambda a, b: 5 - b - .5 * (a - .1) ** 2, Z, Z),
    "slope": named(lambda c, phi, depth, water: (c + (19 - 9.81 * water) * depth * .82 * np.tan(phi)) / (19 * depth * .383) - 1, lognormal(1e1, .3), lognormal(.61, .08), uniform(2, 8), uniform(0, 1)),
    "pipe burst": named(lambda s, t, d, depth, length, p: 2.2 * s * t / d * (1 - depth / t) / (1 - depth / t / np.sqrt(1 + .31 * length**2 / (d * t))) - p, lognormal(4.5e8, .06), normal(.01, 4e-4), normal(.6, 6e-3), fr.Weibull(mean=3e-3, std=8e-4), lognormal(.2, .25), gumbel(7e6, 5e5)),
    "fifteen members": (lambda x: 1 / (1 / x[:, 1:]).mean(axis=1) - x[:, 0], {"inputs": [gumbel(5, .6)] + [fr.Weibull(mean=10, std=1.2)] * 15}),
}
# fmt: on


def problems(table):
    """As black boxes."""
    references = json.loads(STORED.read_text())
    return {
        name: fr.Problem(g, trace=False, reference=references[name][0], **options)
        for name, (g, options) in table.items()
    }


def reference_covs():
    return {name: cov for name, (_, cov) in json.loads(STORED.read_text()).items()}


def long_run(problem, samples):
    """Importance sampling with no surrogate, which must agree with a plain count."""
    found = fr.estimate(problem, samples, "cross-entropy", rng=1, target_cov=4e-4)
    count = fr.golden(problem, 10 * samples, rng=1, sieve=False)
    assert binomtest(count.hits, count.calls, found.probability).pvalue > 1e-4
    return found


if __name__ == "__main__":
    found = {}
    for name, (g, options) in (DEVELOPMENT | SECOND_SET).items():
        result = long_run(fr.Problem(g, **options), 10**7)
        found[name] = [result.probability, result.cov]
        print(name, *found[name], *(w.code for w in result.warnings), flush=True)
    STORED.write_text(json.dumps(found, indent=0) + "\n")
