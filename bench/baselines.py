"""How far the baselines' error bars hold: python -m bench.baselines [--runs 20]"""

import numpy as np

from bench import zoo
from bench.papers import main, score
from bench.report import table

METHODS = "subset", "cross-entropy", "adaptive-is", "line-sampling", "directional"
BUDGETS = 1000, 3000, 10_000
SLACK = 1.1  # how far outside an interval the answer must lie for the run to be wrong


def error_bars(runs):
    problems = zoo.development() | zoo.second_set() | zoo.many_modes() | zoo.awkward()
    rows = []
    for method in METHODS:
        cells = []
        for budget in BUDGETS:
            scores = [score(problem, method, budget, runs) for problem in problems.values()]
            quiet = [(r, s.reference) for s in scores for r in s.results if not r.warnings]
            lows, highs = np.array([np.divide(r.interval, truth) for r, truth in quiet]).T
            wrong = (lows > SLACK) | (highs < 1 / SLACK)
            cells.append(f"{wrong.sum()} of {len(quiet)}")
        rows.append([f"`{method}`", *cells])
    head = f"wrong, of those among {runs * len(problems)} runs with no warning"
    return table([head, *(f"{budget:,} calls" for budget in BUDGETS)], rows)


if __name__ == "__main__":
    main([error_bars])
