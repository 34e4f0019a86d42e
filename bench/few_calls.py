"""`auto` with few calls, many inputs or many modes: python -m bench.few_calls [STUDY …] [--runs 20]"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench import active_kriging, structures, wide
from bench.papers import main, score
from bench.report import table

FIGURE = Path(__file__).parent.parent / "docs/figures/few-calls.png"
BUDGETS = 30, 100, 300, 1000, 3000, 10_000
PEER_BUDGETS = BUDGETS[:3]  # a process's cost grows with the cube of its calls


def _is_near(result, reference):
    return reference / 2 < result.probability < 2 * reference


def _covers(result, reference, reference_cov=0.0):
    """The reference is an estimate too."""
    low, high = np.abs(np.array(result.interval) - result.probability)
    reach = np.hypot(
        high if reference > result.probability else low, 1.96 * reference_cov * reference
    )
    return abs(reference - result.probability) <= reach


def few(runs):
    rows, covs = [], structures.reference_covs()
    for budget in BUDGETS[:3]:
        for label, part in (
            ("development", structures.DEVELOPMENT),
            ("held out", structures.HELD_OUT),
        ):
            scores = {
                k: score(p, "auto", budget, runs) for k, p in structures.problems(part).items()
            }
            errors = np.array([each.nrmse for each in scores.values()])
            every = [(r, s.reference, covs[name]) for name, s in scores.items() for r in s.results]
            near = [r for r, reference, _ in every if _is_near(r, reference)]
            far = [r for r, reference, _ in every if not _is_near(r, reference)]
            rows.append([
                budget, label, f"{np.median(errors):.2%}", f"{(errors < 0.1).sum()} of {len(errors)}",
                f"{np.mean([_covers(*run) for run in every]):.0%}",
                f"{np.mean([bool(r.warnings) for r in near]):.0%}", sum(not r.warnings for r in far),
                np.median([r.seconds for r, *_ in every]), max(r.seconds for r, *_ in every),
            ])  # fmt: skip
    head = ["calls", "problems", "median nRMSE", "within 10%", "coverage", "right runs that warn"]
    return table([*head, "off by 2, unwarned", "median s", "most s"], rows)


def many(runs):
    rows = []
    for part, mark in (wide.DEVELOPMENT, ""), (wide.HELD_OUT, " (held out)"):
        for name, (problem, budget) in wide.problems(part).items():
            ours, subset = (score(problem, method, budget, runs) for method in ("auto", "subset"))
            errors = f"{ours.nrmse:.2%}", f"{subset.nrmse:.0%}"
            rows.append([name + mark, problem.dim, budget, *errors, ours.warned, ours.seconds])
    return table(["nRMSE", "d", "calls", "`auto`", "`subset`", "`auto` warned", "its s"], rows)


def _peer_errors(problem, runs):
    found = np.array([active_kriging.estimates(problem, PEER_BUDGETS, k) for k in range(runs)])
    return np.sqrt(np.mean((found / problem.reference - 1) ** 2, axis=0))


def curve(runs):
    """On the held-out structures."""
    problems = structures.problems(structures.HELD_OUT).values()

    def errors(method, budgets):
        return [np.median([score(p, method, n, runs).nrmse for p in problems]) for n in budgets]

    curves = {
        "auto": errors("auto", BUDGETS),
        "active kriging on OpenTURNS": np.median([_peer_errors(p, runs) for p in problems], axis=0),
        "dnf": errors("dnf", PEER_BUDGETS),
        "subset": errors("subset", BUDGETS),
    }
    figure = Figure(figsize=(7, 4), layout="constrained")
    panel = figure.subplots()
    for label, values in curves.items():
        panel.loglog(BUDGETS[: len(values)], values, "o-", label=label)
    panel.set(xlabel="calls", ylabel="median nRMSE")
    panel.grid(alpha=0.3)
    panel.legend(frameon=False)
    figure.savefig(FIGURE, dpi=90)
    rows = [
        [label, *(f"{value:.2%}" for value in values), *[""] * (len(BUDGETS) - len(values))]
        for label, values in curves.items()
    ]
    return table(["median nRMSE at these calls", *(f"{n:,}" for n in BUDGETS)], rows)


if __name__ == "__main__":
    main([few, many, curve])
