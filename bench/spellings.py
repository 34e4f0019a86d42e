"""Engineers' own code on the engine, beside NumPy: python -m bench.spellings [STUDY …]"""

import math
import time
import timeit
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy.stats import gmean

import fastrare as fr
from bench.papers import main
from bench.report import details, table
from fastrare.backends.generator import Philox
from fastrare.counting import counters
from fastrare.definition.limit_state import LimitState
from tests.graph.spellings import OF_BATCHES, OF_POINTS, problem_of

SECONDS = 0.5
CHUNK = 4096
HEAD = ["times the speed of", "functions", "geometric mean", "least", "most"]


def _in_numpy(name, samples):
    random, g = np.random.default_rng(0), (OF_BATCHES | OF_POINTS)[name]
    for _ in range(samples // CHUNK):
        x = random.standard_normal((CHUNK, 4))
        np.count_nonzero(np.asarray(g(x) if name in OF_BATCHES else [g(row) for row in x]) > 1)


def _nanoseconds(run):
    """A sample, in a run that lasts long enough."""
    samples = CHUNK
    while True:
        start = time.perf_counter()
        run(samples)
        if (seconds := time.perf_counter() - start) > SECONDS and samples > CHUNK:
            return 1e9 * seconds / samples
        samples *= 4


def _spread(label, ratios):
    return [label, len(ratios), gmean(ratios), min(ratios), max(ratios)]


def speed(runs):
    """On one thread. Tracing and checks are included."""
    rows = []
    for name in OF_BATCHES | OF_POINTS:
        problem = problem_of(name, 1e-3)
        traced = _nanoseconds(lambda n, p=problem: fr.golden(p, n, rng=0, threads=1, sieve=False))
        plain = _nanoseconds(lambda n, name=name: _in_numpy(name, n))
        rows.append([name.replace("_", " "), traced, plain, plain / traced])
    ratios = {row[0]: row[-1] for row in rows}
    summary = [
        _spread(f"NumPy, {label}", [ratios[name.replace("_", " ")] for name in functions])
        for label, functions in (("in batches", OF_BATCHES), ("a point at a time", OF_POINTS))
    ]
    return details(["ns a sample", "fastrare", "NumPy", "ratio"], rows) + table(HEAD, summary)


def machine_code(runs):
    """What compiling the screen by LLVM gains in a long run, on one thread."""
    gains = {}
    for name in OF_BATCHES | OF_POINTS:
        state, seconds = LimitState(problem_of(name, 1e-3)), []
        for least in math.inf, counters.COMPILE_FROM:
            with patch.object(counters, "COMPILE_FROM", least):
                counter = counters.make_counter(state, Philox(1, state.dim), 10**12)
            seconds.append(min(timeit.repeat(partial(counter.count, 0, 4 * 10**6, 0), number=1)))
        gains[name] = seconds[0] / seconds[1]
    return table(HEAD, [_spread("the engine with no machine code", list(gains.values()))])


if __name__ == "__main__":
    main([speed, machine_code])
