"""Problems of optimisation, updating and ageing, with oracles that use no surrogate.

Those of optimisation have the forms and inputs that the field has long used.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import fastrare as fr


class Design(NamedTuple):
    problem: fr.Problem
    bounds: dict
    cost: str
    sigma: object
    budget: int


def _design(outputs, inputs, bounds, cost, sigma, budget, is_by_output=True):
    inputs = inputs | {name: float(np.mean(ends)) for name, ends in bounds.items()}
    target = dict.fromkeys(outputs, sigma) if is_by_output else sigma
    return Design(fr.Problem(outputs, inputs=inputs, trace=False), bounds, cost, target, budget)


def _lognormals(**given):
    return {name: fr.LogNormal(mean=mean, cov=cov) for name, (mean, cov) in given.items()}


def _about(count, std):
    return {f"x{i}": fr.Normal(mean=f"d{i}", std=std) for i in range(1, count + 1)}


def _column(outputs):
    inputs = _lognormals(k=(0.6, 0.1), E=(1e4, 0.05), L=(3000, 0.01))
    return _design(outputs, inputs, dict.fromkeys("bh", (150, 350)), "b * h", 3, 100, False)


def _bracket():
    inputs = {
        "P": fr.Gumbel(mean=1e5, cov=0.15),
        "E": fr.Gumbel(mean=2e11, cov=0.08),
        "fy": fr.LogNormal(mean=2.25e8, cov=0.08),
        "rho": fr.Weibull(mean=7860, cov=0.1),
        "L": fr.Normal(mean=5, cov=0.05),
    } | {name: fr.Normal(mean=f"m{name}", cov=0.05) for name in ("a", "c", "t")}
    outputs = {
        "bending": "fy - 6 * (P * L / 3 + rho * 9.81 * c * t * L**2 / 18) / (c * t**2)",
        "buckling": "9.8696 * E * t * a**3 / (12 * (0.7698 * L)**2) - 3 * P - 1.5 * rho * 9.81 * c * t * L",
    }
    bounds = dict.fromkeys(("ma", "mc", "mt"), (0.05, 0.3))
    return _design(outputs, inputs, bounds, "7860 * 5 * mt * (0.7698 * ma + mc)", 2, 500)


def _hock_schittkowski():
    outputs = [
        "105 - 4*x1 - 5*x2 + 3*x7 - 9*x8",
        "-10*x1 + 8*x2 + 17*x7 - 2*x8",
        "8*x1 - 2*x2 - 5*x9 + 2*x10 + 12",
        "120 - 3*(x1-2)**2 - 4*(x2-3)**2 - 2*x3**2 + 7*x4",
        "40 - 5*x1**2 - 8*x2 - (x3-6)**2 + 2*x4",
        "30 - 0.5*(x1-8)**2 - 2*(x2-4)**2 - 3*x5**2 + x6",
        "-x1**2 - 2*(x2-2)**2 + 2*x1*x2 - 14*x5 + 6*x6",
        "3*x1 - 6*x2 - 12*(x9-8)**2 + 7*x10",
    ]
    cost = (
        "d1**2 + d2**2 + d1*d2 - 14*d1 - 16*d2 + (d3-10)**2 + 4*(d4-5)**2 + (d5-3)**2 + 2*(d6-1)**2"
        " + 5*d7**2 + 7*(d8-11)**2 + 2*(d9-10)**2 + (d10-7)**2 + 45"
    )
    named = {f"g{i}": text for i, text in enumerate(outputs, 1)}
    return _design(named, _about(10, 0.02), {f"d{i}": (0, 10) for i in range(1, 11)}, cost, 3, 1000)


EULER = "k * 9.8696044 * E * {} / (12 * L**2) - 1.4622e6"
DESIGNS = {
    "column under compression": lambda: _column({"g": EULER.format("b * h * min(b, h)**2")}),
    "the same, with h ≤ b as a limit": lambda: _column({"g": EULER.format("b * h**3"), "side": "b - h"}),
    "short column": lambda: _design(
        {"g": "1 - 4 * M1 / (b * h**2 * fy) - 4 * M2 / (b**2 * h * fy) - (P / (b * h * fy))**2"},
        _lognormals(M1=(250e6, 0.3), M2=(125e6, 0.3), P=(2.5e6, 0.2), fy=(40, 0.1)),
        dict.fromkeys("bh", (100, 1000)), "b * h", 3, 100,
    ),
    "two variables, three limits": lambda: _design(
        {
            "a": "x1**2 * x2 / 20 - 1",
            "b": "(x1 + x2 - 5)**2 / 30 + (x1 - x2 - 12)**2 / 120 - 1",
            "c": "80 / (x1**2 + 8 * x2 + 5) - 1",
        },
        _about(2, 0.6), {"d1": (0, 10), "d2": (0, 10)}, "d1 + d2", 2, 100,
    ),
    "bracket": _bracket,
}  # fmt: skip
# These played no part in the search's design.
LATER_DESIGNS = {
    "cantilever": lambda: _design(
        {
            "stress": "R - 600 * Y / (w * t**2) - 600 * X / (w**2 * t)",
            "deflection": "2.2535 - 4e6 / (E * w * t) * sqrt((Y / t**2)**2 + (X / w**2)**2)",
        },
        {name: fr.Normal(mean=mean, cov=cov) for name, mean, cov in
         [("R", 4e4, 0.05), ("E", 2.9e7, 0.05), ("X", 500, 0.2), ("Y", 1000, 0.1)]},
        dict.fromkeys("wt", (1, 4)), "w * t", 3, 100,
    ),
    "Hock and Schittkowski's 113": _hock_schittkowski,
}  # fmt: skip


def least_cost(design, start, samples=2**17):
    """By sequential quadratic programming on the quantiles of one fixed sample of g itself."""
    problem, names = design.problem, list(design.bounds)
    low, high = np.array(list(design.bounds.values()), float).T
    u = ndtri(stats.qmc.Sobol(problem.dim, seed=0).random(samples) + 2.0**-31)
    is_by_output = isinstance(design.sigma, dict)
    rank = int(samples * ndtr(-(max(design.sigma.values()) if is_by_output else design.sigma)))
    cost = fr.graph.formula.Formula(design.cost, names)

    def at(x):
        return dict(zip(names, (low + (high - low) * x).tolist(), strict=True))

    def outputs(x):
        return problem._model(problem._at(at(x))._inputs.physical(u)).values

    first = (np.array([start[name] for name in names]) - low) / (high - low)
    scales = np.where(np.ptp(y := outputs(first), axis=0), y.std(axis=0), 1)

    def quantiles(x):
        y = outputs(x) / scales
        y = y if is_by_output else y.min(axis=1, keepdims=True)
        ends = rank - rank // 5, rank + rank // 5
        return np.partition(y, ends, axis=0)[ends[0] : ends[1]].mean(axis=0)

    limits, unit = {"type": "ineq", "fun": quantiles}, cost(at(first))
    found = optimize.minimize(
        lambda x: cost(at(x)) / unit, first, method="SLSQP", bounds=[(0, 1)] * len(names),
        constraints=limits, options={"eps": 1e-5, "ftol": 1e-5, "maxiter": 30},
    )  # fmt: skip
    return float(cost(at(found.x)))


def ten_measurements(dim=20, std=0.1, seed=0):
    """Linear in normal inputs, so the updated law is normal. Their joint likelihood is near 1e-13."""
    random = np.random.default_rng(seed)
    sensors, normal = (random.normal(size=shape) / dim**0.5 for shape in ((10, dim), dim))
    values = sensors @ random.normal(size=dim) + std * random.normal(size=10)
    gain = np.linalg.solve(sensors @ sensors.T + std**2 * np.eye(10), sensors).T
    limit = normal @ gain @ values + 4.2 * np.sqrt(normal @ (normal - gain @ sensors @ normal))

    def linear(x):
        return {"margin": limit - x @ normal} | {f"s{i}": x @ row for i, row in enumerate(sensors)}

    observed = [fr.Observed(f"s{i}", value=value, std=std) for i, value in enumerate(values)]
    return fr.Problem(linear, dim=dim, fails_below={"margin": 0}, trace=False).given(
        *observed
    ), ndtr(-4.2)


def _integral(integrand, dim, samples=2**18):
    """By quasi-random points of a wide normal, which is fitted to the integrand twice."""
    mean, root = np.zeros(dim), 2 * np.eye(dim)
    for seed, count in enumerate([4 * samples, samples, 4 * samples]):
        u = mean + (z := ndtri(stats.qmc.Sobol(dim, seed=seed).random(count) + 2.0**-31)) @ root.T
        terms = integrand(u) * np.exp((z**2 - u**2).sum(axis=1) / 2) * np.linalg.det(root)
        mean, root = terms @ u / terms.sum(), 1.5 * np.linalg.cholesky(np.cov(u.T, aweights=terms))
    return terms.mean()


def by_weights(problem):
    """The oracle for a few inputs: the ratio of two integrals of the likelihood."""
    state = fr.definition.limit_state.LimitState(problem)

    def likelihood(u, only_failing=False):
        y = state.outputs(u)
        values = dict(zip(state.output_labels, y.T, strict=True))
        values |= dict(zip(problem.input_names, state.inputs.physical(u).T, strict=True))
        found = state.event.fails(y) * 1.0 if only_failing else np.ones(len(u))
        for seen in problem._event.observed:
            if seen.value is not None:
                found *= stats.norm.pdf(values[seen.output], seen.value, seen.std)
            for end, sign in (seen.above, 1), (seen.below, -1):
                if end is not None:
                    found *= ndtr(sign * (values[seen.output] - end) / (seen.std or 1e-12))
        return found

    return _integral(lambda u: likelihood(u, True), problem.dim) / _integral(
        likelihood, problem.dim
    )


def _updated(outputs, inputs, *observed):
    problem = fr.Problem(outputs, inputs=inputs, fails_below={"g": 0}, trace=False).given(*observed)
    return problem, by_weights(problem)


def _crack(cycles):
    """Paris' law, for an edge crack."""
    grown = f"0.75 * exp(lnC) * (abs(S) * 1.7725)**3.5 * {cycles}"
    return f"max(a0**-0.75 - {grown}, 1e-9)**(-4 / 3)"


