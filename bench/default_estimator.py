"""`auto` and DNF on black boxes: python -m bench.default_estimator [STUDY …] [--runs 20]"""

import numpy as np

import fastrare as fr
from bench import zoo
from bench.papers import main, score
from bench.peers import BUDGETS, openturns_score
from bench.report import table
from tests.hard_cases import is_right

HEAD = ["nRMSE", "d", "`auto`", "coverage", "warned", "wrong, unwarned", "s"]
HEAD += ["`subset`", "`cross-entropy`", "OpenTURNS"]


def _silently_wrong(found):
    """The share of runs that are beyond twice their interval's reach, and have no warning."""
    return np.mean([not (r.warnings or is_right(r, found.reference)) for r in found.results])


def _row(name, problem, budget, runs):
    ours = score(problem, "auto", budget, runs)
    others = [score(problem, method, budget, runs) for method in ("subset", "cross-entropy")]
    others.append(openturns_score(name, problem, budget, runs))
    figures = ours.nrmse, ours.coverage or 0.0, ours.warned, _silently_wrong(ours), ours.seconds
    return [name, problem.dim, *figures, *(other.nrmse for other in others)]


def _summary(label, rows):
    values = np.array([row[2:] for row in rows])
    summary = np.median(values, axis=0)
    summary[1:4] = values[:, 1:4].mean(axis=0)  # over all runs
    return [f"**{label}**", "", *summary.tolist()]


def _zoo(budget, runs):
    rows = []
    for label, problems in ("development", zoo.development()), ("second set", zoo.second_set()):
        found = [_row(name, problem, budget, runs) for name, problem in problems.items()]
        rows += [*found, _summary(f"{label}, median", found)]
    return table(HEAD, rows)


def zoo_10000(runs):
    return _zoo(10_000, runs)


def zoo_2000(runs):
    return _zoo(2000, runs)


def catalogue(runs):
    problems = {name: fr.problems.get(name, trace=False) for name in BUDGETS}
    return table(HEAD, [_row(name, p, BUDGETS[name], runs) for name, p in problems.items()])


def hard(runs):
    """Very many modes, and where a surrogate cannot help."""
    rows = []
    for name, problem in (zoo.many_modes() | zoo.awkward()).items():
        ours, subset = (score(problem, method, 10_000, runs) for method in ("auto", "subset"))
        rows.append(
            [name, problem.dim, ours.nrmse, ours.warned, _silently_wrong(ours), subset.nrmse]
        )
    return table(["nRMSE", "d", "`auto`", "warned", "wrong, unwarned", "`subset`"], rows)


def _median_error(problem, budget, runs, **settings):
    results = score(problem, fr.DNF(**settings), budget, runs).results
    return f"{np.median([abs(r.probability / problem.reference - 1) for r in results]):.1%}"


def dnf(runs):
    criteria, rows = ("nfbd", "nfbd-fg", "nfbd-ag", "lhs"), []
    for name, budget, initial, batch in (
        ("four-branch", 95, 25, 2),
        ("parabola", 45, 5, 1),
        ("darcy", 70, 5, 5),
    ):
        problem, sizes = fr.problems.get(name, trace=False), {"initial": initial, "batch": batch}
        errors = [_median_error(problem, budget, runs, criterion=c, **sizes) for c in criteria]
        rows.append([f"`{name}`", budget, *errors])
    return table(["median error", "calls", *(f"`{c}`" for c in criteria)], rows)


def dnf_operator(runs):
    field = {"surrogate": "fno", "field": fr.problems.darcy.log_permeability}
    error = _median_error(fr.problems.get("darcy"), 70, runs, initial=5, batch=5, **field)
    return table(["median error", "calls", "`nfbd-ag` on the operator"], [["`darcy`", 70, error]])


if __name__ == "__main__":
    main([zoo_10000, zoo_2000, catalogue, hard, dnf, dnf_operator])
