"""A probability given observations, as the ratio of two runs of any sampling method."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from fastrare.analysis.conclusion import updated_inputs
from fastrare.answers.result import Result
from fastrare.base.errors import Caveat, InputError
from fastrare.definition.acceptance import acceptance_problem, check_unchanged
from fastrare.definition.observed import check_explained, unexplained
from fastrare.definition.problem import Problem
from fastrare.importance.sampling import systematic
from fastrare.results.analysis import StoredAnalysis
from fastrare.runtime.run import KEPT_FAILURES

EVIDENCE_SHARE = 0.3  # of the calls, at most
FINER = 3.0  # the evidence's target than the answer's

# From a problem, the calls, a target CoV and a seed.
Runner = Callable[[Problem, int, float | None, int | None], Result]


def by_ratio(
    problem: Problem, calls: int, target_cov: float | None, seed: int | None, run: Runner
) -> Result:
    """The probability that a point fails and is accepted, over the probability that it is accepted."""
    notes, accepted = check_unchanged(problem, ()), acceptance_problem(problem, False)
    first_calls = math.ceil(EVIDENCE_SHARE * calls)
    evidence = run(accepted, first_calls, target_cov and target_cov / FINER, seed)
    if not evidence.probability:
        raise unexplained(
            f"no sample of {evidence.calls:,} agreed with them, unless those were too few"
        )
    if evidence.interval is None and accepted.dim > problem.dim:
        raise InputError(
            f"{evidence.method} cannot take a measurement with a std. Use a sampling method."
        )
    count = len(problem.input_names)
    if evidence.interval and len(evidence.failures):
        _check(problem, evidence)
    own_target = target_cov and target_cov * math.sqrt(1 - FINER**-2)
    left = max(calls - evidence.calls, 1)
    joint = run(acceptance_problem(problem, True), left, own_target, evidence.seed)
    random = np.random.default_rng(evidence.seed)
    rows = systematic(evidence.weights, KEPT_FAILURES if len(evidence.weights) else 0, random)
    probability = min(joint.probability / evidence.probability, 1.0)
    own = (Caveat(w.code, f"Of the observations alone: {w.message}") for w in evidence.warnings)
    notes.append(f"This is given the observations, whose own run found {evidence.probability:.3g}.")
    return replace(
        joint, probability=probability, interval=_interval(joint, evidence), hits=None,
        cov=joint.cov and math.hypot(joint.cov, evidence.cov or 0), calls=joint.calls + evidence.calls,
        gradient_calls=joint.gradient_calls + evidence.gradient_calls,
        seconds=joint.seconds + evidence.seconds, warnings=[*joint.warnings, *own],
        notes=[*notes, *joint.notes], input_names=problem.input_names,
        failures=joint.failures[:, :count], details={"evidence": evidence.probability}, flow=None,
        convergence=[], analysis=StoredAnalysis(of_dies={} if problem.shared else None),
        **updated_inputs(problem._inputs, evidence.failures[random.permutation(rows), :count]),
    )  # fmt: skip


def _check(problem: Problem, evidence: Result) -> None:
    inputs, x = problem._inputs, evidence.failures
    # An accepted point's extra input lies below its likelihood by a standard exponential.
    misfit = -evidence.weights @ log_ndtr(x[:, -1]) - 1 if x.shape[1] > len(inputs.names) else 0.0
    normals = inputs.normal(x[:, inputs.random_columns])[0]
    check_explained(problem._event.observed, normals, float(misfit), evidence.weights)


def _interval(joint: Result, evidence: Result) -> tuple[float, float] | None:
    """On the logarithmic scale the two runs' errors add in squares."""
    if not (joint.interval and evidence.interval):
        return None
    (low, high), (least, most) = joint.interval, evidence.interval
    if not (low and least):
        return low / most, min(high / least, 1.0) if least else 1.0
    ratio = joint.probability / evidence.probability
    down = math.hypot(math.log(joint.probability / low), math.log(most / evidence.probability))
    up = math.hypot(math.log(high / joint.probability), math.log(evidence.probability / least))
    return min(ratio * math.exp(-down), 1.0), min(ratio * math.exp(min(up, 600)), 1.0)
