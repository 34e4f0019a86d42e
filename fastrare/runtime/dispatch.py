"""Gets a batch of calls made: from the journal where it has them, and else by the workers."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from typing import Any, Literal

import numpy as np

from fastrare.base.errors import ModelError
from fastrare.definition.limit_state import LimitState
from fastrare.models.outputs import Outputs, stack_points
from fastrare.runtime.calls import Caller, Returned
from fastrare.runtime.journal.database import Journal
from fastrare.runtime.journal.replay import Diverged, Following, Replay
from fastrare.runtime.workers import Workers

OnFailure = Literal["error", "bounds", "fail"]
KEPT_FAILED_CALLS = 20
RETRIED = "Calls that crashed were tried again {:,} times, outside the count."
LEAST_TRIES, MOST_TRIES = 2, 5  # of a call that crashes; the second once a retry has ever helped


class Dispatcher:
    """Turns normal points into outputs: it replays what the journal has, and records the rest.

    Under "error" the first failed call ends the run, and a journal's failed calls are tried again.
    Under "fail" a call that crashes is tried again before it counts.
    """

    def __init__(
        self,
        state: LimitState,
        on_failure: OnFailure,
        journal: Journal | None = None,
        workers: Workers | None = None,
        replay: Replay | None = None,
    ) -> None:
        self._state, self.journal, self._workers = state, journal, workers
        self._tolerant = on_failure != "error"
        self._tries = LEAST_TRIES if on_failure == "fail" and state.model.can_be_called else 1
        self.replay = replay or (journal and Replay(journal, Following.NEAR_POINTS))
        self._caller = Caller(state.model, workers)
        self.reused = self.retried = 0
        self.failed_calls: list[dict[str, Any]] = []
        self.on_progress: Callable[[int], None] = lambda waiting: None

    @property
    def notes(self) -> list[str]:
        return [f"{self.reused:,} of the calls came from the journal."] if self.reused else []

    @property
    def slots(self) -> int:
        return self._workers.slots if self._workers else 1

    def __call__(
        self, u: np.ndarray, tolerant: bool = False, x: np.ndarray | None = None
    ) -> np.ndarray:
        """`tolerant` holds for these points only. A black box may be given their physical values,
        `x`, whose constants need not be the problem's own."""
        state, tolerant = self._state, tolerant or self._tolerant
        if not (self.journal or self._workers or state.is_by_point):
            return state.outputs(u, x)
        u = np.ascontiguousarray(u, float)
        x = np.ascontiguousarray(state.inputs.physical(u) if x is None else x)
        found: dict[int, Returned] = self._from_journal(u, x, tolerant)
        waiting = np.array([i for i in range(len(u)) if i not in found], int)
        found |= self._made(u, x, waiting, tolerant)
        for tries in range(1, MOST_TRIES):
            crashed = np.array([i for i in waiting.tolist() if not found[i].outputs], int)
            if tries >= self._tries or not len(crashed):
                break
            found |= self._made(u, x, crashed, tolerant)
            self.retried += len(crashed)
            if any(found[i].outputs for i in crashed.tolist()):
                self._tries = MOST_TRIES
        return self._assembled(u, x, [found[i] for i in range(len(u))])

    def _made(
        self, u: np.ndarray, x: np.ndarray, waiting: np.ndarray, tolerant: bool
    ) -> dict[int, Returned]:
        found: dict[int, Returned] = {}
        failed: list[int] = []
        with closing(self._returning(u, x, waiting, failed)) as returning:
            for rows, returned in returning:
                if returned.outputs:
                    self._state.check(returned.outputs)
                self._record(u[rows], x[rows], returned)
                found.update(_by_point(rows, returned))
                if not tolerant and returned.log and self._undefined(returned):
                    failed.append(rows[0])
                self.on_progress(len(waiting) - len(found))
        if failed:
            raise self._error(x[min(failed)], found[min(failed)].log)
        return found

    def _returning(
        self, u: np.ndarray, x: np.ndarray, waiting: np.ndarray, stop: list[int]
    ) -> Generator[tuple[np.ndarray, Returned], None, None]:
        if not self._state.traced:
            yield from self._caller.returning(x, waiting, stop)
        elif len(waiting):
            yield (
                waiting,
                Returned(Outputs(self._state.outputs(u[waiting]), self._state.output_names)),
            )

    def _record(self, u: np.ndarray, x: np.ndarray, returned: Returned) -> None:
        if self.journal:
            self.journal.record(u, x, *returned)

    def _undefined(self, returned: Returned) -> bool:
        return not returned.outputs or bool(
            self._state.event.undefined(returned.outputs.values).any()
        )

    def _from_journal(self, u: np.ndarray, x: np.ndarray, tolerant: bool) -> dict[int, Returned]:
        found: dict[int, Returned] = {}
        if not self.replay:
            return found
        new_points = False
        for i, point in enumerate(self.replay.keys(u, x)):
            tries = 0
            while stored := self.replay.take(point):
                tries, returned = tries + 1, Returned(*stored)
                if returned.outputs:
                    self._state.check(returned.outputs)
                if returned.outputs or self._tries == 1:
                    if tolerant or not self._undefined(returned):
                        found[i] = returned
                        break
                elif tries >= LEAST_TRIES:  # unless a later try gave a value
                    found[i] = returned
            new_points |= not tries
        if new_points and self.replay.following is Following.EVERY_STEP and self.replay.unasked:
            raise Diverged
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

    def _error(self, x: np.ndarray, log: str | None) -> ModelError:
        reason, *lines = (log or "").splitlines()
        return ModelError(
            f"The call at {self._state.inputs.describe_values(x)} failed. {reason} A failed call is neither "
            'safe nor a failure: mend the model, or pass on_failure="bounds" to get bounds, or '
            '"fail" if it shows that the part fails.'
            + "".join(f"\n  {line}" for line in lines[-15:])
        )


def _by_point(rows: np.ndarray, returned: Returned) -> Iterator[tuple[int, Returned]]:
    if len(rows) == 1 or not returned.outputs:
        return ((row, returned) for row in rows.tolist())
    values, *rest = returned.outputs
    return ((row, Returned(Outputs(values[i, None], *rest))) for i, row in enumerate(rows.tolist()))  # type: ignore[arg-type]