CRACK = {
    "a0": fr.Exponential(mean=1),
    "S": fr.Normal(mean=60, std=10),
    "lnC": fr.Normal(mean=-33, std=0.47),
}
MEMBER = _lognormals(R=(200, 0.15)) | {"S": fr.Gumbel(mean=80, cov=0.15)}
UPDATES = {
    "ten measurements, 20 inputs": ten_measurements,
    "a proof load": lambda: _updated({"g": "R - S"}, MEMBER, fr.Observed("R", above=190)),
    "a curved measurement": lambda: _updated(
        {"g": "4.5 - x1 - 0.2 * x3", "y": "x1**2 / 6 + x2 + 0.3 * x3"},
        dict.fromkeys(("x1", "x2", "x3"), fr.Normal()), fr.Observed("y", value=1, std=0.05),
    ),
    "two explanations": lambda: _updated(
        {"g": "5.5 - x1 - x2", "y": "x1**2 + 0.2 * x3"},
        dict.fromkeys(("x1", "x2", "x3"), fr.Normal()), fr.Observed("y", value=2.5, std=0.1),
    ),
}  # fmt: skip
LATER_UPDATES = {
    "a crack, measured twice": lambda: _updated(
        {"g": f"50 - {_crack(4e6)}", "first": _crack(3e5), "second": _crack(1e6)}, CRACK,
        fr.Observed("first", value=0.5, std=1), fr.Observed("second", value=3, std=1),
    ),
    "two storeys, from their frequencies": lambda: _updated(
        {
            "g": "a - 0.12 * S",
            "low": "sqrt((a + 2.0 * b) / 2 - sqrt((a + 2.0 * b)**2 / 4 - a * b)) * 6.75",
            "high": "sqrt((a + 2.0 * b) / 2 + sqrt((a + 2.0 * b)**2 / 4 - a * b)) * 6.75",
        },
        _lognormals(a=(1.9, 0.53), b=(1.45, 0.69)) | {"S": fr.Gumbel(mean=1, cov=0.3)},
        fr.Observed("low", value=3.13, std=0.1), fr.Observed("high", value=9.83, std=0.3),
    ),
}  # fmt: skip


