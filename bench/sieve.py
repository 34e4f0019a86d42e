"""The sieve and `certify`: python -m bench.sieve [STUDY …] [--runs 20]"""

import _thread
import json
import signal
import subprocess
import sys
import threading
import warnings
from functools import partial
from itertools import chain, islice, product
from unittest import mock

import numpy as np

import fastrare as fr
from bench.papers import main
from bench.report import details, table
from bench.rough import parts, second_set
from bench.rough.instances import model_of
from fastrare.problems.catalogue import ENTRIES, MEASURED
from tests.sieve import wide
from tests.sieve.cases import CASES

HITS, DEEP, MOST_SECONDS, ROUGH_MODELS = 10_000, 1e-12, 60, 20
MISSED = f"not in {MOST_SECONDS}"
HEAD = ["", "inputs", "probability", "`golden`, s", "`estimate` unsieved, s", "their difference"]
TRACED = [name for name, entry in ENTRIES.items() if entry.traceable]
RAREST = [name for name, entry in ENTRIES.items() if entry.reference < 1e-11]


def _row(label, problem, probability):
    """Plain sampling's time is that of 1e8 normals, scaled up."""
    samples = int(1.05 * HITS / probability)
    result = fr.golden(problem, samples, rng=0, sieve=True)
    plain = fr.golden(problem, 10**8 // problem.dim, rng=0, sieve=False)
    found = result.details["drawn"], result.hits, result.seconds
    return [label, problem.dim, probability, *found, plain.seconds * samples / plain.calls]


def structured(runs):
    """The catalogue's traceable problems, and sums, maxima and the like with exact answers."""
    fr.golden(fr.problems.get("levy"), 1000, sieve=True)  # which imports SciPy
    sets = {
        "the catalogue": [_row(p.name, p, p.reference) for p in map(fr.problems.get, TRACED)],
        "sums, maxima and votes": [_row(name, *make()) for name, make in CASES.items()],
    }
    rows = []
    for label, own in sets.items():
        _, dims, probabilities, _, _, seconds, plain = zip(*own, strict=True)
        span = f"{max(probabilities):.0e} to {min(probabilities):.0e}"
        times = np.median(seconds), max(seconds), f"{np.median(plain):.0e}"
        rows.append([f"{label}, {len(own)}", max(dims), span, *times])
    each = ["", "inputs", "probability", "drawn", "hits", "s", "plain sampling, s"]
    head = ["", "most inputs", "probability", "median s", "most s", "plain sampling, median s"]
    return details(each, chain(*sets.values())) + table(head, rows)


def _within_a_minute(run):
    """Ctrl-C ends it then."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # which a background job ignores
    timer = threading.Timer(MOST_SECONDS, _thread.interrupt_main)
    timer.start()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = run(rng=0, target_cov=HITS**-0.5)
    except KeyboardInterrupt:
        return None
    timer.cancel()
    return None if result.warnings else result


def _to_one_percent(problems):
    """`estimate` has a budget here, so that it does not use the sieve."""
    for name, problem in problems:
        sieved = _within_a_minute(partial(fr.golden, problem, 1e18))
        sampled = _within_a_minute(partial(fr.estimate, problem, 1e10))
        row = [name, problem.dim, (sieved or sampled).probability if sieved or sampled else ""]
        row += [each.seconds if each else MISSED for each in (sieved, sampled)]
        both = sieved and sampled
        yield [*row, f"{sampled.probability / sieved.probability - 1:+.1%}" if both else ""]


def wide_models(runs):
    models = (wide.MODELS | wide.UNSIEVED).items()
    problems = ((name, wide.failing_with(make(), DEEP)) for name, make in models)
    return table(HEAD, _to_one_percent(problems))


def _rare_instances():
    for number, kind in product(range(10, 13), second_set.KINDS):
        with mock.patch.multiple(parts, RAREST=DEEP, COMMONEST=DEEP):
            model = model_of(kind, number)
        problem = fr.Problem(model.g, dim=model.dim)
        if fr.estimate(problem, 1e6, "subset", rng=0).probability < 100 * DEEP:
            yield kind.__name__.replace("_", " "), problem


def rough_models(runs):
    """The first twenty instances of the second set of kinds that can be made so rare."""
    found, rows = list(_to_one_percent(islice(_rare_instances(), ROUGH_MODELS))), []
    for label, column in ("`golden`", 3), ("`estimate` unsieved", 4):
        seconds = np.array([np.inf if row[column] == MISSED else row[column] for row in found])
        within = (int((seconds <= most).sum()) for most in (5, MOST_SECONDS))
        rows.append([label, *within, np.median(seconds)])
    head = [f"of {len(found)} rough models", "in 5 s", f"in {MOST_SECONDS} s", "median s"]
    return details(HEAD, found) + table(head, rows)


def proofs(runs):
    lognormals = dict.fromkeys("abc", fr.LogNormal(mean=1, std=0.3))
    member = {
        "R": fr.Weibull(mean=200, std=15),
        "A": fr.Uniform(low=0.9, high=1.1),
        "S": fr.Gumbel(mean=30, std=3),
    }
    problems = {
        "beyond a sphere": fr.Problem("62 - x1**2 - x2**2 - x3**2"),
        "a product of lognormals": fr.Problem("30 - a * b / c", inputs=lognormals),
        "Weibull × uniform − Gumbel": fr.Problem("R * A - S", inputs=member),
        "a disc of radius 1e-4": fr.Problem(
            "min(9 - x1, (x1 - 1.234)**2 + (x2 + 0.567)**2 - 1e-8)"
        ),
        "three directions in 500 inputs": CASES["three_directions"]()[0],
    }
    results = {label: fr.certify(problem) for label, problem in problems.items()}
    rows = [
        [label, r.probability, f"{r.interval[1] / r.interval[0] - 1:.2%}", r.seconds]
        for label, r in results.items()
    ]
    return table(["`certify`", "probability", "width", "seconds"], rows)


# A run of 1e18 refines its sieve to the utmost. Ctrl-C ends it once it has counted for a while.
LONG_RUN = """
import _thread, re, signal, sys, threading, fastrare as fr
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(25, _thread.interrupt_main).start()
fr.golden(fr.problems.get(sys.argv[1]), 1e18, rng=0)
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) // 1024)
"""


def memory(runs):
    command = [sys.executable, "-W", "ignore", "-c", LONG_RUN]
    rows = [
        [f"`{name}`", int(subprocess.check_output([*command, name]))]
        for name in ("oscillator", "powell")
    ]
    return table(["a sieved run of 1e18 samples", "peak memory, MB"], rows)


def references(runs):
    """Writes the catalogue's file of sieved counts and proved bounds."""
    found = {}
    for name in TRACED:
        problem = fr.problems.get(name)
        hits = 1e5 if name in ("frame", "powell") else 1e8 if problem.dim == 2 else 1e6
        result = fr.golden(problem, min(int(hits / problem.reference), 10**18), rng=0, sieve=True)
        low, high = fr.certify(problem, 1e-4, effort=0.5).interval
        found[name] = {
            "samples": result.calls,
            "hits": result.hits,
            "proved": [low, high] if low else None,
        }
        print(name, found[name], file=sys.stderr)
    MEASURED.write_text(
        "{\n" + ",\n".join(f'  "{k}": {json.dumps(v)}' for k, v in found.items()) + "\n}\n"
    )
    return f"wrote {MEASURED.name}"


def estimators(runs):
    """As black boxes, with 10,000 calls."""
    methods = ["auto", "subset", "cross-entropy", "line-sampling"]
    problems = {name: fr.problems.get(name, trace=False) for name in RAREST}
    rows = []
    for name, problem in problems.items():
        scores = fr.compare(problem, methods, budget=10_000, runs=runs, rng=0)
        cells = [
            f"{s.nrmse:.2g} ({s.coverage:.0%}, {np.mean([bool(r.warnings) for r in s.results]):.0%})"
            for s in scores
        ]
        rows.append([f"`{name}`", problem.reference, *cells])
    return table(["nRMSE (coverage, runs that warn)", "probability", *methods], rows)


if __name__ == "__main__":
    main([structured, wide_models, rough_models, proofs, memory, references, estimators])
