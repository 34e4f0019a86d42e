"""The accuracy table's problems, and other tools' subset simulation on them."""

import copy
import json
import math
import time
from pathlib import Path

import numpy as np

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.runtime.margin import Margin
from tests import subset_twin

# The calls that the papers spend on each.
BUDGETS = {
    "leaf": 32_050, "cube": 197_500, "rosen": 7_000, "levy": 48_200, "powell": 7_000,
    "ring": 84_000, "two-sided": 305_000, "nonlinear": 305_000, "frame": 305_000,
}  # fmt: skip


def numpy_margin(problem):
    """g from standard normal space, at most 0 where it fails."""
    problem = copy.copy(problem)
    problem.trace = False
    state = LimitState(problem)
    first = state.outputs(np.random.default_rng(0).standard_normal((200, problem.dim)))
    rule = Margin(state.event, first)
    return lambda u: rule(state.outputs(u))


def level_size(problem, budget, seeds_are_free):
    """The peers are told the answer, so that their levels fill the budget exactly."""
    levels = math.ceil(-math.log10(problem.reference))
    return int(budget / (1 + (levels - 1) * (0.9 if seeds_are_free else 1))) // 10 * 10


def _result(method, probability, interval, calls, began):
    seconds = time.perf_counter() - began
    return fr.Result(
        probability=probability, interval=interval, cov=None, kind="estimate", calls=calls,
        method=method, backend="numpy", seed=0, seconds=seconds,
    )  # fmt: skip


def twin_subset(problem, budget, seed):
    g, n = numpy_margin(problem), level_size(problem, budget, True)
    began = time.perf_counter()
    probability, calls = subset_twin.subset(g, problem.dim, n, seed)
    return _result("NumPy twin", probability, None, calls, began)


def openturns_subset(problem, budget, seed):
    return by_openturns("SubsetSampling", problem, budget, seed)


def by_openturns(method, problem, budget, seed):
    """In blocks, on a vectorised function, in standard normal space: its fastest set-up.

    Each level of each method keeps a tenth. A run that takes twice its budget is stopped.
    """
    import openturns as ot

    g, n, calls = numpy_margin(problem), level_size(problem, budget, False), [0]

    def counted(sample):
        calls[0] += len(sample)
        if calls[0] > 2 * budget:
            raise RuntimeError("It has not reached the limit.")
        return g(np.asarray(sample))[:, None]

    began = time.perf_counter()
    ot.RandomGenerator.SetSeed(seed)
    model = ot.PythonFunction(problem.dim, 1, func_sample=counted)
    output = ot.CompositeRandomVector(model, ot.RandomVector(ot.Normal(problem.dim)))
    event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
    algorithm = getattr(ot, method)(event, *[0.1] * (method != "SubsetSampling"))
    algorithm.setBlockSize(n // 10)
    algorithm.setMaximumOuterSampling(10)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):
        return _result("OpenTURNS", 0.0, (0.0, 1.0), calls[0], began)
    found = algorithm.getResult()
    probability, half = found.getProbabilityEstimate(), 1.96 * found.getStandardDeviation()
    return _result(
        "OpenTURNS", probability, (probability - half, probability + half), calls[0], began
    )


def openturns_score(name, problem, budget, runs):
    """For accuracy only. Its runs are slow and seeded, so they are kept from one study to the next."""
    import openturns as ot

    folder = Path(__file__).parent / ".cache" / f"openturns-{ot.__version__}"
    folder.mkdir(parents=True, exist_ok=True)
    results = []
    for seed in range(runs):
        path = folder / f"{name}-{budget}-{seed}.json"
        if not path.exists():
            found = openturns_subset(problem, budget, seed)
            path.write_text(json.dumps([found.probability, found.interval, found.calls]))
        results.append(_result("OpenTURNS", *json.loads(path.read_text()), time.perf_counter()))
    return fr.Score.of(name, "OpenTURNS", problem.reference, results)
