"""Subset simulation beside OpenTURNS' and its own NumPy twin, at the same calls."""

from functools import partial

import pytest
from scipy.stats import gmean

import fastrare as fr
from bench import peers
from bench.bench_footprint import peak_megabytes
from bench.report import table
from tests.hard_cases import plane

RUNS = 50
CONTESTANTS = {
    "fastrare": lambda problem, budget, seed: fr.estimate(problem, budget, "subset", rng=seed),
    "OpenTURNS": peers.openturns_subset,
    "NumPy twin": peers.twin_subset,
}
best = {}


@pytest.mark.parametrize("who", CONTESTANTS)
@pytest.mark.parametrize("name", peers.BUDGETS)
@pytest.mark.parametrize("turn", range(3))
def test_speed(benchmark, name, who, turn):
    """The contestants take turns, so that a slow spell of the machine does not fall on one."""
    budget = peers.BUDGETS[name]
    run = partial(CONTESTANTS[who], fr.problems.get(name), budget, 0)
    rounds = 15 if budget < 1e5 else 1 if who == "OpenTURNS" else 3
    result = benchmark.pedantic(run, rounds=rounds, warmup_rounds=int(who == "fastrare"))
    assert 0.75 * budget < result.calls < 1.25 * budget
    seconds = benchmark.stats.stats.min / result.calls * budget
    best[name, who] = min(seconds, best.get((name, who), seconds))


def test_speed_summary(capsys):
    rows = []
    for name in peers.BUDGETS:
        ours, *others = (1e3 * best[name, who] for who in CONTESTANTS)
        rows.append([f"`{name}`", ours, *(other / ours for other in others)])
    rows.append(["geometric mean", "", *(gmean([row[i] for row in rows]) for i in (2, 3))])
    with capsys.disabled():
        print(table(["problem", "ms", "times OpenTURNS", "times the twin"], rows))


def test_accuracy(capsys):
    rows = []
    for name, budget in peers.BUDGETS.items():
        problem = fr.problems.get(name)
        ours = fr.compare(problem, "subset", budget=budget, runs=RUNS, rng=0)[0]
        theirs = peers.openturns_score(name, problem, budget, RUNS)
        scores = ours.log_error, theirs.log_error, ours.coverage, theirs.coverage, ours.warned
        rows.append([f"`{name}`", budget, *scores])
    rows.append(
        ["geometric mean", "", *(gmean([row[i] for row in rows]) for i in (2, 3)), "", "", ""]
    )
    head = ["problem", "calls", "log error", "OpenTURNS", "coverage", "OpenTURNS", "warned"]
    with capsys.disabled():
        print(table(head, rows))


def test_growth(capsys):
    def memory(budget, dim):
        g = f"lambda x: 5 - x.sum(axis=1) / {dim} ** 0.5"
        return peak_megabytes(f"fr.estimate(fr.Problem({g}, dim={dim}), {budget}, 'subset', rng=0)")

    rows, floor = [], memory(2000, 2)
    for budget, dim in ((300_000, 50), (3_000_000, 50), (300_000, 500)):
        runs = fr.compare(plane(5, dim), "subset", budget=budget, runs=3, rng=0)[0].results
        rows.append([budget, dim, min(run.seconds for run in runs), memory(budget, dim) - floor])
    with capsys.disabled():
        print(table(["calls", "inputs", "seconds", f"MB beyond the {floor:.0f} at rest"], rows))
