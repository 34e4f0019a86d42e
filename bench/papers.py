"""Regenerates the NOFIS and REIN papers' tables beside ours.

python -m bench.papers [STUDY …] [--runs 20]
"""

import argparse

import numpy as np
from scipy.stats import gmean, ncx2, norm

import fastrare as fr
from bench.peers import BUDGETS
from bench.report import table


def _nofis(levels, temperature, epochs, batch, final):
    return fr.NOFIS(
        levels=levels, temperature=temperature, epochs=epochs, batch=batch, final_samples=final
    )


PAPER_NOFIS = {
    "leaf": _nofis([27, 4, 1, 0], 3, 20, 400, 50),
    "cube": _nofis([2.5, 2, 1.5, 1.2, 1, 0.5, 0], 10, 55, 500, 5000),
    "rosen": _nofis([(1, 20), (2, 5), (3.2, 3.8), (3.48, 3.52)], 10, 15, 100, 1000),
    "levy": _nofis([(-35, 35), (-20, 20), (-10, 15), (-5, 10), (-2, 8), (0, 6)], 10, 20, 400, 200),
    "powell": _nofis([8, 6, 5, 4], 10, 15, 100, 1000),
}
# Log errors as printed; None where the paper reports that the method failed.
PRINTED = {
    "mc": (9.11, 11.33, 1.87, 11.80, 11.0),
    "sir": (9.30, 10.62, 0.96, 14.56, 3.66),
    "suc": (4.79, 7.28, 0.85, 4.31, 3.52),
    "subset": (0.23, 0.096, 0.40, 0.53, 5.80),
    "scaled-sigma": (0.70, 1.53, 0.46, None, 0.84),
    "adaptive-is": (0.25, 6.23, 15.07, 9.20, 15.56),
    "nofis": (0.11, 0.078, 0.32, 0.44, 0.38),
}
LEARNED = "sir", "suc"
PRINTED_REIN = {("ring", 2): 0.046, ("nonlinear", 100): 0.12, ("frame", 102): 0.064}
PRINTED_REIN |= {("nonlinear", 200): 0.158, ("nonlinear", 300): 0.134}


def score(problem, method, budget, runs, **options):
    return fr.compare(problem, [method], budget=budget, runs=runs, rng=0, **options)[0]


def _nofis_table(rows, runs):
    found = []
    for label, methods, printed in rows:
        errors = [
            score(name, method, BUDGETS[name], runs).log_error
            for name, method in zip(PAPER_NOFIS, methods, strict=True)
        ]
        cells = [
            f"{ours:.2g} ({theirs or '-'})" for ours, theirs in zip(errors, printed, strict=True)
        ]
        found.append([label, *cells, gmean(errors)])
    return table(
        ["log error (the paper's)", *(f"`{n}`" for n in PAPER_NOFIS), "geometric mean"], found
    )


def nofis_as_printed(runs):
    return _nofis_table(
        [("`nofis`, the paper's settings", PAPER_NOFIS.values(), PRINTED["nofis"])], runs
    )


def learned_baselines(runs):
    return _nofis_table([(f"`{m}`", [m] * 5, PRINTED[m]) for m in LEARNED], runs)


def nofis_and_baselines(runs):
    rows = [(f"`{m}`", [m] * 5, printed) for m, printed in PRINTED.items() if m not in LEARNED]
    return _nofis_table([*rows, ("`cross-entropy`", ["cross-entropy"] * 5, [None] * 5)], runs)


def _rein_table(cases, runs):
    rows = []
    for name, dim in cases:
        problem = fr.problems.get(name, dim=dim)
        ours, *others = (
            score(problem, m, BUDGETS[name], runs) for m in ("rein", "subset", "cross-entropy")
        )
        printed = PRINTED_REIN.get((name, dim), "-")
        rows.append(
            [f"`{name}`", dim, ours.nrmse, ours.coverage, printed, *(s.nrmse for s in others)]
        )
    return table(
        ["nRMSE", "d", "`rein`", "its coverage", "the paper's", "`subset`", "`cross-entropy`"], rows
    )


def rein(runs):
    return _rein_table([("ring", 2), ("two-sided", 100), ("nonlinear", 100), ("frame", 102)], runs)


def rein_two_sided_sweep(runs):
    return _rein_table([("two-sided", dim) for dim in (10, 250, 500)], runs)


def rein_nonlinear_sweep(runs):
    return _rein_table([("nonlinear", dim) for dim in (200, 300)], runs)


def _three_faults(x):
    return np.minimum(np.minimum(4.4 - x[:, 0], 4.3 + x[:, 1]), 4.5 - x[:, 2:].sum(axis=1) / 6**0.5)


def black_boxes(runs):
    def invented(g, dim, reference, **options):
        return fr.Problem(g, dim=dim, trace=False, reference=reference, **options)

    problems = {
        "`leaf`": fr.problems.get("leaf", trace=False),
        "`ring`": fr.problems.get("ring", trace=False),
        "`two-sided`, d = 30": fr.problems.get("two-sided", dim=30, trace=False),
        "three regions, d = 8": invented(_three_faults, 8, 1 - norm.cdf([4.4, 4.3, 4.5]).prod()),
        "an offset ball, d = 5": invented(lambda x: ((x - 2.5) ** 2).sum(1) - 3, 5, ncx2.cdf(3, 5, 31.25)),
        "a product of 12 lognormals": invented(
            lambda x: 2e3 - x.prod(axis=1), 12, norm.sf(np.log(2e3) / 3**0.5),
            inputs=fr.LogNormal(log_mean=0, log_std=0.5),
        ),
    }  # fmt: skip
    rows = []
    for label, problem in problems.items():
        scores = [score(problem, method, 50_000, runs) for method in ("nofis", "rein", "subset")]
        rows.append([label, *(f"{s.log_error:.2g} ({s.coverage:.0%})" for s in scores)])
    return table(["log error (coverage)", "`nofis`", "`rein`", "`subset`"], rows)


STUDIES = (
    nofis_as_printed,
    nofis_and_baselines,
    learned_baselines,
    rein,
    rein_two_sided_sweep,
    rein_nonlinear_sweep,
    black_boxes,
)


def main(studies):
    by_name = {study.__name__: study for study in studies}
    parser = argparse.ArgumentParser(description=f"Studies: {', '.join(by_name)}. By default, all.")
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--runs", type=int, default=20)
    arguments = parser.parse_args()
    for name in arguments.studies or by_name:
        print(f"\n{name}, {arguments.runs} runs", by_name[name](arguments.runs), flush=True)


if __name__ == "__main__":
    main(STUDIES)
