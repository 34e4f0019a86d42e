"""The NOFIS papers' real cases, rebuilt: python -m bench.real_cases [STUDY …] [--runs 20]

A simulator takes minutes for one run of the eight methods, so it makes a tenth of the runs.
"""

from dataclasses import replace
from importlib import import_module

import numpy as np

import fastrare as fr
from bench.papers import main, score
from bench.report import table
from bench.simulators import EXAMPLES

# How to load it, NOFIS's calls in the paper, and its log error there.
CASES = {
    "opamp": (lambda: fr.load_problem(EXAMPLES / "opamp/opamp.toml"), 45_000, 0.07),
    "oscillator": (lambda: fr.problems.get("oscillator", trace=False), 31_000, 0.12),
    "charge_pump": (
        lambda: fr.load_problem(EXAMPLES / "charge_pump/charge_pump.toml"),
        35_000,
        0.12,
    ),
    "y_branch": (lambda: fr.problems.get("y-branch"), 32_500, 0.11),
    "resnet": (lambda: import_module("examples.resnet").problem, 18_000, 0.61),
}
METHODS = "auto", "nofis", "subset", "cross-entropy", "adaptive-is", "scaled-sigma", "suc", "sir"


def _row(name, runs):
    load, budget, printed = CASES[name]
    runs = runs if name == "oscillator" else max(runs // 10, 1)
    scores = [score(load(), method, budget, runs) for method in METHODS]
    errors = [f"{each.log_error:.2g}" + " †" * (each.warned >= 0.5) for each in scores]
    return [name.replace("_", " "), budget, runs, printed, *errors]


def cases(runs):
    head = ["log error", "calls", "runs", "the paper's NOFIS", *(f"`{m}`" for m in METHODS)]
    return table(head, [_row(name, runs) for name in CASES])


def ablations(runs):
    """On the oscillator, with the paper's sizes. g is in units of its own standard deviation."""
    base = fr.problems.get("oscillator")
    limit, spread = 0.194, 0.17

    def g(m, c1, c2, r, F, t):
        return (base.g(m, c1, c2, r, F, t) - limit) / spread

    problem = fr.Problem(g, inputs=base._inputs.values, reference=base.reference)
    nominal = fr.NOFIS(
        levels=np.linspace(3.6, 0, 5), temperature=10, epochs=20, batch=300, final_samples=1000
    )
    variants = {
        "nominal": nominal,
        "no freezing": replace(nominal, freeze=False),
        "nine levels": replace(nominal, levels=np.linspace(3.6, 0, 9), epochs=11),
        **{f"τ = {tau}": replace(nominal, temperature=tau) for tau in (1, 3, 30, 100, 300)},
        **{f"{n} final samples": replace(nominal, final_samples=n) for n in (30, 150)},
    }
    rows = []
    for label, method in variants.items():
        found = score(problem, method, 30_000 + method.final_samples, runs)
        rows.append([label, found.log_error, found.warned])
    return table([f"{runs} runs", "log error", "warned"], rows)


if __name__ == "__main__":
    main([cases, ablations])
