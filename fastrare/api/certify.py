"""`certify`: an interval that is proved."""

import math
import time

import numpy as np

from fastrare.answers.result import Result
from fastrare.backends import blas, cpu
from fastrare.base.arguments import positive, whole
from fastrare.base.errors import Caveat, InputError
from fastrare.definition.limit_state import GraphDiffers, LimitState
from fastrare.definition.problem import Problem
from fastrare.inputs.caveats import input_caveats

USUAL_EFFORT = 3.3e9  # in steps of interval arithmetic
CHECKED = 64  # points near the limit, at which the graph is compared with g


def certify(
    problem: Problem, width: float = 0.01, *, effort: float = 1.0, threads: int | None = None
) -> Result:
    """Bounds on the failure probability that hold with certainty, for a g that can be traced.

    Args:
        problem: The function, its inputs and its limits.
        width: The bounds are narrowed until high / low is at most 1 + width.
        effort: 1 is some ten seconds. If it is spent first, or on Ctrl-C, the bounds are wider and
            still proved, and the result has a warning.
        threads: By default, every core.

    Returns:
        The bounds as its `interval`. Its `probability` is their geometric mean, or 0 if the lower
        one is.

    Examples:
        >>> import fastrare as fr
        >>> low, high = fr.certify(fr.Problem("5 - x1"), width=0.001).interval
        >>> f"{low:.2e} {high:.2e}"
        '2.87e-07 2.87e-07'
    """
    from fastrare.sieve.certificate import Certificate  # which needs much of SciPy

    began = time.perf_counter()
    width, most = positive("width", width), positive("effort", effort) * USUAL_EFFORT
    cores = (
        cpu.default_threads()
        if threads is None
        else whole("threads", threads, most=cpu.MOST_THREADS)
    )
    state = LimitState(problem)
    if problem._event.observed:
        raise InputError("certify cannot bound a probability given observations. Use golden.")
    if not state.traced:
        raise InputError(f"certify needs g as a graph, but it runs on {state.backend}.")
    certificate = Certificate(state.traced.graph, state.traced.outputs, state.event, state.dim)
    warnings = []

    def is_narrow() -> bool:
        low, high = certificate.bounds
        return high <= (1 + width) * low

    try:
        with blas.one_thread(True):
            while not is_narrow() and 2 * certificate.effort <= most:
                certificate.refine(cores)
    except KeyboardInterrupt:
        warnings.append(Caveat("interrupted", "Stopped by Ctrl-C. The bounds so far are proved."))
    undecided = certificate.undecided_points(CHECKED)
    _compare_with_g(state, undecided)
    low, high = certificate.bounds
    if not is_narrow():
        ratio = f"a factor of {high / low:.3g} apart" if low else "only an upper bound"
        message = (
            f"The bounds are proved, but {ratio}: the effort ran out before they met the width."
        )
        warnings.append(Caveat("wide-bounds", message))
    warnings += input_caveats(
        state.inputs, undecided, np.ones(len(undecided)) / max(len(undecided), 1), high
    )
    return Result(
        probability=math.sqrt(low) * math.sqrt(high),
        interval=(low, high),
        cov=math.inf,
        kind="bound",
        calls=0,
        warnings=warnings,
        notes=[*state.notes, f"g was compared with its graph in {state.checks} calls."],
        method="certify",
        backend="interval arithmetic",
        seed=0,
        seconds=time.perf_counter() - began,
        input_names=state.inputs.names,
        failures=np.empty((0, len(state.inputs.names))),
        details={"proved": True},
        name=problem.name,
    )


def _compare_with_g(state: LimitState, near_the_limit: np.ndarray) -> None:
    """The proof is of the graph."""
    try:
        if len(near_the_limit):
            state.verify_values(near_the_limit)
    except GraphDiffers as difference:
        raise InputError(f"certify needs g as a graph, but {difference}.") from None
