"""Recomputes the references that come from a solver: python -m bench.references [NAME …]"""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import chi2, norm, qmc

import fastrare as fr
from bench.papers import main
from bench.real_cases import CASES
from bench.report import table
from bench.simulators import EXAMPLES


def darcy(runs):
    """The exact probability along each of some evenly spread directions."""

    def excess(radius, direction):
        return fr.problems.darcy.peak_pressure(radius * direction[None])[0] - 0.082

    def along(direction):
        if excess(7, direction) < 0:
            return 0.0
        return chi2.sf(brentq(excess, 0, 7, (direction,), xtol=1e-4) ** 2, 4)

    means = []
    for seed in range(runs):
        z = norm.ppf(qmc.Sobol(4, rng=seed).random(2048))
        means.append(np.mean([along(row / np.linalg.norm(row)) for row in z]))
    return f"{np.mean(means):.4e} ± {np.std(means, ddof=1) / runs**0.5 / np.mean(means):.2%}"


def _two_methods(problem, budget, runs, methods=("cross-entropy", "line-sampling")):
    """Long runs of two methods that share no proposal, and neither of which has a surrogate."""
    rows = []
    for method in methods:
        result = fr.estimate(problem, budget * runs // 20, method, rng=0)
        rows.append(
            [
                method,
                result.calls,
                f"{result.probability:.4e}",
                result.cov,
                [w.code for w in result.warnings],
            ]
        )
    return table(["method", "calls", "probability", "CoV", "warnings"], rows)


def sram(runs):
    return _two_methods(fr.load_problem(EXAMPLES / "sram/sram.toml"), 40_000, runs)


def sky130(runs):
    """It needs the kits: python examples/kits/fetch.py"""
    budgets = {
        "read": 30_000,
        "hold": 15_000,
        "write": 15_000,
        "sense_amplifier": 8000,
    }
    return "".join(
        f"\n{name}" + _two_methods(fr.load_problem(EXAMPLES / f"sky130/{name}.toml"), budget, runs)
        for name, budget in budgets.items()
    )


def column(runs):
    """Importance sampling in the two inputs that matter most, with all others at their own law.

    Their proposal is the normal density where a coarse grid comes near the limit, and a wide normal.
    """
    problem, random = fr.load_problem(EXAMPLES / "sky130/column.toml"), np.random.default_rng(0)
    names, limit, n = problem.input_names, 15e-9, 500 * runs
    pair = [names.index(f"x1.xleft.{device}.swx_vth") for device in ("xdown", "xpass")]

    def signals(two, others):
        others[:, pair] = two
        return np.array([problem.g(**dict(zip(names, x, strict=True)))["signal"] for x in others])

    step, wide_share, wide = 0.25, 0.1, 3.0
    grid = np.stack(np.meshgrid(*[np.arange(-3, 7, step) + step / 2] * 2), axis=-1).reshape(-1, 2)
    grid = grid[np.hypot(*grid.T) < 7]
    near = norm.cdf(
        np.log(limit / np.maximum(signals(grid, np.zeros((len(grid), problem.dim))), 1e-12)) / 0.15
    )
    shares = near * norm.pdf(grid).prod(axis=1) / (near @ norm.pdf(grid).prod(axis=1))
    two = grid[random.choice(len(grid), n, p=shares)] + random.uniform(-step / 2, step / 2, (n, 2))
    two = np.where(random.random((n, 1)) < wide_share, random.normal(0, wide, (n, 2)), two)
    in_grid = [shares @ (np.abs(grid - point) <= step / 2).all(axis=1) / step**2 for point in two]
    density = (1 - wide_share) * np.array(in_grid) + wide_share * norm.pdf(two, 0, wide).prod(
        axis=1
    )
    fails = signals(two, random.standard_normal((n, problem.dim))) <= limit
    weights = fails * norm.pdf(two).prod(axis=1) / density
    return f"{weights.mean():.4e} ± {weights.std() / weights.mean() / n**0.5:.2%}"


def opamp(runs):
    return _two_methods(CASES["opamp"][0](), 20_000, runs)


def charge_pump(runs):
    return _two_methods(CASES["charge_pump"][0](), 30_000, runs)


def y_branch(runs):
    return _two_methods(CASES["y_branch"][0](), 60_000, runs)


def resnet(runs):
    """Its failure region curves round the origin, which does not suit lines."""
    return _two_methods(CASES["resnet"][0](), 100_000, runs, ("cross-entropy", "subset"))


def oscillator(runs):
    """Exact in r, and by Gauss-Hermite quadrature in the mass, both springs together, F and t."""
    found = []
    for order in (30, 45):
        z, w = np.polynomial.hermite_e.hermegauss(order)
        z, w = z[np.abs(z) < 9], w[np.abs(z) < 9] / np.sqrt(2 * np.pi)
        m, c, force, t = np.ix_(
            1 + 0.05 * z, 1.1 + np.hypot(0.1, 0.01) * z, 0.45 + 0.075 * z, 1 + 0.2 * z
        )
        peak = np.abs(2 * force / c * np.sin(np.sqrt(c / m) * t / 2))
        found.append(
            f"order {order}: {norm.cdf((peak + 0.194) / 3, 0.5, 0.05) @ w @ w @ w @ w:.5e}"
        )
    return "; ".join(found)


if __name__ == "__main__":
    main([darcy, sram, sky130, column, opamp, charge_pump, y_branch, resnet, oscillator])
