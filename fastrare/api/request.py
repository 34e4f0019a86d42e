"""The keywords that `estimate`, the design questions and campaigns have in common."""

import copy
import os
from collections.abc import Callable
from typing import Any, TypeVar, get_args

import numpy as np

from fastrare import methods
from fastrare.backends import cpu
from fastrare.backends.cuda.device import Gpu, choose
from fastrare.base.arguments import one_of, positive, whole
from fastrare.base.errors import DeviceError, InputError
from fastrare.base.rng import Rng, resolve_seed
from fastrare.definition.limit_state import GraphDiffers, LimitState
from fastrare.definition.problem import Problem
from fastrare.methods.base import Method
from fastrare.resume.stages import run_key
from fastrare.runtime.dispatch import Dispatcher, OnFailure
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.journal.database import stored_input_names
from fastrare.runtime.resources import Where
from fastrare.runtime.run import KEPT_FAILURES, NO_BUDGET, USUAL_BUDGET, Device, Run
from fastrare.runtime.workers import Workers

FEW_WORKERS = 8  # beyond which each round of the learning loop fills them all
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
        batch: int | None = None,
    ) -> None:
        self.budget = (
            USUAL_BUDGET if budget is None else whole("budget", budget, int(known is None))
        )
        self.method = methods.resolve(method)
        self.batch = None if batch is None else whole("batch", batch)
        if self.batch and not self.method.learns:
            raise InputError(f"{self.method.name} cannot keep to batches. Use auto or kriging.")
        self.dispatching: Callable[..., Dispatcher] = Dispatcher
        self.is_open_ended = budget is None and bool(target_cov) and self.method.needs_no_budget
        self.keep = whole("keep_failures", keep_failures, least=0)
        one_of("on_failure", on_failure, get_args(OnFailure))
        self.target_cov, self.threads, self.rng = common_settings(target_cov, threads, rng)
        _check_known(known, self.method, journal)
        self.gpu, self.notes = choose(
            device, _check_gpu_kernels if self.method.uses_triton else lambda gpu: None
        )
        self.on_failure, self.workers, self.executor = on_failure, workers, executor
        self.journal, self.progress, self.known = journal, progress, known

    def with_settings(self, budget: int, target_cov: float | None, rng: int | None) -> "Request":
        other = copy.copy(self)
        other.budget, other.target_cov, other.rng = budget, target_cov, rng
        other.keep = max(self.keep, KEPT_FAILURES)
        return other

    def budget_for(self, state: LimitState) -> int:
        is_free = state.traced and not state.problem._event.observed
        return NO_BUDGET if self.is_open_ended and is_free else self.budget

    @property
    def key(self) -> str:
        """What, with the seed, decides which points the run asks for."""
        return run_key(self.method, self.target_cov) + (f" batch={self.batch}" * bool(self.batch))

    def whole_batches(self, calls: int) -> int:
        """About so many calls, as a round that keeps to the batch size or fills many workers."""
        if self.batch:
            return max(calls // self.batch, 1) * self.batch
        workers = Workers.checked(self.workers, self.executor) or 1
        return -(-calls // workers) * workers if workers > FEW_WORKERS else calls

    def run_of(self, evaluator: Evaluator, seed: int, random: np.random.Generator) -> Run:
        evaluator.threads, evaluator.batch = self.cores, self.batch
        return Run(
            evaluator, seed, random, self.target_cov, self.cores, max(self.keep, KEPT_FAILURES),
            Device(self.gpu), whole_batches=self.whole_batches,
        )  # fmt: skip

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
