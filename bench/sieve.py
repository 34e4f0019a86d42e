"""The sieve and `certify`: python -m bench.sieve [STUDY …] [--runs 20]"""

import _thread
import json
import subprocess
import sys
import threading
import warnings
from functools import partial
from itertools import islice, product
from unittest import mock

import numpy as np

import fastrare as fr
from bench.papers import main
from bench.report import table
from bench.rough import parts, second_set
from bench.rough.instances import model_of
from fastrare.problems.catalogue import ENTRIES, MEASURED
from tests.sieve import wide
from tests.sieve.cases import CASES

HITS, DEEP, MOST_SECONDS, ROUGH_MODELS = 10_000, 1e-12, 60, 20
TRACED = [name for name, entry in ENTRIES.items() if entry.traceable]
RAREST = [name for name, entry in ENTRIES.items() if entry.reference < 1e-11]


def _row(label, problem, probability):
    """Plain sampling's time is that of 1e8 normals, scaled up."""
    samples = int(1.05 * HITS / probability)
    result = fr.golden(problem, samples, rng=0, sieve=True)
    plain = fr.golden(problem, 10**8 // problem.dim, rng=0, sieve=False)
    found = result.details["drawn"], result.hits, result.seconds
    return [
        f"`{label}`",
        problem.dim,
        probability,
        *found,
        f"{plain.seconds * samples / plain.calls:.0e}",
    ]


HEAD = ["inputs", "probability", "drawn", "hits", "seconds", "plain sampling would take, s"]


def catalogue(runs):
    problems = map(fr.problems.get, TRACED)
    fr.golden(fr.problems.get("levy"), 1000, sieve=True)  # which imports SciPy
    return table(["", *HEAD], [_row(each.name, each, each.reference) for each in problems])


def others(runs):
    return table(["", *HEAD], [_row(name, *make()) for name, make in CASES.items()])


def _within_a_minute(run):
    """Ctrl-C ends it then."""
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
    rows = []
    for name, problem in problems:
        sieved = _within_a_minute(partial(fr.golden, problem, 1e18))
        sampled = _within_a_minute(partial(fr.estimate, problem, 1e10))
        row = [name, problem.dim, (sieved or sampled).probability if sieved or sampled else ""]
        row += [each.seconds if each else f"over {MOST_SECONDS}" for each in (sieved, sampled)]
        both = sieved and sampled
        rows.append([*row, f"{sampled.probability / sieved.probability - 1:+.1%}" if both else ""])
    head = [
        "",
        "inputs",
        "probability",
        "`golden`, s",
        "`estimate` unsieved, s",
        "their difference",
    ]
    return table(head, rows)


def wide_models(runs):
    models = (wide.MODELS | wide.UNSIEVED).items()
    return _to_one_percent((name, wide.failing_with(make(), DEEP)) for name, make in models)


def _rare_instances():
    for number, kind in product(range(10, 13), second_set.KINDS):
        with mock.patch.multiple(parts, RAREST=DEEP, COMMONEST=DEEP):
            model = model_of(kind, number)
        problem = fr.Problem(model.g, dim=model.dim)
        if fr.estimate(problem, 1e6, "subset", rng=0).probability < 100 * DEEP:
            yield kind.__name__.replace("_", " "), problem


def rough_models(runs):
    """The first twenty instances of the held-out kinds that can be made so rare."""
    return _to_one_percent(islice(_rare_instances(), ROUGH_MODELS))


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
import _thread, re, sys, threading, fastrare as fr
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
    main([catalogue, others, wide_models, rough_models, proofs, memory, references, estimators])
