"""The entry points."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fastrare import intervals, methods
from fastrare.arguments import one_of, positive, whole
from fastrare.errors import InputError
from fastrare.evaluation.dispatch import Dispatcher
from fastrare.evaluation.evaluator import Evaluator, OnFailure
from fastrare.evaluation.identity import graph_digest
from fastrare.evaluation.margin import BROKEN
from fastrare.evaluation.replay import Following
from fastrare.evaluation.resources import Resources, Where, hold
from fastrare.evaluation.workers import Workers
from fastrare.kernels import blas, cpu
from fastrare.kernels.gpu.device import choose
from fastrare.limit_state import GraphDiffers, LimitState
from fastrare.methods.base import Method, Run
from fastrare.methods.stages import in_stages, repeatable, run_key
from fastrare.models.outputs import Outputs
from fastrare.models.simulator import Simulator
from fastrare.problem import Problem
from fastrare.reports.findings import examine
from fastrare.reports.progress import progress_bar
from fastrare.result import Result
from fastrare.rng import Rng, philox_key, resolve_seed
from fastrare.sampling.estimates import Estimate, Failures, from_count
from fastrare.sampling.golden import Ledger, check_stored_count, golden_counter
from fastrare.sampling.plain import count_failures
from fastrare.sampling.remote import CountingJob
from fastrare.stored_results import store_result, stored_result

MOST_THREADS = 4096
KEPT_FAILURES = 1000


def golden(
    problem: Problem,
    samples: float = 10**8,
    *,
    rng: Rng = None,
    target_cov: float | None = None,
    threads: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    executor: Any = None,
    journal: Where | None = None,
    keep_failures: int = KEPT_FAILURES,
    progress: bool | None = None,
) -> Result:
    """Plain Monte Carlo at full speed, with an exact binomial interval.

    The count depends on the seed alone, never on `threads`. By default a traced g uses every core,
    and any other g only the calling thread. The run stops early once its coefficient of variation
    is at most `target_cov`, or on Ctrl-C, which keeps what was counted. `Result.failures` holds
    the first `keep_failures` failing samples. `workers`, `executor` and `journal` are as for `estimate`.
    """
    began = time.perf_counter()
    samples, keep = whole("samples", samples), whole("keep_failures", keep_failures, least=0)
    target_cov, threads, rng = _common(target_cov, threads, rng)

    def run(state: LimitState) -> Result:
        gpu, notes = choose(device, unfit="" if state.traced else f"g runs on {state.backend}.")
        state.notes += notes
        feeders, processes = threads or 1, workers
        if state.traced and executor is None:  # the engine's threads are its workers
            feeders = Workers.checked(workers, None) or threads or cpu.default_threads()
            processes = None
        by_point = not (state.traced or state.model.vectorized)
        shared = None if gpu else state.model if by_point else CountingJob(state, samples)
        name = "golden" + f" target_cov={target_cov!r}" * bool(target_cov)
        with (
            hold(state, name, rng, journal, processes, executor, shared) as held,
            progress_bar(progress, "golden", samples) as show,
        ):
            seed, key = held.seed, philox_key(held.seed)
            counter, feeders = golden_counter(state, key, samples, held, gpu, feeders)
            if held.journal and not by_point:
                check_stored_count(held.journal, state, counter, key)
            ledger = Ledger(None if by_point else held.journal, samples, keep, show)
            count = count_failures(
                counter, samples, threads=feeders, keep=keep, target_cov=target_cov, report=ledger.note,
                resumed=ledger.resumed,
            )  # fmt: skip
        points = cpu.normals(key, count.failing, state.dim)
        found = from_count(
            count.hits, count.samples, Failures.equal(points, np.zeros(len(points))), count.failing
        )
        outputs = np.array(count.outputs)
        if len(outputs) and state.layout is None:  # g ran elsewhere, or in an earlier run
            state.check(Outputs(outputs, count.layout[1] and tuple(count.layout[1])))
        if count.interrupted:
            message = f"Stopped by Ctrl-C after {count.samples:,} of {samples:,} samples."
            found = found.warned("interrupted", message)
        facts = {
            "method": "golden",
            "backend": counter.backend,
            "calls": count.samples,
            "seed": seed,
        }
        return _result(
            found,
            state,
            None if count.interrupted else target_cov,
            began,
            state.outputs if state.traced else lambda _: outputs,
            **facts,
        )

    return _faithfully(problem, run)


def estimate(
    problem: Problem,
    budget: float = 10_000,
    method: str | Method = "auto",
    *,
    rng: Rng = None,
    target_cov: float | None = None,
    on_failure: OnFailure = "error",
    threads: int | None = None,
    device: str = "cpu",
    workers: int | None = None,
    executor: Any = None,
    journal: Where | None = None,
    keep_failures: int = KEPT_FAILURES,
    progress: bool | None = None,
) -> Result:
    """The failure probability from at most `budget` calls of g.

    `method` is a name, or an object with settings such as `fr.Subset(p0=0.2)`. The run stops early
    once its coefficient of variation is at most `target_cov`.

    A NaN from g is an error. With `on_failure="bounds"` it is not, nor is an exception at a single
    point: the interval then runs from counting all such runs as safe to counting all as failures.

    Calls run on `workers` local workers, or on an `executor` (of concurrent.futures, or a Dask
    client); the result does not depend on them. With a `journal`, the same call resumes a broken run.
    """
    began = time.perf_counter()
    budget, keep = whole("budget", budget), whole("keep_failures", keep_failures, least=0)
    one_of("on_failure", on_failure, ("error", "bounds"))
    target_cov, threads, rng = _common(target_cov, threads, rng)
    chosen = methods.resolve(method)
    if budget < chosen.least_budget:
        raise InputError(f"{chosen.name} needs a budget of at least {chosen.least_budget}.")
    gpu, notes = choose(device, triton=chosen.name != "mc")

    def run(state: LimitState) -> Result:
        state.notes += notes
        shared = None if state.traced else state.model  # a graph is quicker here than on any worker
        with hold(
            state, run_key(chosen, target_cov), rng, journal, workers, executor, shared
        ) as held:
            if held.journal is None:
                return spend(state, held)
            request = [budget, keep, on_failure, graph_digest(state)]
            if repeatable(chosen) and (stored := stored_result(held.journal, request)):
                notes_now = [*stored.notes, "This result came from the journal.", *state.notes]
                seconds = time.perf_counter() - began
                return replace(
                    stored, notes=list(dict.fromkeys(notes_now)), name=problem.name, seconds=seconds
                )
            result = spend(state, held)
            store_result(held.journal, request, result)
            return result

    def spend(state: LimitState, held: Resources) -> Result:
        seed, random = held.seed, np.random.default_rng(held.seed)
        # A graph's calls are free, so there is nothing to save by keeping to the stored ones.
        following = Following.SAME_POINTS if state.traced else chosen.following
        dispatcher = Dispatcher(
            state, on_failure == "bounds", held.journal, held.workers, following
        )
        with (
            progress_bar(progress, chosen.name, budget) as report,
            blas.one_thread(chosen.uses_blas),
        ):
            evaluator = Evaluator(state, budget, on_failure, report, gpu, dispatcher)
            cores = threads or workers or cpu.default_threads()
            given = Run(evaluator, seed, random, target_cov, cores, keep)
            found = in_stages(chosen, given, held.journal).noted(*dispatcher.notes)
        evaluator.check_graph(found.failures.points if found.failures else np.empty((0, state.dim)))
        backend = (
            f"{state.backend}, with {gpu.name}" if gpu and evaluator.used_gpu else state.backend
        )
        if gpu and not evaluator.used_gpu:
            found = found.noted("No part of this run has a GPU kernel, so it ran on the CPU.")
        if evaluator.failed_runs:
            found = _as_bounds(found, evaluator.failed_runs).noted(
                failed_calls=dispatcher.failed_calls
            )
        if found.failures:
            found = replace(found, failures=found.failures.thinned(keep, random) if keep else None)
        facts: dict[str, Any] = {
            "calls": evaluator.calls,
            "gradient_calls": evaluator.gradient_calls,
            "seed": seed,
        }
        facts |= {"method": chosen.name, "backend": backend}
        return _result(found, state, target_cov, began, evaluator.failing.at, **facts)

    return _faithfully(problem, run)


def _faithfully(problem: Problem, run: Callable[[LimitState], Result]) -> Result:
    """On g's graph or, if the run finds that g differs from it, on g itself."""
    try:
        return run(LimitState(problem))
    except GraphDiffers as difference:
        return run(LimitState(problem, distrust=str(difference)))


