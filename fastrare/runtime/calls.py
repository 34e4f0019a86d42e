"""Makes calls of g in pieces, here or on workers, and hands each back as it returns."""

import time
import traceback
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from fastrare.base.errors import ModelError
from fastrare.models.model import Model
from fastrare.models.outputs import Outputs, read_batch, read_point
from fastrare.models.simulator import CallFailed
from fastrare.runtime.workers import Workers, worker_died

# Calls are sent in pieces that take this long, to hide the cost of sending them.
POINTS_SECONDS, BATCH_SECONDS = 0.01, 1.0


class Returned(NamedTuple):
    """Of one point, or of several that a vectorised g took together."""

    outputs: Outputs | None
    log: str | None = None


def _make_calls(model: Model, x: np.ndarray) -> tuple[list[Returned], float]:
    began = time.perf_counter()
    found = (
        [Returned(read_batch(model.call(x), len(x)))]
        if model.vectorized
        else [_call(model, row) for row in x]
    )
    return found, time.perf_counter() - began


def _call(model: Model, x: np.ndarray) -> Returned:
    try:
        result = model.call(x)
    except CallFailed as failure:
        return Returned(failure.outputs and read_point(failure.outputs), str(failure))
    except ModelError as error:
        return Returned(
            None, f"{error}\n{''.join(traceback.format_exception(error.__cause__)[-4:])}".strip()
        )
    return Returned(read_point(result))


class Caller:
    """Calls g on a batch, in this process or on workers. It tries a dead worker's points again."""

    def __init__(self, model: Model, workers: Workers | None) -> None:
        self._model, self._workers = model, workers
        self._size = 8 if model.vectorized else 1

    def _pace(self, points: int, seconds: float) -> None:
        vectorized = self._model.vectorized
        if vectorized or (self._workers and self._workers.remote):
            wanted = (BATCH_SECONDS if vectorized else POINTS_SECONDS) / max(seconds, 1e-9)
            self._size = max(min(int(points * wanted), 8 * self._size, 2**20), 1)

    def returning(
        self, x: np.ndarray, waiting: np.ndarray, stop: list[int]
    ) -> Generator[tuple[np.ndarray, Returned], None, None]:
        """Calls in the order that they return. Once `stop` has an entry, no more are started."""
        if self._workers:
            yield from self._in_parallel(self._workers, x, waiting, stop)
        else:
            while len(waiting) and not stop:
                rows, waiting = waiting[: self._size], waiting[self._size :]
                yield from self._unpacked(rows, *_make_calls(self._model, x[rows]))

    def _unpacked(
        self, rows: np.ndarray, found: list[Returned], seconds: float
    ) -> Iterator[tuple[np.ndarray, Returned]]:
        self._pace(len(rows), seconds)
        return zip(rows.reshape(len(found), -1), found, strict=True)

    def _in_parallel(
        self, workers: Workers, x: np.ndarray, waiting: np.ndarray, stop: list[int]
    ) -> Iterator[tuple[np.ndarray, Returned]]:
        share, backlog = -(-len(waiting) // workers.slots), workers.backlog
        running: dict[Future[Any], np.ndarray] = {}
        done: SimpleQueue[Future[Any]] = SimpleQueue()
        suspects: deque[int] = (
            deque()
        )  # in flight when a worker died: each is tried again on its own
        error: BaseException | None = None
        alone = died = False
        try:
            while running or ((len(waiting) or suspects) and not stop and not error):
                if died and not running:
                    workers.revive()
                    died = False
                room = 1 if suspects or (alone and running) else backlog
                if stop or error or died:
                    room = 0
                while len(running) < room and (len(waiting) or suspects):
                    if alone := bool(suspects):
                        rows = np.array([suspects.popleft()])
                    else:
                        rows, waiting = np.split(waiting, [min(self._size, share)])
                    future = _submitted(workers, x[rows])
                    running[future] = rows
                    future.add_done_callback(done.put)
                rows = running.pop(future := done.get())
                if future.cancelled():
                    if not (stop or error):
                        error = ModelError("The executor cancelled a call. Was it shut down?")
                elif (failure := future.exception()) is None:
                    yield from self._unpacked(rows, *future.result())
                elif not worker_died(failure):
                    error = error or failure
                else:
                    died = True
                    if alone:
                        yield rows, Returned(None, f"Its worker process died.\n{failure}")
                    else:
                        suspects.extend(rows)
                for other in list(running) if stop or error else ():
                    workers.withdraw(other)
        finally:
            for future in running:
                future.cancel()
        if died:
            workers.revive()
        if isinstance(error, BrokenExecutor):
            raise ModelError(
                f"The executor broke, as when g crashes one of its processes: {error}"
            ) from error
        if error:
            raise error


def _submitted(workers: Workers, x: np.ndarray) -> Future[Any]:
    try:
        return workers.submit(_make_calls, x)
    except BrokenExecutor as error:
        future: Future[Any] = Future()
        future.set_exception(error)
        return future
