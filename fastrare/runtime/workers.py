"""Where calls run: threads, local processes, any executor, or a Dask cluster."""

import os
import sys
import uuid
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from fastrare.base.arguments import whole
from fastrare.base.errors import InputError

MOST_WORKERS = 4096
CLUSTER_BACKLOG = 30
IDLE_SECONDS = 20  # after which a local worker ends, as it must if this process was killed
_unpacked: dict[str, Any] = {}  # in a worker, the last few objects that were sent


def _on_worker(token: str, packed: bytes, function: Callable[..., Any], *arguments: Any) -> Any:
    import cloudpickle

    if (found := _unpacked.get(token)) is None:
        found = _unpacked.setdefault(token, cloudpickle.loads(packed))
        for old in list(_unpacked)[:-4]:
            _unpacked.pop(old, None)
    return function(found, *arguments)


def worker_died(error: BaseException) -> bool:
    return type(error).__name__ in ("TerminatedWorkerError", "KilledWorker")  # loky's and Dask's


class Workers:
    """One interface to threads, processes, executors and Dask.

    Runs `function(shared, …)`. The shared object is packed once, and unpacked once a worker.
    """

    def __init__(self, shared: Any, count: int | None, executor: Any, *, threads: bool) -> None:
        """`threads` says that the work releases the GIL, so that local workers need no processes."""
        self._shared, self._own, self._count = shared, executor is None, count
        self._client = executor if hasattr(executor, "get_executor") else None
        self.notes: list[str] = []
        self._packed: Any = None
        if not (isinstance(executor, ThreadPoolExecutor) or (self._own and threads)):
            try:
                self._packed, self._token = _pack(shared), uuid.uuid4().hex
            except Exception as error:
                if not self._own:
                    raise InputError(
                        f"g cannot be sent to the executor's workers: {error}."
                    ) from error
                self.notes.append(
                    f"The workers are threads, as g cannot be sent to a process: {error}."
                )
        self.remote = self._packed is not None
        if self._client:
            # As a task of its own, which the cluster can run again if the worker that holds it dies.
            self._packed = self._client.submit(bytes, self._packed, pure=False)
            self._executor: Executor = self._client.get_executor(pure=False)
        else:
            self._executor = executor or self._local()

    @staticmethod
    def checked(count: Any, executor: Any) -> int | None:
        if not (executor is None or hasattr(executor, "submit")):
            raise InputError(
                f"executor must be a concurrent.futures.Executor or a Dask Client, not {executor!r}."
            )
        return None if count is None else whole("workers", count, most=MOST_WORKERS)

    def _local(self) -> Executor:
        if not self.remote:
            return ThreadPoolExecutor(self._count)
        from loky import ProcessPoolExecutor

        limits = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
        return ProcessPoolExecutor(
            self._count, timeout=IDLE_SECONDS, env={k: os.environ.get(k, "1") for k in limits}
        )

    @property
    def slots(self) -> int:
        """How many calls can run at once."""
        if self._client:
            return self._count or max(sum(self._client.nthreads().values()), 1)
        return getattr(self._executor, "_max_workers", None) or self._count or 32

    @property
    def backlog(self) -> int:
        """How many to hand over at once. A cluster may grow, and needs to see waiting work for that."""
        return 2 * self.slots + (CLUSTER_BACKLOG if self._client else 0)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        if self.remote:
            return self._executor.submit(
                _on_worker, self._token, self._packed, function, *arguments
            )
        return self._executor.submit(function, self._shared, *arguments)

    def revive(self) -> None:
        """After one of its processes died. A loky executor is then broken for good, so one that
        the user gave is replaced by one with the same settings."""
        if self._client:
            return
        from loky import ProcessPoolExecutor

        broken: Any = self._executor
        self.close()
        self._own, self._executor = True, ProcessPoolExecutor(
            broken._max_workers, timeout=IDLE_SECONDS, initializer=broken._initializer,
            initargs=broken._initargs, env=broken._env,
        )  # fmt: skip

    def withdraw(self, future: Future[Any]) -> None:
        """If it has not begun. Dask's futures do not tell, and it would drop a result in flight."""
        if not self._client:
            future.cancel()

    def close(self) -> None:
        if self._own and self.remote:
            self._executor.shutdown(kill_workers=True)  # type: ignore[call-arg]
        elif self._own:
            self._executor.shutdown(cancel_futures=True)


def _pack(shared: Any) -> bytes:
    """A function from a loose file goes by value, since a worker may not be able to import it."""
    import cloudpickle

    module = sys.modules.get(getattr(getattr(shared, "g", None), "__module__", ""))
    loose = (
        module is not None
        and not module.__package__
        and module.__name__ not in sys.stdlib_module_names
    )
    if loose and module.__name__ not in {"__main__", *cloudpickle.list_registry_pickle_by_value()}:  # type: ignore[union-attr]
        cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(shared)
        except Exception:  # then it must be imported after all
            pass
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(shared)
