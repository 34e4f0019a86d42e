"""`estimate`: a failure probability from a budget of calls, by any method."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastrare.analysis.conclusion import conclude
from fastrare.answers.result import Result
from fastrare.api.request import Request, with_fallback
from fastrare.backends import blas
from fastrare.base.errors import InputError
from fastrare.base.rng import Rng
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.methods.base import Method
from fastrare.report.progress import progress_bar
from fastrare.results.estimates import Estimate
from fastrare.resume.stages import in_stages, repeatable
from fastrare.resume.stored_results import store_result, stored_result
from fastrare.runtime.dispatch import OnFailure
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal.identity import graph_digest
from fastrare.runtime.journal.replay import Following, Replay
from fastrare.runtime.known import KnownRuns
from fastrare.runtime.resources import Resources, Where, open_resources
from fastrare.runtime.run import KEPT_FAILURES, NO_BUDGET


def estimate(
    problem: Problem,
    budget: float | None = None,
    method: str | Method | Callable[..., Any] = "auto",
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
    known: Any = None,
    batch: int | None = None,
) -> Result:
    """The failure probability from at most `budget` calls of g.

    Args:
        problem: The function, its inputs and its limits.
        budget: The most calls of g, by default 10,000. Without one, `auto` takes a traced g as far
            as its `target_cov`. With 0, the answer is from the `known` runs alone.
        method: A name, or an object with settings such as `fr.Subset(p0=0.2)`. Or your own function
            `method(margin, dim, budget, rng)`: `margin` takes (n, dim) standard normal points and
            is at most 0 where they fail, and the function returns a probability or `(probability,
            (low, high))`.
        rng: An integer, a NumPy `Generator` or None. `Result.seed` reproduces the run.
        on_failure: A NaN from g is an "error". With "bounds" it is not, nor is an exception at a
            single point: the interval then runs from counting all such calls as safe to counting
            all as failures. With "fail" they are failures of the part, once a crash has repeated.
        threads: The most that the method itself uses.
        known: Earlier runs of the same g: a pair (x, y) in physical units, a CSV file, a measure file
            of HSPICE, or another run's journal. They cost no budget, and teach `auto` or `kriging`.
        batch: Calls of `auto` or `kriging` go out so many at a time, in at most ⌈budget / batch⌉ rounds.
        target_cov: Stop once the coefficient of variation is at most this.
        device: "cpu", "cuda", "cuda:1" or "auto".
        workers: How many local workers call g. Up to eight, the result does not depend on them.
        executor: One of concurrent.futures, or a Dask client, in their place.
        journal: A file that keeps the run, so that the same call resumes it.
        keep_failures: How many failing samples the result holds.
        progress: Whether to show a bar. By default, on a terminal only.

    Returns:
        The estimate with its 95% interval. Read its `warnings` before you use it.

    Examples:
        >>> import fastrare as fr
        >>> inputs = {"R": fr.Normal(mean=200, std=20), "S": fr.Normal(mean=75, std=15)}
        >>> result = fr.estimate(fr.Problem("R - S", inputs=inputs), budget=30, rng=0)
        >>> f"{result.probability:.1e}", result.warnings
        ('2.9e-07', [])
    """
    request = Request(
        budget, method, rng=rng, target_cov=target_cov, on_failure=on_failure, threads=threads,
        device=device, workers=workers, executor=executor, journal=journal,
        keep_failures=keep_failures, progress=progress, known=known, batch=batch,
    )  # fmt: skip
    return run_estimate(problem, request)


def run_estimate(problem: Problem, request: Request) -> Result:
    began, chosen, journal = time.perf_counter(), request.method, request.journal
    on_failure = request.on_failure
    if not request.budget:
        from fastrare.api.from_runs import from_runs  # which needs Numba

        return from_runs(problem, request)
    if isinstance(problem, Problem) and problem._event.observed and not chosen.learns:
        from fastrare.api.given import by_ratio  # which needs SciPy

        def part(own: Problem, calls: int, cov: float | None, seed: int | None) -> Result:
            return run_estimate(own, request.with_settings(calls, cov, seed))

        return by_ratio(problem, request.budget, request.target_cov, request.rng, part)
    if request.budget < chosen.least_budget:
        raise InputError(f"{chosen.name} needs a budget of at least {chosen.least_budget}.")

    def run(state: LimitState) -> Result:
        state.notes += request.notes
        shared = None if state.traced else state.model  # a graph is quicker here than on any worker
        runs = None if request.known is None else KnownRuns(request.known, state)
        key = request.key + (f" known={runs.digest}" if runs and journal else "")
        with open_resources(
            state, key, request.rng, journal, request.workers, request.executor, shared
        ) as opened:
            if opened.journal is None:
                return spend(state, opened, runs)
            asked = [request.budget_for(state), request.keep, on_failure, graph_digest(state)]
            asked += problem.shared
            if repeatable(chosen) and (stored := stored_result(opened.journal, asked)):
                notes_now = [*stored.notes, "This result came from the journal.", *state.notes]
                seconds = time.perf_counter() - began
                return replace(
                    stored, notes=list(dict.fromkeys(notes_now)), name=problem.name, seconds=seconds
                )
            result = spend(state, opened, runs)
            store_result(opened.journal, asked, result)
            return result

    def spend(state: LimitState, opened: Resources, runs: KnownRuns | None) -> Result:
        seed, random = opened.seed, np.random.default_rng(opened.seed)
        # A graph's calls are free, so there is nothing to save by keeping to the stored ones.
        following = Following.SAME_POINTS if state.traced else chosen.following
        replay = opened.journal and Replay(opened.journal, following)
        budget = request.budget_for(state)
        dispatcher = request.dispatching(state, on_failure, opened.journal, opened.workers, replay)
        with (
            progress_bar(
                request.progress, chosen.name, budget if budget < NO_BUDGET else None
            ) as report,
            blas.one_thread(chosen.uses_blas),
        ):
            evaluator = Evaluator(state, budget, on_failure, report, dispatcher, runs)
            given = request.run_of(evaluator, seed, random)
            given = replace(given, samples=opened.samples if opened.journal else None)
            found = in_stages(chosen, given, opened.journal).noted(*dispatcher.notes)
        if runs:
            found = _with_known(found, evaluator, len(runs.points))
        return conclude(found, given, chosen.name, request.keep, began)

    return with_fallback(problem, journal, run)


def _with_known(found: Estimate, evaluator: Evaluator, given: int) -> Estimate:
    if evaluator.known_are_stale:
        message = (
            "Calls next to the known runs disagree with them, so they were left out. Are they from "
            "another version of the model, or in other units?"
        )
        return found.noted(known=0).warned("stale-runs", message)
    used = len(evaluator.known[0]) if evaluator.known else 0
    return found.noted(
        f"{used:,} of the {given:,} known runs had values to learn from.", known=used
    )