def _common(
    target_cov: float | None, threads: int | None, rng: Rng
) -> tuple[float | None, int | None, int | None]:
    target_cov = None if target_cov is None else positive("target_cov", target_cov)
    threads = None if threads is None else whole("threads", threads, most=MOST_THREADS)
    return target_cov, threads, None if rng is None else resolve_seed(rng)


def _as_bounds(found: Estimate, failed_runs: int) -> Estimate:
    """`found` counts failed runs as failures. The lower bound leaves out their share of it."""
    lower = low = 0.0
    if found.failures and found.interval and len(found.failures.weights):
        weights = found.failures.weights
        share = float(weights @ (found.failures.margins != BROKEN))
        # Samples of a Markov chain are correlated, so the estimate's own precision caps their worth.
        worth = max(int(min(1 / (weights @ weights), 4 / max(found.cov or 0, 1e-9) ** 2)), 1)
        lower = found.probability * share
        low = found.interval[0] * intervals.binomial(math.floor(share * worth), worth)[0]
    if found.interval:
        found = replace(found, kind="bound", interval=(low, found.interval[1]))
    return found.noted(failed_runs=failed_runs, lower=lower, upper=found.probability).warned(
        "failed-runs",
        f"g gave no value in {failed_runs:,} calls. The probability is about "
        f"{found.probability:.3g} if such runs are failures, and {lower:.3g} if they are safe.",
    )


