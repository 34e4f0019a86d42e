"""`estimate` with a budget of 0: the answer from known runs alone, and the points to run next."""

import copy
import time
from dataclasses import replace

import numpy as np

from fastrare.analysis.conclusion import conclude
from fastrare.answers.result import Result
from fastrare.api.request import Request
from fastrare.backends import blas
from fastrare.base.errors import InputError
from fastrare.base.rng import resolve_seed
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.learning.extrapolation import from_known_runs
from fastrare.learning.learner import Learner
from fastrare.learning.loop import Loop
from fastrare.methods.auto import Kriging
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.known import KnownRuns

LEAST_RUNS, NEXT_POINTS = 20, 32


def from_runs(problem: Problem, request: Request) -> Result:
    """A run with no value cannot be repeated here, so unless it is a failure it gives bounds."""
    began, seed, black_box = time.perf_counter(), resolve_seed(request.rng), copy.copy(problem)
    if isinstance(black_box, Problem):
        black_box.trace = False
    state = LimitState(black_box)
    if problem._event.observed:
        raise InputError("A probability given observations needs a budget of calls.")
    runs = KnownRuns(request.known, state)
    u, y = runs.points, runs.outputs()
    if len(u) < LEAST_RUNS:
        raise InputError(f"A budget of 0 needs at least {LEAST_RUNS} known runs, not {len(u)}.")
    evaluator = Evaluator(state, 0, "fail" if request.on_failure == "fail" else "bounds")
    evaluator.accept(u, y)
    run = request.run_of(evaluator, seed, np.random.default_rng(seed))
    loop = Loop(run, Learner(state.inputs, 0, run.random, isinstance(request.method, Kriging)))
    with blas.one_thread():
        found = from_known_runs(loop, u, y)
        batch = loop.propose(request.batch or NEXT_POINTS)
    assert batch
    found = found.noted(known=len(u), next_points=state.inputs.physical(batch.points).tolist())
    result = conclude(found, run, request.method.name, request.keep, began)
    return replace(result, backend="known runs")
