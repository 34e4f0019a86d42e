"""Design questions on problems with exact answers: python -m bench.design questions [--runs 20]"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import integrate, optimize, stats
from scipy.special import ndtr, ndtri

import fastrare as fr
from bench.papers import main
from bench.report import table

TARGET = ndtr(-5.5)


@dataclass
class Case:
    """It fails where `demand`, a function of `others` and of the load S, is above the constant c."""

    demand: Callable
    others: dict
    exact: Callable  # of c, and of the mean and the deviation of S
    between: tuple[float, float]
    mean: float = 0.0
    std: float = 1.0

    def problem(self, c, as_limit=False):
        inputs = {"S": fr.Normal(mean=self.mean, std=self.std), **self.others}
        if as_limit:
            return fr.Problem(self.demand, inputs=inputs, fails_above=c, trace=False)
        return fr.Problem(
            lambda x: 1 - self.demand(x[:, :-1]) / x[:, -1], inputs=inputs | {"c": c}, trace=False
        )

    def probability(self, c, mean=0.0, std=0.0):
        return self.exact(c, self.mean + mean * self.std, self.std * (1 + std))

    def value_at(self, probability):
        return optimize.brentq(
            lambda c: ndtri(max(self.probability(c), 1e-300)) - ndtri(probability), *self.between,
            xtol=1e-30,
        )  # fmt: skip


def over(other, room):
    """P(S > room(c, v)), where v follows the SciPy distribution `other`."""

    def exact(c, mean, std):
        u = np.linspace(-10, 10, 4001)
        v = np.where(u > 0, other.isf(ndtr(-u)), other.ppf(ndtr(u)))
        return integrate.simpson(stats.norm.pdf(u) * ndtr((mean - room(c, v)) / std), x=u)

    return exact


def normals(count):
    return {f"v{i}": fr.Normal() for i in range(count)}


WIND, WALL, LEAK = stats.gumbel_r(20, 1.5), stats.weibull_min(40, scale=8e-3), stats.lognorm(0.15)
CASES = {
    "wind pressure, Pa": Case(
        lambda x: x[:, 0] + 0.6 * x[:, 1] ** 2, {"v": WIND},
        over(WIND, lambda c, v: c - 0.6 * v * v), (900, 4000), 500, 150,
    ),
    "hoop stress, Pa": Case(
        lambda x: x[:, 0] * 0.2 / x[:, 1], {"t": WALL},
        over(WALL, lambda c, t: c * t / 0.2), (1.3e8, 4e8), 5e6, 6e5,
    ),
    "leakage, A": Case(
        lambda x: 1e-12 * np.exp(x[:, 0] / 0.039) * x[:, 1], {"k": LEAK},
        over(LEAK, lambda c, k: 0.039 * np.log(c / k / 1e-12)), (2e-12, 1e-9), 0.01, 0.025,
    ),
    "curved in 6 inputs": Case(
        lambda x: x[:, 0] + 0.08 * (x[:, 1:] ** 2).sum(axis=1), normals(5),
        over(stats.chi2(5), lambda c, q: c - 0.08 * q), (3, 10),
    ),
    "two paths, s": Case(
        lambda x: np.maximum(x[:, 0], 1.02e-9 + 4.5e-11 * x[:, 1]), normals(1),
        lambda c, m, s: (a := ndtr((m - c) / s)) + (1 - a) * ndtr((1.02e-9 - c) / 4.5e-11),
        (1.1e-9, 1.5e-9), 1e-9, 5e-11,
    ),
    "a stack of 20 parts, m": Case(
        lambda x: x[:, 0] + 1e-5 * x[:, 1:].sum(axis=1), normals(19),
        lambda c, m, s: ndtr((m - c) / np.sqrt(s * s + 19e-10)), (0.1001, 0.1006), 0.1, 5e-5,
    ),
}  # fmt: skip


def _run(case, seed):
    """The five errors, whether each interval holds, and whether each answer warns."""
    values = np.linspace(case.value_at(1e-4), case.value_at(1e-9), 9)
    solution, exact = case.value_at(TARGET), [case.probability(c) for c in values]
    problem = case.problem(values[2])
    sweep = fr.sweep(problem, {"c": values}, 2000, rng=seed)
    common = {"probability": TARGET, "budget": 1000, "rng": seed}
    roots = (
        fr.solve(problem, "c", case.between, **common),
        fr.quantile(case.problem(values[2], as_limit=True), **common),
    )
    result = fr.Result.from_json(fr.estimate(problem, 3000, rng=seed).to_json())
    slopes = [
        np.log(case.probability(values[2], **{key: 1e-4}) / exact[2]) / (1e-4 * case.std)
        / result.sensitivities["S"][key][0]
        for key in ("mean", "std")
    ]  # fmt: skip
    moved = result.reweighted(
        {"S": fr.Normal(mean=case.mean + 0.2 * case.std, std=1.05 * case.std)}
    )
    errors = [
        max(abs(each.probability / p - 1) for each, p in zip(sweep, exact, strict=True)),
        *(abs(ndtri(case.probability(root.value)) - ndtri(TARGET)) for root in roots),
        max(abs(1 / ratio - 1) for ratio in slopes),
        abs(moved.probability / case.probability(values[2], 0.2, 0.05) - 1),
    ]
    pairs = zip([*sweep, *roots], [*exact, solution, solution], strict=True)
    holds = [each.interval[0] <= truth <= each.interval[1] for each, truth in pairs]
    return errors, holds, [bool(each.warnings) for each in (*sweep, *roots, moved)]


def questions(runs):
    rows = []
    for name, case in CASES.items():
        errors, holds, warns = zip(*(_run(case, seed) for seed in range(runs)), strict=True)
        forms = "{:.2%}", "{:.4f}σ", "{:.4f}σ", "{:.2%}", "{:.2%}"
        worst = map(str.format, forms, np.max(errors, axis=0))
        rows.append([name, *worst, f"{np.mean(holds):.0%}", f"{np.mean(warns):.0%}"])
    head = ["problem", "sweep", "solve", "quantile", "sensitivities", "reweighted"]
    return table([*head, "coverage", "warned"], rows)


if __name__ == "__main__":
    main([questions])
