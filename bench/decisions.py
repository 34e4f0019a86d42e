"""Optima, updates and lifetimes beside their oracles: python -m bench.decisions [STUDY …] [--runs 20]"""

import time
from functools import cache

import numpy as np

import fastrare as fr
from bench.papers import main
from bench.report import errors_row, on_all_cores, table
from tests.design import decisions as cases

DESIGNS, UPDATES = cases.DESIGNS | cases.LATER_DESIGNS, cases.UPDATES | cases.LATER_UPDATES
LIFETIMES = cases.LIFETIMES | cases.LATER_LIFETIMES
GOLDEN_SAMPLES = 10**8


@cache
def _case(name):
    return (DESIGNS | UPDATES | LIFETIMES)[name]()


def _by_name(function, names, runs):
    for name in names:
        _case(name)  # before the workers are forked
    found = iter(on_all_cores(function, [(name, seed) for name in names for seed in range(runs)]))
    return {name: [next(found) for _ in range(runs)] for name in names}


def _optimum(name, seed):
    """With the least sigma by which a golden run finds a target met."""
    problem, bounds, cost, sigma, budget = _case(name)
    best = fr.optimize(problem, bounds, cost, sigma=sigma, budget=budget, rng=seed, threads=1)
    built, excesses = problem.replace(best.values, trace=True), []
    targets = (
        {repr(k): own for k, own in sigma.items()} if isinstance(sigma, dict) else {"series": sigma}
    )
    for system, wanted in targets.items():
        count = fr.golden(
            built.replace(system=system), GOLDEN_SAMPLES // problem.dim, rng=0, threads=1
        )
        excesses.append(count.sigma - wanted)
    return best.cost, best.values, min(excesses), bool(best.warnings), best.seconds


def _least_cost(name, start):
    return cases.least_cost(_case(name), start)


def optima(runs):
    found, rows = _by_name(_optimum, DESIGNS, runs), []
    starts = [(name, min(own, key=lambda run: run[0])[1]) for name, own in found.items()]
    for (name, own), least in zip(found.items(), on_all_cores(_least_cost, starts), strict=True):
        costs, _, excesses, warns, seconds = zip(*own, strict=True)
        over = np.array(costs) / least - 1
        rows.append([
            name, len(_case(name).bounds), _case(name).budget, f"{least:.5g}", f"{np.median(over):+.2%}",
            f"{over.max():+.2%}", f"{min(excesses):+.3f}", sum(warns), np.median(seconds),
        ])  # fmt: skip
    head = ["`optimize`", "values", "calls", "least cost", "over it: median", "worst"]
    return table([*head, "least σ in hand", "warned", "s"], rows)


def _update(name, seed):
    result = fr.estimate(_case(name)[0], 1500, rng=seed, threads=1)
    return result._level, bool(result.warnings), result.seconds


def updates(runs):
    rows = []
    for name, own in _by_name(_update, UPDATES, runs).items():
        levels, warns, seconds = zip(*own, strict=True)
        rows.append(
            [
                name,
                _case(name)[1],
                *errors_row(levels, _case(name)[1]),
                sum(warns),
                np.median(seconds),
            ]
        )
    return table(
        ["`given`, 1,500 calls", "probability", "median error", "worst", "cover", "warned", "s"],
        rows,
    )


def _lifetime(name, seed):
    (problem, exact), began = _case(name), time.perf_counter()
    found = fr.lifetime(problem, cases.YEARS, 3000, rng=seed, threads=1)
    probabilities, low, high = np.array([each._level for each in found.results]).T
    covers = np.mean((low <= exact) & (exact <= high))
    return (
        np.abs(probabilities / exact - 1).max(),
        covers,
        bool(found.warnings),
        time.perf_counter() - began,
    )


def lifetimes(runs):
    rows = []
    for name, own in _by_name(_lifetime, LIFETIMES, runs).items():
        (errors, covers, warns, seconds), (problem, exact) = zip(*own, strict=True), _case(name)
        rows.append([
            name, problem.dim, f"{exact[0]:.0e} to {exact[-1]:.0e}", f"{np.median(errors):.1%}",
            f"{max(errors):.1%}", f"{np.mean(covers):.0%}", sum(warns), np.median(seconds),
        ])  # fmt: skip
    head = [
        "`lifetime`, 3,000 calls",
        "inputs",
        "probability",
        "worst of 50 years: median run",
        "worst run",
    ]
    return table([*head, "cover", "warned", "s"], rows)


if __name__ == "__main__":
    main([optima, updates, lifetimes])