def _result(
    found: Estimate,
    state: LimitState,
    target_cov: float | None,
    began: float,
    outputs_at: Callable[[np.ndarray], np.ndarray],
    **facts: Any,
) -> Result:
    if target_cov and found.cov is not None and found.cov > target_cov:
        message = f"The calls ran out before the CoV reached {target_cov:g}."
        found = found.warned("target-missed", message)
    if found.interval and not found.warnings and found.interval[1] > 100 * found.interval[0]:
        found = found.warned("imprecise", "The interval spans more than two powers of ten.")
    failures = found.failures or Failures.equal(np.empty((0, state.dim)), np.empty(0))
    g = state.model.g
    if state.checks:
        found = found.noted(
            f"g was compared with its graph in {state.checks} calls, outside the count."
        )
    return Result(
        probability=float(found.probability),
        interval=found.interval,
        cov=found.cov,
        kind=found.kind,
        hits=found.hits,
        warnings=[*found.warnings, *(g._caveats() if isinstance(g, Simulator) else ())],
        notes=[*found.notes, *state.notes],
        input_names=state.inputs.names,
        failures=state.inputs.physical(failures.points),
        weights=failures.weights,
        details=found.details,
        flow=found.flow,
        convergence=[
            *found.convergence,
            *[(facts["calls"], found.probability, found.cov)] * (found.kind == "estimate"),
        ],
        name=state.problem.name,
        findings=partial(examine, state, replace(found, more=None), outputs_at)
        if len(failures.points)
        else None,
        seconds=time.perf_counter() - began,
        **facts,
    )
