"""`auto` with few calls, many inputs or many modes: python -m bench.few_calls [STUDY …] [--runs 20]"""

import numpy as np

import fastrare as fr
from bench import active_kriging, structures, wide
from bench.papers import main
from bench.report import on_all_cores, table
from bench.rough.instances import judged

BUDGETS = 30, 100
STRUCTURES = structures.DEVELOPMENT | structures.SECOND_SET
WIDE = wide.DEVELOPMENT, wide.SECOND_SET
HEAD = ["median error", "worst tenth"]


def _errors(errors):
    return [
        f"{error:.2%}" if error < 9 else "no answer"
        for error in np.quantile(errors, [0.5, 0.9], method="higher")
    ]


def _summary(outcomes):
    wrong = f"{sum(each.is_silently_wrong for each in outcomes)} of {len(outcomes)}"
    covers, warns = (
        f"{np.mean([getattr(each, key) for each in outcomes]):.0%}" for key in ("covers", "warns")
    )
    return [
        *_errors([each.error for each in outcomes]),
        wrong,
        covers,
        warns,
        np.median([each.seconds for each in outcomes]),
    ]


def _on_a_structure(name, budget, seed):
    problem = structures.problems(STRUCTURES)[name]
    found = fr.estimate(problem, budget, rng=seed, threads=1)
    return judged(found, problem.reference, structures.reference_covs()[name])


def _by_the_peer(name, seed):
    problem = structures.problems(STRUCTURES)[name]
    ratios = (
        np.maximum(active_kriging.estimates(problem, BUDGETS, seed), 1e-300) / problem.reference
    )
    return np.maximum(ratios, 1 / ratios) - 1


def few(runs):
    """All thirty structures; and the second set of ten, beside the peer."""
    rows, jobs = [], [(name, seed) for name in STRUCTURES for seed in range(runs)]
    second = [job for job in jobs if job[0] in structures.SECOND_SET]
    for budget, peer in zip(BUDGETS, np.transpose(on_all_cores(_by_the_peer, second)), strict=True):
        found = dict(
            zip(
                jobs,
                on_all_cores(_on_a_structure, [(name, budget, seed) for name, seed in jobs]),
                strict=True,
            )
        )
        rows.append(["`auto`, all 30", budget, *_summary(found.values())])
        rows.append(["`auto`, the last 10", budget, *_summary([found[job] for job in second])])
        rows.append(["active kriging on OpenTURNS, the last 10", budget, *_errors(peer), *[""] * 4])
    return table(["", "calls", *HEAD, "silently wrong", "cover", "warn", "s"], rows)


def _on_a_wide_one(name, method, seed):
    problem, budget = wide.problems(*WIDE)[name]
    return judged(fr.estimate(problem, budget, method, rng=seed, threads=1), problem.reference, 0.0)


def _wide(names, runs):
    rows, problems = [], wide.problems(*WIDE)
    for name in names:
        ours, subset = (
            on_all_cores(_on_a_wide_one, [(name, m, k) for k in range(runs)])
            for m in ("auto", "subset")
        )
        rows.append(
            [name, problems[name][0].dim, problems[name][1], *_summary(ours), _summary(subset)[0]]
        )
    return table(
        ["", "inputs", "calls", *HEAD, "silently wrong", "cover", "warn", "s", "`subset`"], rows
    )


def many(runs):
    return _wide(wide.cases(*WIDE), runs)


def one_of_each(runs):
    """Of each sort of difficulty in `many`, the one with the fewest calls."""
    return _wide(
        ["sum of 40 lognormals", "delay in 12 of 1,200", "40 outputs", "first passage, 200 steps"],
        runs,
    )


if __name__ == "__main__":
    main([few, many, one_of_each])
