"""The keywords that `estimate`, the design questions and campaigns have in common."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

from fastrare import methods
from fastrare.backends import cpu
from fastrare.backends.cuda.device import Gpu, choose
from fastrare.base.arguments import one_of, positive, whole
from fastrare.base.errors import DeviceError, InputError
from fastrare.base.rng import Rng, resolve_seed
from fastrare.definition.limit_state import GraphDiffers, LimitState
from fastrare.definition.problem import Problem
from fastrare.methods.base import Method
from fastrare.runtime.evaluator import OnFailure
from fastrare.runtime.journal.database import stored_input_names
from fastrare.runtime.resources import Where
from fastrare.runtime.run import KEPT_FAILURES, NO_BUDGET, USUAL_BUDGET

Answer = TypeVar("Answer")


class Request:
    """The settings of one run, which are checked before any call is spent."""

    def __init__(
        self,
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
    ) -> None:
        self.budget = USUAL_BUDGET if budget is None else whole("budget", budget)
        self.method = methods.resolve(method)
        self.is_open_ended = budget is None and bool(target_cov) and self.method.needs_no_budget
        self.keep = whole("keep_failures", keep_failures, least=0)
        one_of("on_failure", on_failure, ("error", "bounds"))
        self.target_cov, self.threads, self.rng = common_settings(target_cov, threads, rng)
        _check_known(known, self.method, journal)
        self.gpu, self.notes = choose(
            device, _check_gpu_kernels if self.method.uses_triton else lambda gpu: None
        )
        self.on_failure, self.workers, self.executor = on_failure, workers, executor
        self.journal, self.progress, self.known = journal, progress, known

    def budget_for(self, state: LimitState) -> int:
        return NO_BUDGET if self.is_open_ended and state.traced else self.budget

    @property
    def cores(self) -> int:
        return self.threads or self.workers or cpu.default_threads()


def common_settings(
    target_cov: float | None, threads: int | None, rng: Rng
) -> tuple[float | None, int | None, int | None]:
    target_cov = None if target_cov is None else positive("target_cov", target_cov)
    threads = None if threads is None else whole("threads", threads, most=cpu.MOST_THREADS)
    return target_cov, threads, None if rng is None else resolve_seed(rng)


def _check_known(known: Any, method: Method, journal: Where | None) -> None:
    if known is not None and not method.learns:
        raise InputError(f"{method.name} cannot learn from known runs. Use auto or kriging.")
    are_paths = isinstance(known, str | os.PathLike) and isinstance(journal, str | os.PathLike)
    if are_paths and os.path.realpath(known) == os.path.realpath(str(journal)):
        raise InputError(
            "known is this run's own journal, which resumes by itself. Leave known out."
        )


def _check_gpu_kernels(gpu: Gpu) -> None:
    """So that a fault shows before any call is spent."""
    try:
        device = gpu.torch_device
        from fastrare.flows.gpu.self_check import check_triton

        check_triton(device)
    except DeviceError:
        raise
    except Exception as error:  # of torch, of Triton, or of the C compiler that Triton calls
        first_line = str(error).strip().partition("\n")[0]
        raise DeviceError(f"Triton failed with {type(error).__name__}: {first_line}") from error


def with_fallback(
    problem: Problem, journal: Where | None, run: Callable[[LimitState], Answer]
) -> Answer:
    """On g's graph or, if the run finds that g differs from it, on g itself."""
    if journal is not None and isinstance(problem, Problem):
        problem = problem._with_inputs(stored_input_names(journal))
    try:
        return run(LimitState(problem))
    except GraphDiffers as difference:
        return run(LimitState(problem, distrust=str(difference)))
