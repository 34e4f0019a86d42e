"""`golden`: plain Monte Carlo with an exact interval."""

import time
from typing import Any

import numpy as np

from fastrare.analysis.conclusion import as_result
from fastrare.answers.result import Result
from fastrare.api.request import common_settings, with_fallback
from fastrare.backends import cpu
from fastrare.backends.cuda.device import Gpu, choose
from fastrare.base.arguments import whole
from fastrare.base.errors import DeviceError, InputError
from fastrare.base.rng import Rng
from fastrare.counting.choice import tries_sieve
from fastrare.counting.golden import count_golden
from fastrare.counting.remote import CountingJob
from fastrare.counting.sieved import Sieving
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.models.outputs import Outputs
from fastrare.report.progress import progress_bar
from fastrare.runtime.resources import Where, open_resources
from fastrare.runtime.run import KEPT_FAILURES
from fastrare.runtime.workers import Workers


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
    sieve: bool | None = None,
) -> Result:
    """Plain Monte Carlo at full speed, with an exact binomial interval.

    The count depends on the seed alone. Ctrl-C stops the run, and keeps what was counted.

    Args:
        problem: The function, its inputs and its limits.
        samples: The most that are counted.
        rng: An integer, a NumPy `Generator` or None. `Result.seed` reproduces the run.
        threads: By default a traced g uses every core, and any other g only the calling thread.
        sieve: A sieve proves most samples safe and never draws them, which leaves the law of the
            count as it is. By default it is used above 1e11 normals. True insists on it, and False
            forbids it.
        target_cov: Stop once the coefficient of variation is at most this.
        device: "cpu", "cuda", "cuda:1" or "auto".
        workers: How many local workers call g. The result does not depend on them.
        executor: One of concurrent.futures, or a Dask client, in their place.
        journal: A file that keeps the run, so that the same call resumes it.
        keep_failures: How many failing samples the result holds.
        progress: Whether to show a bar. By default, on a terminal only.

    Returns:
        The estimate, with its `hits` among `calls` samples.

    Examples:
        >>> import fastrare as fr
        >>> round(fr.golden(fr.Problem("6 - x1"), samples=1e14, rng=0).sigma, 2)
        6.0
    """
    began = time.perf_counter()
    if not isinstance(sieve, bool | np.bool_ | None):
        raise InputError(f"sieve must be True, False or None, not {sieve!r}.")
    samples, keep = whole("samples", samples), whole("keep_failures", keep_failures, least=0)
    target_cov, threads, rng = common_settings(target_cov, threads, rng)

    if isinstance(problem, Problem) and problem._event.observed:
        from fastrare.api.given import by_ratio  # which needs SciPy

        def part(own: Problem, count: int, cov: float | None, seed: int | None) -> Result:
            return golden(
                own, count, rng=seed, target_cov=cov, threads=threads, device=device, workers=workers,
                executor=executor, journal=journal, progress=progress, sieve=sieve,
            )  # fmt: skip

        return by_ratio(problem, samples, target_cov, rng, part)

    def run(state: LimitState) -> Result:
        def needs_a_graph(gpu: Gpu) -> None:
            if not state.traced:
                raise DeviceError(f"g runs on {state.backend}.")

        gpu, notes = choose(device, needs_a_graph)
        state.notes += notes
        feeders, processes = threads or 1, workers
        if state.traced and executor is None:  # the engine's threads are its workers
            feeders = Workers.checked(workers, None) or threads or cpu.default_threads()
            processes = None
        shared = None if gpu else state.model if state.is_by_point else CountingJob(state, samples)
        name = "golden" + (f" target_cov={target_cov!r}" if target_cov else "")
        name += " sieved" * tries_sieve(
            state, samples, sieve
        )  # which may refuse, before any journal
        with (
            open_resources(state, name, rng, journal, processes, executor, shared) as opened,
            progress_bar(progress, "golden", samples) as show,
        ):
            request = Sieving(opened.seed, samples, target_cov, keep)
            count, found, backend = count_golden(state, request, sieve, opened, gpu, feeders, show)
        outputs = np.array(count.outputs)
        if len(outputs) and state.layout is None:  # g ran elsewhere, or in an earlier run
            state.check(Outputs(outputs, count.layout[1] and tuple(count.layout[1])))
        if count.interrupted:
            message = f"Stopped by Ctrl-C after {count.samples:,} of {samples:,} samples."
            found = found.warned("interrupted", message)
        facts: dict[str, Any] = {
            "method": "golden",
            "backend": backend,
            "calls": count.samples,
        }
        target = None if count.interrupted else target_cov
        outputs_at = state.outputs if state.traced else lambda _: outputs
        return as_result(found, state, target, began, outputs_at, seed=opened.seed, **facts)

    return with_fallback(problem, journal, run)
