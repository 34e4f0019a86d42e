"""Golden runs beside the peers' loops, thread for thread.

All contestants take turns, several times over, and each keeps its best time, so that a busy
neighbour cannot favour one of them. Each must also count about as many failures as it should.
"""

import time
import timeit
from functools import cache, partial

import pytest
from scipy.stats import binom, gmean
from threadpoolctl import threadpool_limits

import fastrare as fr
from bench.golden_peers import PEERS, on_threads
from bench.golden_problems import PROBLEMS
from bench.report import table
from fastrare import _engine
from fastrare.backends import cpu

TURNS = 3
OURS = {"fastrare": "0", "skipping": "1"}
SAMPLES = {name: 2 * 10**9 // problem.dim for name, problem in PROBLEMS.items()}
SAMPLES |= {"dense": 4 * 10**7, "loop": 2 * 10**7}  # enough that tracing them is a small part
PEER_NORMALS = 4 * 10**7
MEANS = {
    "the first four": ["leaf", "levy", "powell", "frame"],
    "all": list(PROBLEMS),
}
best = {}  # (problem, threads, contestant): nanoseconds a sample


def generator_nanoseconds():
    """For one normal, from a program that draws a hundred and only looks at one in two."""
    rows = [("input", 2 * pair) for pair in range(50)] + [("const", 1.0)]
    screen = _engine.Program(rows + [("watch", id, -1.0) for id in range(50)], [50])
    screen.rough = True
    run = partial(cpu.backend().count, screen, screen, 0, 0, 0, 10**6, 0)
    return min(timeit.repeat(run, number=1, repeat=30)) * 1e9 / 10**8


@cache
def fastest_variant(peer, name, threads):
    def seconds(loop):
        run = partial(on_threads, loop, 8 * 10**6 // PROBLEMS[name].dim, threads)
        drawn = loop(1, 0) and run()[1]  # the first call compiles
        return min(timeit.repeat(run, number=1, repeat=2)) / drawn

    return min(variants(peer, name), key=seconds)


@cache
def variants(peer, name):
    return list(PEERS[peer](name))


@cache
def probability(name):
    problem = PROBLEMS[name]
    return problem.reference or fr.golden(problem, SAMPLES[name], rng=99, sieve=False).probability


@pytest.mark.parametrize("who", [*OURS, *PEERS])
@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("turn", range(TURNS))
def test_speed(benchmark, monkeypatch, turn, name, threads, who):
    def ours():  # the whole call: tracing, probes and calibration too
        result = fr.golden(
            PROBLEMS[name], threads * SAMPLES[name], rng=turn, threads=threads, sieve=False
        )
        return result.hits, result.calls

    with threadpool_limits(1):
        if who in OURS:
            monkeypatch.setenv("FASTRARE_SKIP", OURS[who])
            run = ours
        else:
            samples = threads * PEER_NORMALS // PROBLEMS[name].dim
            run = partial(on_threads, fastest_variant(who, name, threads), samples, threads)
        benchmark.group, began = f"{name}, {threads} threads", time.process_time()
        hits, drawn = benchmark.pedantic(run, rounds=1)
    seconds = benchmark.stats.stats.min
    assert time.process_time() - began < 1.2 * threads * seconds + 0.02, "it used more threads"
    low, high = binom.interval(1 - 1e-6, drawn, probability(name))
    assert 0.9 * low <= hits <= 1.1 * high
    key = name, threads, who
    best[key] = min(best.get(key, float("inf")), 1e9 * seconds / drawn)


def lead(name, threads, who="fastrare"):
    return min(best[name, threads, peer] for peer in PEERS) / best[name, threads, who]


def test_summary(capsys):
    times = [[f"`{n}`", *(best[n, 1, who] for who in ("fastrare", *PEERS))] for n in PROBLEMS]
    normal, leads = generator_nanoseconds(), []
    for name, problem in PROBLEMS.items():
        ours = best[name, 1, "fastrare"]
        share = f"{normal * problem.dim / ours:.0%}"
        ratios = lead(name, 1), lead(name, 2), lead(name, 1, "skipping")
        leads.append([f"`{name}`", *ratios, ours / best[name, 2, "fastrare"], share])
    for label, names in MEANS.items():
        means = [gmean([lead(name, threads) for name in names]) for threads in (1, 2)]
        skipping = gmean([lead(name, 1, "skipping") for name in names])
        leads.append([f"geometric mean of {label}", *means, skipping, "", ""])
    head = ["times the fastest peer", "1 thread", "2 threads", "1 thread, skipping"]
    with capsys.disabled():
        print(table(["ns a sample, 1 thread", "fastrare", *PEERS], times))
        print(table([*head, "2 threads over 1", "the generator's share"], leads))