YEARS = np.arange(1, 51)
LOAD = fr.Gumbel(mean=60, cov=0.15)
STRENGTH = _lognormals(R=(220, 0.1), k=(0.006, 0.25))


def _on_a_grid(inputs):
    """Two inputs' values and weights, for quadrature."""
    z = np.linspace(-7, 7, 281)
    first, second = (each.from_normal(z) for each in inputs.values())
    weights = np.outer(stats.norm.pdf(z), stats.norm.pdf(z)).ravel()
    return (
        np.repeat(first, len(z))[:, None],
        np.tile(second, len(z))[:, None],
        weights / weights.sum(),
    )


def corroding(is_yearly, years=YEARS, above=None):
    """Under one lasting load or a new one each year; perhaps with a strength that is proved `above` some."""
    strengths, rates, weights = _on_a_grid(STRENGTH)
    loads = [f"S{t}" for t in years] if is_yearly else ["S"]

    def g(x):
        return x[:, :1] * (1 - x[:, 1:2] * years) - x[:, 2:]

    logs = stats.gumbel_r(LOAD.loc, LOAD.scale).logcdf(
        np.maximum(strengths * (1 - rates * years), 10)
    )
    problem = fr.Problem(g, inputs=STRENGTH | dict.fromkeys(loads, LOAD), trace=False)
    if above:
        problem, weights = (
            problem.given(fr.Observed("R", above=above, std=5)),
            weights * ndtr((strengths[:, 0] - above) / 5),
        )
    return problem, weights @ -np.expm1(
        np.cumsum(logs, axis=1) if is_yearly else logs
    ) / weights.sum()


