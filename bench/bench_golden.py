"""Golden runs beside NumPy, torch and Numba loops, thread for thread.

`pytest bench/bench_golden.py --benchmark-quiet`. All contestants take turns, several times over,
and each keeps its best time, so that a busy neighbour cannot favour one of them.
"""

import timeit
from functools import cache, partial

import pytest
from scipy.stats import gmean, poisson

import fastrare as fr
from bench import golden_peers as peers
from bench.report import table

PEERS = ("numpy", "torch", "numba")
TURNS = 4
OURS = {"fastrare": "0", "skipping": "1"}
NORMALS = dict.fromkeys(OURS, 4 * 10**8) | dict.fromkeys(PEERS, 6 * 10**7)  # about equal times
best = {}  # (problem, threads, contestant): seconds a sample


@cache
def fastest_variant(peer, name, threads):
    def seconds(loop):
        run = partial(peers.on_threads, loop, 10**7 // peers.DIMS[name], threads)
        return min(timeit.repeat(run, number=1, repeat=4))

    return min(peers.variants(peer, name), key=seconds)


@pytest.mark.parametrize("who", [*OURS, *PEERS])
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", peers.DIMS)
@pytest.mark.parametrize("turn", range(TURNS))
def test_speed(benchmark, monkeypatch, turn, name, threads, who):
    problem = fr.problems.get(name)
    samples = threads * NORMALS[who] // problem.dim
    if who in OURS:  # the whole call: tracing, probes and calibration too
        monkeypatch.setenv("FASTRARE_SKIP", OURS[who])

        def run():
            return fr.golden(problem, samples, rng=turn, threads=threads).hits
    else:
        run = partial(peers.on_threads, fastest_variant(who, name, threads), samples, threads)
    benchmark.group = f"{name}, {threads} threads"
    hits = benchmark.pedantic(run, rounds=1)
    low, high = poisson.interval(1 - 1e-6, problem.reference * samples)
    assert low <= hits <= high
    key = name, threads, who
    best[key] = min(best.get(key, 1.0), benchmark.stats.stats.min / samples)


def test_summary(capsys):
    rows, ratios = [], {1: [], 2: []}
    for name in peers.DIMS:
        for threads in (1, 2):
            times = [best[name, threads, who] * 1e9 for who in ("fastrare", *PEERS)]
            ratios[threads].append(min(times[1:]) / times[0])
            scaling = best[name, 1, "fastrare"] / best[name, threads, "fastrare"]
            skipping = min(times[1:]) / best[name, threads, "skipping"] / 1e9
            rows.append([f"`{name}`", threads, *times, ratios[threads][-1], scaling, skipping])
    rows += [
        ["geometric mean, without `cube`", n, *[""] * 4, gmean(ratios[n][:-1]), "", ""]
        for n in ratios
    ]
    head = ["problem", "threads", "fastrare, ns", *PEERS, "times the fastest", "times 1 thread"]
    head.append("times the fastest, with skipping")
    with capsys.disabled():
        print(table(head, rows))
