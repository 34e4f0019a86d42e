"""Gets a batch of calls made: from the journal where it has them, and else by the workers."""

import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing
from queue import SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from fastrare.errors import ModelError
from fastrare.evaluation.journal import Journal
from fastrare.evaluation.replay import Replay
from fastrare.evaluation.workers import Workers, worker_died
from fastrare.limit_state import LimitState
from fastrare.models.function import FunctionModel
from fastrare.models.outputs import Outputs, read_batch, read_point, stack_points
from fastrare.models.simulator import CallFailed

KEPT_FAILED_CALLS = 20
# Calls are sent in pieces that take this long, to hide the cost of sending them.
POINTS_SECONDS, BATCH_SECONDS = 0.01, 1.0


class Returned(NamedTuple):
    """Of one point, or of several that a vectorised g took together."""

    outputs: Outputs | None
    log: str | None = None


def _make_calls(model: FunctionModel, x: np.ndarray) -> tuple[list[Returned], float]:
    began = time.perf_counter()
    found = (
        [Returned(read_batch(model.call(x), len(x)))]
        if model.vectorized
        else [_call(model, row) for row in x]
    )
    return found, time.perf_counter() - began


def _call(model: FunctionModel, x: np.ndarray) -> Returned:
    try:
        result = model.call(x)
    except CallFailed as failure:
        return Returned(failure.outputs and read_point(failure.outputs), str(failure))  # type: ignore[arg-type]
    except ModelError as error:
        return Returned(
            None, f"{error}\n{''.join(traceback.format_exception(error.__cause__)[-4:])}".strip()
        )
    return Returned(read_point(result))


class Dispatcher:
    """If not `tolerant`, the first failed call ends the run, and a journal's failed calls are tried again."""

    def __init__(
        self,
        state: LimitState,
        tolerant: bool,
        journal: Journal | None = None,
        workers: Workers | None = None,
    ) -> None:
        self._state, self._tolerant, self.journal, self._workers = state, tolerant, journal, workers
        self._replay = journal and Replay(journal)
        self._size = 8 if state.model.vectorized else 1
        self.reused = self.diverged = 0
        self.failed_calls: list[dict[str, Any]] = []
        self.on_orphans: Callable[[np.ndarray, np.ndarray], None] = lambda u, y: None
        self.on_progress: Callable[[int], None] = lambda waiting: None

    @property
    def notes(self) -> list[str]:
        reused = f"{self.reused:,} of the calls came from the journal."
        diverged = (
            f"The replay diverged from the journal, as it can after an upgrade or on another processor: "
            f"{self.diverged:,} stored calls were not asked for again. They stay in the journal."
        )
        return [reused] * bool(self.reused) + [diverged] * bool(self.diverged)

    @property
    def slots(self) -> int:
        return self._workers.slots if self._workers else 1

    def __call__(self, u: np.ndarray) -> np.ndarray:
        state = self._state
        if not (self.journal or self._workers) and (state.traced or state.model.vectorized):
            return state.outputs(u)
        u, x = np.ascontiguousarray(u, float), np.ascontiguousarray(state.inputs.physical(u))
        found: dict[int, Returned] = self._from_journal(u)
        waiting = np.array([i for i in range(len(u)) if i not in found], int)
        if len(waiting) and self._replay and (orphans := self._replay.orphans()):
            self.diverged += len(orphans[0])
            self.on_orphans(*orphans)
        left, failed = len(waiting), []
        with closing(self._returning(u, x, waiting, failed)) as returning:  # type: ignore[type-var]
            for rows, returned in returning:
                if returned.outputs:
                    state.check(returned.outputs)
                if self.journal:
                    self.journal.record(u[rows], x[rows], *returned)
                found.update(_by_point(rows, returned))
                if not self._tolerant and returned.log and self._undefined(returned):
                    failed.append(rows[0])
                self.on_progress(left := left - len(rows))
        if failed:
            raise self._error(u[min(failed)], found[min(failed)].log)
        return self._assembled(u, x, [found[i] for i in range(len(u))])

    def _undefined(self, returned: Returned) -> bool:
        return not returned.outputs or bool(
            self._state.event.undefined(returned.outputs.values).any()
        )

    def _from_journal(self, u: np.ndarray) -> dict[int, Returned]:
        found = {}
        for i, point in enumerate(u if self._replay else ()):
            while self._replay and (stored := self._replay.take(point)):
                returned = Returned(*stored)
                if returned.outputs:
                    self._state.check(returned.outputs)
                if self._tolerant or not self._undefined(returned):
                    found[i] = returned
                    break
        self.reused += len(found)
        return found

    def _assembled(self, u: np.ndarray, x: np.ndarray, found: list[Returned]) -> np.ndarray:
        for point, returned in zip(x, found, strict=True):
            if (
                returned.log
                and self._undefined(returned)
                and len(self.failed_calls) < KEPT_FAILED_CALLS
            ):
                inputs = dict(zip(self._state.inputs.names, point.tolist(), strict=True))
                self.failed_calls.append({"inputs": inputs, "log": returned.log})
        if outputs := stack_points([returned.outputs for returned in found]):
            return outputs.values
        if self._state.layout is None:
            raise ModelError(
                f"g failed at each of its first {len(u)} points. At the first: {found[0].log}"
            )
        return np.full((len(u), self._state.layout[0]), np.nan)

    def _error(self, u: np.ndarray, log: str | None) -> ModelError:
        reason, *lines = (log or "").splitlines()
        return ModelError(
            f"The call at {self._state.inputs.describe(u)} failed. {reason} A failed call is neither "
            'safe nor a failure: mend the model, or pass on_failure="bounds" to get bounds.'
            + "".join(f"\n  {line}" for line in lines[-15:])
        )

    def _pace(self, points: int, seconds: float) -> None:
        vectorized = self._state.model.vectorized
        if vectorized or (self._workers and self._workers.remote):
            wanted = (BATCH_SECONDS if vectorized else POINTS_SECONDS) / max(seconds, 1e-9)
            self._size = max(min(int(points * wanted), 8 * self._size, 2**20), 1)

    def _returning(
        self, u: np.ndarray, x: np.ndarray, waiting: np.ndarray, stop: list[int]
    ) -> Iterator[tuple[np.ndarray, Returned]]:
        """Calls in the order that they return. Once `stop` has an entry, no more are started."""
        if self._state.traced:
            if len(waiting):
                yield (
                    waiting,
                    Returned(Outputs(self._state.outputs(u[waiting]), self._state.output_names)),
                )
        elif self._workers:
            yield from self._in_parallel(self._workers, x, waiting, stop)
        else:
            while len(waiting) and not stop:
                rows, waiting = waiting[: self._size], waiting[self._size :]
                yield from self._unpacked(rows, *_make_calls(self._state.model, x[rows]))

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
        error, alone, died = None, False, False
        try:
            while running or ((len(waiting) or suspects) and not stop and not error):
                if died and not running:
                    workers.revive()
                    died = False
                room = (
                    0
                    if stop or error or died
                    else 1
                    if suspects or (alone and running)
                    else backlog
                )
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
                    other.cancel()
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


def _by_point(rows: np.ndarray, returned: Returned) -> Iterator[tuple[int, Returned]]:
    if len(rows) == 1 or not returned.outputs:
        return ((row, returned) for row in rows.tolist())
    values, *rest = returned.outputs
    return ((row, Returned(Outputs(values[i, None], *rest))) for i, row in enumerate(rows.tolist()))  # type: ignore[arg-type]