def _by_sampling(problem, widths):
    state, found = fr.definition.limit_state.LimitState(problem), 0
    source = stats.qmc.Sobol(problem.dim, seed=0)
    for _ in range(16):
        u = (z := ndtri(source.random(2**17) + 2.0**-31)) * widths
        weights = np.exp(((z**2).sum(axis=1) - (u**2).sum(axis=1)) / 2) * widths**problem.dim
        found += weights @ np.logical_or.accumulate(state.outputs(u) <= 0, axis=1) / 2**21
    return problem, found


RUSTING = "(b - {0}) * (h - {0})**2 * fy / 4 - 1.25 * F - 78.5e3 * b * h * 25 / 8"
STEEL = _lognormals(fy=(240e6, 0.1), b=(0.2, 0.05), h=(0.04, 0.1))
STEEL["F"] = fr.Normal(mean=3500, std=700)
LIFETIMES = {
    "corrosion under a lasting load": lambda: corroding(False),
    "corrosion under yearly loads": lambda: corroding(True),
}
LATER_LIFETIMES = {
    "a crack that grows": lambda: _by_sampling(
        fr.Problem([f"50 - {_crack(1e5 + 2e4 * t)}" for t in YEARS], inputs=CRACK, trace=False), 2.0
    ),
    "a rusting steel beam": lambda: _by_sampling(
        fr.Problem([RUSTING.format(1e-4 * t) for t in YEARS], inputs=STEEL, trace=False), 2.0
    ),
}  # fmt: skip
