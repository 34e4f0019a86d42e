"""The entry points."""

import time

from fastrare import intervals
from fastrare.arguments import positive, whole
from fastrare.errors import InputError, unknown
from fastrare.kernels import cpu
from fastrare.limit_state import LimitState
from fastrare.problem import Problem
from fastrare.reports.progress import progress_bar
from fastrare.result import Caveat, Result
from fastrare.rng import Rng, philox_key, resolve_seed
from fastrare.sampling.counters import make_counter
from fastrare.sampling.plain import count_failures

MOST_THREADS = 4096


def golden(
    problem: Problem,
    samples: float = 10**8,
    *,
    rng: Rng = None,
    target_cov: float | None = None,
    threads: int | None = None,
    device: str = "cpu",
    keep_failures: int = 1000,
    progress: bool | None = None,
) -> Result:
    """Plain Monte Carlo at full speed, with an exact binomial interval.

    The count depends on the seed alone, never on `threads`. By default a traced g uses every core,
    and any other g only the calling thread. The run stops early once its coefficient of variation
    is at most `target_cov`, or on Ctrl-C, which keeps what was counted. `Result.failures` holds
    the first `keep_failures` failing samples.
    """
    began = time.perf_counter()
    samples, keep = whole("samples", samples), whole("keep_failures", keep_failures, least=0)
    target_cov = None if target_cov is None else positive("target_cov", target_cov)
    threads = None if threads is None else whole("threads", threads, most=MOST_THREADS)
    _check_device(device)
    seed = resolve_seed(rng)
    key, state = philox_key(seed), LimitState(problem)
    counter = make_counter(state, key, samples)
    threads = threads or (cpu.default_threads() if state.traced else 1)
    with progress_bar(progress, "golden", samples) as report:
        count = count_failures(
            counter, samples, threads=threads, keep=keep, target_cov=target_cov, report=report
        )

    interval = intervals.binomial(count.hits, count.samples)
    cov = intervals.binomial_cov(count.hits, count.samples)
    warnings = []
    if count.interrupted:
        message = f"Stopped by Ctrl-C after {count.samples:,} of {samples:,} samples."
        warnings.append(Caveat("interrupted", message))
    elif target_cov and cov > target_cov:
        message = f"The samples ran out before the CoV reached {target_cov:g}."
        warnings.append(Caveat("target-missed", message))
    if not count.hits:
        message = f"No sample failed, so all that is known is an upper bound of {interval[1]:.3g}."
        warnings.append(Caveat("no-failures", message))
    return Result(
        probability=count.hits / max(count.samples, 1),
        interval=interval,
        cov=cov,
        kind="estimate" if count.hits else "bound",
        calls=count.samples,
        hits=count.hits,
        warnings=warnings,
        notes=state.notes,
        method="golden",
        backend=counter.backend,
        seed=seed,
        input_names=problem.input_names,
        failures=state.inputs.physical(cpu.normals(key, count.failing, state.dim)),
        seconds=time.perf_counter() - began,
    )


def _check_device(device: str) -> None:
    if str(device).startswith("cuda"):
        raise InputError('This release has no GPU path. Use device="cpu".')
    if device not in ("cpu", "auto"):
        raise unknown("device", device, ("cpu", "auto"))
