"""Yields, calls with no value, batches and tables of runs: python -m bench.signoff [STUDY …] [--runs 20]"""

import numpy as np

import fastrare as fr
from bench import structures
from bench.papers import main
from bench.report import errors_row, on_all_cores, table
from bench.rough import second_set
from bench.rough.instances import black_box, judged, model_of, reference
from fastrare.definition.limit_state import LimitState
from tests.design.chips import CHIPS, NO_VALUE, chip_case, no_value_case

TABLE_RUNS, FIRST_INSTANCE = 1000, 20
HEAD = ["median error", "worst", "cover", "warned", "s"]


def _rows(function, references, runs):
    found = iter(
        on_all_cores(function, [(name, seed) for name in references for seed in range(runs)])
    )
    for name, exact in references.items():
        levels, warns, seconds = zip(*(next(found) for _ in range(runs)), strict=True)
        yield [name, exact, *errors_row(levels, exact), sum(warns), np.median(seconds)]


def _chip(name, seed):
    problem, arguments, _ = chip_case(name)
    found = fr.array_yield(problem, **arguments, budget=2000, rng=seed, threads=1)
    return found.result._level, bool(found.warnings), found.seconds


def chips(runs):
    losses = {name: chip_case(name)[2] for name in CHIPS}
    return table(["`array_yield`, 2,000 calls", "loss", *HEAD], _rows(_chip, losses, runs))


def _no_value(name, seed):
    found = fr.estimate(no_value_case(name)[0], 1500, on_failure="fail", rng=seed, threads=1)
    return found._level, bool(found.warnings), found.seconds


def no_value(runs):
    exact = {name: no_value_case(name)[1] for name in NO_VALUE}
    return table(
        ["no value is a failure, 1,500 calls", "probability", *HEAD], _rows(_no_value, exact, runs)
    )


def _in_batches(kind, number):
    """By default, and in ten rounds: the error, and the batches that g got."""
    model, found = model_of(kind, number), []
    for batch in None, 200:
        box, sizes = black_box(model, number), []
        counted = box.replace(g=lambda x, g=box.g, sizes=sizes: sizes.append(len(x)) or g(x))
        result = fr.estimate(counted, 2000, batch=batch, rng=number, threads=1)
        found.append((judged(result, *reference(model)), len(sizes)))
    return found


def batches(runs):
    """On `runs` instances of each of the second set of rough kinds."""
    jobs = [(kind, FIRST_INSTANCE + k) for kind in second_set.KINDS for k in range(runs)]
    rows = []
    for label, own in zip(
        ("by default", "`batch=200`"),
        zip(*on_all_cores(_in_batches, jobs), strict=True),
        strict=True,
    ):
        outcomes, rounds = zip(*own, strict=True)
        errors = np.quantile([each.error for each in outcomes], [0.5, 0.9])
        wrong = f"{sum(each.is_silently_wrong for each in outcomes)} of {len(own)}"
        rows.append([label, np.median(rounds), max(rounds), *(f"{e:.1%}" for e in errors), wrong])
    return table(
        ["2,000 calls", "rounds: median", "most", "median error", "worst tenth", "silently wrong"],
        rows,
    )


def _from_a_table(name, seed):
    problem = structures.problems(structures.DEVELOPMENT | structures.SECOND_SET)[name]
    u = np.random.default_rng(seed).standard_normal((TABLE_RUNS, problem.dim))
    known = problem._inputs.physical(u), LimitState(problem).outputs(u)
    found = fr.estimate(problem, 0, known=known, rng=seed, threads=1)
    sigmas = [fr.base.intervals.sigma_of(p) for p in (*found._level, problem.reference)]
    covers = found._level.low <= problem.reference <= found._level.high
    return abs(sigmas[0] - sigmas[3]), sigmas[1] - sigmas[2], covers, bool(found.warnings)


def tables(runs):
    jobs = [
        (name, seed)
        for name in structures.DEVELOPMENT | structures.SECOND_SET
        for seed in range(runs)
    ]
    errors, widths, covers, warns = np.array(on_all_cores(_from_a_table, jobs)).T
    row = [
        len(jobs),
        *np.quantile(errors, [0.5, 0.9], method="lower"),
        np.median(widths),
        f"{covers.mean():.0%}",
        f"{warns.mean():.0%}",
    ]
    head = [
        "tables of 1,000 runs",
        "error in σ: median",
        "worst tenth",
        "interval's width in σ",
        "cover",
        "warn",
    ]
    return table(head, [row])


if __name__ == "__main__":
    main([chips, no_value, batches, tables])
