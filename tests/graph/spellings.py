"""Functions of four standard normals, as engineers write them. Tests and benchmarks share them."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import integrate, interpolate, special, stats

import fastrare as fr

GRID = np.linspace(-3, 3, 25)
TIMES = np.linspace(0, 2, 41)
OMEGAS = 2 * np.pi * np.logspace(3, 6, 12)
STRESS = np.tanh(GRID) + 0.1 * GRID**2
BAR = np.array([[1.0, -1.0], [-1.0, 1.0]])
FRAME = np.array([[4.0, -1.0, 0.0], [-1.0, 4.0, -1.0], [0.0, -1.0, 3.0]])
CUBIC = interpolate.CubicSpline(GRID, STRESS)
PCHIP = interpolate.PchipInterpolator(GRID * 1e-9, STRESS * 1e6)
LOOK_UP = interpolate.interp1d(GRID, STRESS, "cubic", bounds_error=False, fill_value=(-1, 2))
SMOOTHED = interpolate.UnivariateSpline(GRID, STRESS, k=4, s=0.01)
TCK = interpolate.splrep(GRID, STRESS)
TWO_CURVES = interpolate.make_interp_spline(GRID, np.c_[STRESS, np.sin(GRID)], k=5)
MAP = interpolate.RectBivariateSpline(GRID[::4], GRID[::3], np.outer(STRESS[::4], GRID[::3] ** 2))
LIFE = stats.gamma(3.5, scale=2e3)


def chain_of_springs(x, size=12):
    stiffness = np.zeros((len(x), size + 1, size + 1))
    for element in range(size):
        k = 2e8 * np.exp(0.2 * x[:, element % 3])
        stiffness[:, element : element + 2, element : element + 2] += k[:, None, None] * BAR
    load = np.zeros((len(x), size))
    load[:, -1] = 1e4 * (1 + 0.1 * x[:, 3])
    return np.linalg.solve(stiffness[:, 1:, 1:], load[..., None])[:, -1, 0]


def nodal_analysis(x):
    """A voltage source puts a zero on the diagonal."""
    g1, g2, g3 = 1e-3 * (1 + 0.05 * x[:, :3].T)
    a = np.zeros((x.shape[0], 3, 3))
    a[:, 0, 1] = a[:, 1, 0] = 1
    a[:, 1, 1], a[:, 2, 2] = g1, g1 + g2 + g3
    a[:, 1, 2] = a[:, 2, 1] = -g1
    return np.linalg.solve(a, [1.8, 0, 0])[:, 2]


def contact(x):
    """A pivot that is 0 for half of the samples."""
    a = np.empty((len(x), 3, 3))
    a[:] = np.tile(FRAME, (len(x), 1, 1))
    a[:, 0, 0] = np.maximum(x[:, 0], 0.0)
    a[:, 2, 2] += 0.1 * x[:, 1]
    return np.linalg.inv(a)[:, 0, 1] + np.linalg.det(a)


def determinant(x):
    return np.linalg.det(x.reshape(-1, 2, 2)) + np.linalg.slogdet(x.reshape(-1, 2, 2))[1]


def correlated(x):
    c = np.zeros((len(x), 3, 3)) + np.eye(3)
    c[:, 0, 1] = c[:, 1, 0] = 0.5 * np.tanh(x[:, 0])
    c[:, 1, 2] = c[:, 2, 1] = 0.3
    return np.einsum("nij,nj->ni", np.linalg.cholesky(c), x[:, 1:])[:, 2]


def hardening(x):
    y = 2 * x[:, 0] + x[:, 1]
    y[y > 1] = 1 + 0.1 * (y[y > 1] - 1)
    low = y < -2
    y[low] *= 1 + 0.1 * x[low, 2]
    return y


def regions(x):
    current = np.zeros(len(x))
    on = x[:, 0] > -0.5
    if on.any():
        current[on] = np.sqrt(x[on, 0] + 0.5) * np.exp(0.1 * x[on][:, 1])
    off = np.where(~on)[0]
    current[off] = 0.01 * x[off, 2]
    return current


def masked_elements(x):
    y = x.copy()
    y[y > 0] = np.log1p(y[y > 0])
    y[y < -1] -= 0.5
    return y.sum(axis=1)


def in_pieces(x):
    v = x[:, 0] + x[:, 1]
    return np.piecewise(v, [v < -1, v > 1], [lambda v: -(v**2), np.sqrt, lambda v: 0.5 * v])


def energy(x):
    signal = np.exp(-(1 + 0.1 * x[:, :1]) * TIMES) * np.cos((5 + x[:, 1:2]) * TIMES)
    return np.trapezoid(signal**2, TIMES, axis=1)


def quadratures(x):
    signal = np.exp(0.2 * x[:, :1] * TIMES) + x[:, 1:2] * TIMES
    running = integrate.cumulative_trapezoid(signal, TIMES, initial=0)
    return integrate.simpson(running, x=TIMES) + integrate.trapezoid(signal, dx=0.1)


def impedance(x):
    r, inductance, c = ([50, 1e-6, 1e-9] * (1 + 0.05 * x[:, :3])).T
    s = 2j * np.pi * 4e6
    z = 1 / (1 / (r + s * inductance) + s * c)
    return np.abs((z - 50) / (z + 50))


def transfer_function(x):
    s = 1j * OMEGAS
    pole, damping = 2e5 * np.exp(0.1 * x[:, :1]), 0.4 + 0.03 * x[:, 1:2]
    h = pole**2 / (s**2 + 2 * damping * pole * s + pole**2) * np.exp(-s * 1e-7)
    return (20 * np.log10(abs(h))).max(axis=1) + np.angle(h[:, 3], deg=True) / 10


def transmission_line(x):
    z, y = (2 + 0.1 * x[:, 0]) + 300j, 1e-4 + 0.1j * (1 + 0.02 * x[:, 1])
    z0, t = np.sqrt(z / y), np.tanh(np.sqrt(z * y) * 0.2)
    return (z0 * (75 + z0 * t) / (z0 + 75 * t)).real


def admittances(x):
    y = np.zeros((len(x), 2, 2), dtype=complex)
    y[:, 0, 0] = 2 + 0.1 * x[:, 0] + 1j
    y[:, 0, 1] = y[:, 1, 0] = -1
    y[:, 1, 1] = 1 + 1j * (1 + 0.1 * x[:, 1])
    return abs(np.linalg.solve(y, np.array([1.0, 0.0]))[:, 1])


def fragility(x):
    return stats.lognorm.cdf(np.exp(x[:, 0]), 0.4, scale=2 + 0.1 * x[:, 1]) + stats.norm.pdf(
        x[:, 2], loc=1, scale=2
    )


def own_transform(x):
    p = stats.norm.cdf(x[:, :2] / 2)
    return LIFE.ppf(p[:, 0]) / stats.gumbel_r.ppf(p[:, 1], loc=10, scale=0.5)


def tails(x):
    return np.log(stats.t.sf(x[:, 0], df=5) * LIFE.pdf(5e3 * np.exp(0.3 * x[:, 1]))) + stats.beta(
        2, 5
    ).cdf(0.4 + 0.2 * x[:, 2])


def splines(x):
    return CUBIC(x[:, 0]) + 1e-6 * PCHIP(1e-9 * x[:, 1]) + LOOK_UP(x[:, 2]) + CUBIC(x[:, 3], 1)


def other_splines(x):
    return SMOOTHED(x[:, 0]) + interpolate.splev(x[:, 1], TCK) + TWO_CURVES(x[:, 2] / 3)[:, 1]


def surface(x):
    return MAP.ev(x[:, 0], x[:, 1]) + x[:, 2]


def long_table(x):
    return np.interp(x[:, 0] + x[:, 1], GRID, STRESS, right=3.0) + 0.1 * x[:, 2]


def made_inside(x):
    curve = interpolate.interp1d(GRID, STRESS, kind="quadratic", fill_value="extrapolate")
    y = curve(x[np.arange(len(x)), 0]) + stats.poisson.cdf(3, mu=np.exp(0.3 * x[:, 1]))
    if (high := y > 1).sum() > 0:
        y[high] = np.sqrt(y[high])
    return (
        y + stats.t.ppf(stats.norm.cdf(x[:, 2] / 2), 4) + abs(special.hankel1(0, 3 + 0.2 * x[:, 3]))
    )


def gammas(x):
    shape = 2 * np.exp(0.1 * x[:, 0])
    return special.gamma(1 + 1 / shape) + special.gammainc(2.5, np.exp(x[:, 1]))


def bessels(x):
    radius = 3 * np.exp(0.2 * x[:, 0])
    fin = special.k0(radius) / special.i1(radius)
    return special.j1(radius) / radius + special.jv(2.5, 5 + 0.3 * x[:, 1]) + fin


def vectorized_ifs(x):
    return np.vectorize(lambda v: v * v if v > 0 else math.sin(v))(x[:, 0] + x[:, 1])


def along_rows(x):
    return np.apply_along_axis(transistor, 1, x)


def guarded(x):
    from scipy.stats import norm

    area = 10 + x[:, 0] / 2
    if np.any(area <= 0):
        raise ValueError("no area is left")
    return norm(1, 2).sf(x[:, 1]) / area


@dataclass(frozen=True)
class Bearing:
    curves: dict

    def friction(self, speed):
        return self.curves["oil"](np.asarray(speed))

    def __call__(self, x):
        return self.friction(x[:, 0]) + x[:, 1]


def transistor(x):
    overdrive, drain = 0.3 + 0.2 * x[0], 0.4 + 0.1 * x[1]
    if overdrive <= 0:
        return 1e-3 * math.exp(overdrive / 0.04)
    elif drain < overdrive:
        current = overdrive * drain - drain**2 / 2
    else:
        current = overdrive**2 / 2
    return current * (1.1 if x[2] > 0 and not x[3] > 1 else 1.0)


def truss(x):
    stiffness = FRAME.copy()
    stiffness[0, 0] += 0.2 * x[0]
    stiffness[np.ix_([1, 2], [1, 2])] += math.exp(0.2 * x[1]) * BAR
    return scipy.linalg.solve(stiffness, [1, x[2], 0], assume_a="sym")[0]


def written_out(x):
    k = np.array([[3 + 0.1 * x[0], -1], [-1, 2 + 0.1 * x[1]]])
    return np.linalg.inv(k)[0] @ [x[2], 1] + np.linalg.det([[x[0], x[1]], [x[2], x[3]]])


def phasor(x):
    z = complex(10 + x[0], 5 + x[1]) * cmath.exp(0.1j * x[2])
    return abs(z) + cmath.phase(z) + math.gamma(3 + 0.1 * x[3])


def positive_part(x):
    return x[x > 0].sum() + sorted(x)[1]


OF_BATCHES = {
    g.__name__: g
    for g in (
        chain_of_springs, nodal_analysis, contact, determinant, correlated, hardening, regions,
        masked_elements, in_pieces, energy, quadratures, impedance, transfer_function,
        transmission_line, admittances, fragility, own_transform, tails, splines, other_splines,
        surface, long_table, made_inside, gammas, bessels, vectorized_ifs, along_rows, guarded,
    )
} | {"bearing": Bearing({"oil": CUBIC})}  # fmt: skip
OF_POINTS = {g.__name__: g for g in (transistor, truss, written_out, phasor, positive_part)}


def problem_of(name, share=0.02, **options):
    """It fails in about this share of samples."""
    g, u = (OF_BATCHES | OF_POINTS)[name], np.random.default_rng(0).standard_normal((1000, 4))
    y = g(u) if name in OF_BATCHES else [g(row) for row in u]
    limit = float(np.quantile(y, 1 - share)) * (1 + 1e-6)
    return fr.Problem(g, dim=4, vectorized=name in OF_BATCHES, fails_above=limit, **options)
