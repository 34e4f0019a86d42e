"""A method on fresh rough black boxes: python -m bench.rough [--held-out] [--instances 0 5]

It fails if the intervals at some budget cover significantly less often than 93%.
"""

import argparse
import sys
from itertools import chain
from multiprocessing import Pool

import numpy as np
from scipy.stats import binom

from bench.report import table
from bench.rough import development, held_out
from bench.rough.instances import outcome

COVERAGE, FALSE_ALARM = 0.93, 0.01


def _median_error(outcomes):
    error = np.median([each.error for each in outcomes])
    return f"{error:.1%}" if error < 9 else "no answer"


def _summary(outcomes):
    count = len(outcomes)
    return [
        _median_error(outcomes),
        f"{sum(each.is_silently_wrong for each in outcomes)} of {count}",
        f"{np.mean([each.covers for each in outcomes]):.0%}",
        f"{np.mean([each.warns for each in outcomes]):.0%}",
        np.median([each.width for each in outcomes]),
        np.median([each.seconds for each in outcomes]),
        max(each.seconds for each in outcomes),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--held-out", action="store_true")
    parser.add_argument("--instances", type=int, nargs=2, default=[0, 10], metavar=("FIRST", "END"))
    parser.add_argument("--budgets", type=int, nargs="+", default=[100, 500, 2000])
    parser.add_argument("--method", default="auto")
    asked = parser.parse_args()
    kinds, numbers = (held_out if asked.held_out else development).KINDS, range(*asked.instances)
    with Pool() as pool:

        def study(budget, method, numbers):
            jobs = [(kind, number, budget, method) for kind in kinds for number in numbers]
            found = iter(pool.starmap(outcome, jobs, chunksize=1))
            return {kind.__name__: [next(found) for _ in numbers] for kind in kinds}

        by_budget = {budget: study(budget, asked.method, numbers) for budget in asked.budgets}
        subset = study(asked.budgets[-1], "subset", numbers)
    pooled = {budget: list(chain(*each.values())) for budget, each in by_budget.items()}
    head = [
        "calls",
        "median error",
        "silently wrong",
        "cover",
        "warn",
        "top over bottom",
        "median s",
    ]
    print(table([*head, "most s"], [[f"{n:,}", *_summary(each)] for n, each in pooled.items()]))
    head = [
        "median error",
        *(f"{n:,} calls" for n in by_budget),
        f"`subset`, {asked.budgets[-1]:,}",
    ]
    rows = [
        [
            name.replace("_", " "),
            *(_median_error(each[name]) for each in (*by_budget.values(), subset)),
        ]
        for name in subset
    ]
    print(table(head, rows))
    return any(
        binom.cdf(sum(each.covers for each in runs), len(runs), COVERAGE) < FALSE_ALARM
        for runs in pooled.values()
    )


if __name__ == "__main__":
    sys.exit(main())
