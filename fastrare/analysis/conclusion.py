"""Turns what a method found into the `Result` that the user gets."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fastrare.analysis.lazy import LazyAnalysis
from fastrare.analysis.run_record import RunRecord
from fastrare.answers.result import Result
from fastrare.base import intervals
from fastrare.definition.limit_state import LimitState
from fastrare.inputs.caveats import input_caveats
from fastrare.inputs.joint import JointInputs
from fastrare.results.analysis import Analysis, StoredAnalysis
from fastrare.results.estimates import Estimate, Failures
from fastrare.results.updates import Samples, Spread, Update
from fastrare.runtime.dispatch import RETRIED
from fastrare.runtime.margin import BROKEN
from fastrare.runtime.run import Run

PRIOR_SAMPLES = 4000


def conclude(found: Estimate, run: Run, method: str, keep: int, began: float) -> Result:
    """It keeps up to `keep` failing samples."""
    evaluator, gpu = run.evaluator, run.device.gpu
    state, backend = evaluator.state, evaluator.state.backend
    evaluator.check_graph(found.failures.points if found.failures else np.empty((0, state.dim)))
    if gpu and run.device.used:
        backend = f"{backend}, with {gpu.name}"
    elif gpu:
        found = found.noted("No part of this run has a GPU kernel, so it ran on the CPU.")
    if evaluator.failed_runs:
        counted = _as_failures if evaluator.on_failure == "fail" else _as_bounds
        found = counted(found, evaluator.failed_runs)
        found = found.noted(failed_calls=evaluator.dispatcher.failed_calls)
    if retried := evaluator.dispatcher.retried:
        found = found.noted(RETRIED.format(retried), retries=retried)
    if failures := found.failures:
        found = replace(
            found,
            sampler=found.sampler or (failures if found.has_tails else None),
            failures=failures.thinned(keep, run.random) if keep else None,
        )
    return as_result(
        found, state, run.target_cov, began, evaluator.failing.at, evaluator.kept, calls=evaluator.calls,
        gradient_calls=evaluator.gradient_calls, seed=run.seed, method=method, backend=backend,
    )  # fmt: skip


def _as_failures(found: Estimate, failed_runs: int) -> Estimate:
    share = found.failures.share(found.failures.margins == BROKEN)[0] if found.failures else 0.0
    return found.noted(
        f"g gave no value in {failed_runs:,} calls, which count as failures. About {share:.0%} of "
        "the probability is of that kind.",
        failed_runs=failed_runs,
        no_value_share=share,
    )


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


def as_result(
    found: Estimate,
    state: LimitState,
    target_cov: float | None,
    began: float,
    outputs_at: Callable[[np.ndarray], np.ndarray],
    kept: Sequence[tuple[np.ndarray, np.ndarray]] = (),
    **facts: Any,
) -> Result:
    if target_cov and found.cov is not None and found.cov > target_cov:
        message = f"The calls ran out before the CoV reached {target_cov:g}."
        found = found.warned("target-missed", message)
    if found.interval and not found.warnings and found.interval[1] > 100 * found.interval[0]:
        found = found.warned("imprecise", "The interval spans more than two powers of ten.")
    failures = found.failures or Failures.equal(np.empty((0, state.dim)), np.empty(0))
    convergence, traced = list(found.convergence), state.traced
    if found.kind == "estimate":
        convergence.append((facts["calls"], found.probability, found.cov or 0.0))
    analysis: Analysis = StoredAnalysis()
    if state.layout:
        sampler = found.sampler or (failures if found.has_tails and len(failures.points) else None)
        outputs = outputs_at(failures.points) if len(failures.points) else np.empty((0, 0))
        record = RunRecord(
            replace(found, state=None, sampler=sampler), failures, outputs, state.inputs, state.event,
            state.output_labels, (traced.graph, traced.outputs) if traced else None, facts["seed"],
            state.problem.shared, kept,
        )  # fmt: skip
        analysis = LazyAnalysis(record)
    if state.checks:
        found = found.noted(
            f"g was compared with its graph in {state.checks} calls, outside the count."
        )
    if shared := state.problem.shared:
        listed = ", ".join(shared[:5]) + (f" and {len(shared) - 5:,} more" if shared[5:] else "")
        found = found.noted(f"In a yield, these are one for the whole die: {listed}.")
    bound = found.interval[1] if found.interval else found.probability
    caveats = input_caveats(state.inputs, failures.points, failures.weights, bound)
    return Result(
        probability=float(found.probability),
        interval=found.interval,
        cov=found.cov,
        kind=found.kind,
        hits=found.hits,
        warnings=[*found.warnings, *caveats, *state.model.caveats()],
        notes=[*found.notes, *state.notes],
        input_names=state.inputs.names,
        failures=state.inputs.physical(failures.points),
        weights=failures.weights,
        details=found.details,
        flow=found.flow,
        convergence=convergence,
        name=state.problem.name,
        units=state.problem.units,
        target=state.problem.target,
        analysis=analysis,
        **(
            {}
            if found.posterior is None
            else updated_inputs(state.inputs, state.inputs.physical(found.posterior))
        ),
        seconds=time.perf_counter() - began,
        **facts,
    )


def updated_inputs(inputs: JointInputs, samples: np.ndarray) -> dict[str, Any]:
    """A result's fields on the inputs before and after the observations, from physical `samples`."""
    if not len(samples):
        return {}
    before = inputs.physical(np.random.default_rng(0).standard_normal((PRIOR_SAMPLES, inputs.dim)))
    updates = {
        name: Update(*(Spread.of(x[:, inputs.columns[name]]) for x in (before, samples)))
        for name in inputs.random
    }
    return {"posterior": Samples.of(samples, inputs.names), "updates": updates}
