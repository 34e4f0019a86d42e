"""A method on fresh rough black boxes: python -m bench.rough [--second-set] [--instances 0 5]

It fails if the intervals at some budget cover significantly less often than 93%.
"""

import argparse
import sys
from itertools import chain

import numpy as np
from scipy.stats import binom

from bench.report import details, on_all_cores, table
from bench.rough import development, second_set
from bench.rough.instances import OPENTURNS, outcome

COVERAGE, FALSE_ALARM = 0.93, 0.01


def _error(outcomes, share=0.5):
    error = np.quantile([each.error for each in outcomes], share, method="higher")
    return f"{error:.1%}" if error < 9 else "no answer"


def _summary(by_kind):
    outcomes = list(chain(*by_kind.values()))
    return [
        _error(outcomes),
        _error(outcomes, 0.9),
        f"{sum(each.is_silently_wrong for each in outcomes)} of {len(outcomes)}",
        f"{np.mean([each.covers for each in outcomes]):.0%}",
        f"{np.mean([each.warns for each in outcomes]):.0%}",
        np.median([each.seconds for each in outcomes]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--second-set", action="store_true")
    parser.add_argument("--instances", type=int, nargs=2, default=[0, 10], metavar=("FIRST", "END"))
    parser.add_argument("--budgets", type=int, nargs="+", default=[100, 500, 2000])
    parser.add_argument("--method", default="auto")
    asked = parser.parse_args()
    kinds, numbers = (
        (second_set if asked.second_set else development).KINDS,
        range(*asked.instances),
    )

    def study(budget, method):
        jobs = [(kind, number, budget, method) for kind in kinds for number in numbers]
        found = iter(on_all_cores(outcome, jobs))
        return {kind.__name__: [next(found) for _ in numbers] for kind in kinds}

    ours, most = {n: study(n, asked.method) for n in asked.budgets}, asked.budgets[-1]
    peers = {f"OpenTURNS' {label}": study(most, name) for name, label in OPENTURNS.items()}
    rows = [[f"`{asked.method}`", n, *_summary(each)] for n, each in ours.items()]
    rows += [
        [label, most, *_summary(each)]
        for label, each in {"`subset`": study(most, "subset"), **peers}.items()
    ]
    print(
        table(
            ["", "calls", "median error", "worst tenth", "silently wrong", "cover", "warn", "s"],
            rows,
        )
    )
    rows = []
    for name, own in ours[most].items():
        best = min(
            (each[name] for each in peers.values()),
            key=lambda runs: np.median([r.error for r in runs]),
        )
        rows.append([name.replace("_", " "), _error(own), _error(own, 1), _error(best)])
    print(
        details([f"{most:,} calls", "median error", "worst", "OpenTURNS' best for the kind"], rows)
    )
    pooled = (list(chain(*each.values())) for each in ours.values())
    return any(
        binom.cdf(sum(r.covers for r in runs), len(runs), COVERAGE) < FALSE_ALARM for runs in pooled
    )


if __name__ == "__main__":
    sys.exit(main())
