"""Runs a method in a thread that waits whenever it needs calls which have not been told yet."""

import copy
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any

import numpy as np

from fastrare.answers.base import Answer
from fastrare.answers.result import Result
from fastrare.api.request import Request
from fastrare.backends import blas
from fastrare.campaign.asked import Asked
from fastrare.runtime.calls import Returned
from fastrare.runtime.dispatch import Dispatcher


class _Abandoned(BaseException):
    """Unwinds the thread of a campaign that is no longer needed."""


@dataclass(frozen=True)
class _Line:
    """The two queues between a campaign and its method's thread."""

    out: SimpleQueue[Asked | Result | Answer | BaseException]
    go_on: SimpleQueue[bool]


class _Asking(Dispatcher):
    """A dispatcher that hands its points to the user, and waits for their outputs."""

    def __init__(self, line: _Line, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._line = line

    def _returning(
        self, u: np.ndarray, x: np.ndarray, waiting: np.ndarray, stop: list[int]
    ) -> Generator[tuple[np.ndarray, Returned], None, None]:
        if not len(waiting) or (journal := self.journal) is None:
            return
        asked = Asked(u[waiting], x[waiting], journal.run, journal.last_entry())
        asked.store(journal)
        with blas.as_the_user_set_it(), journal.released():
            self._line.out.put(asked)
            if not self._line.go_on.get():
                raise _Abandoned
        rows: dict[bytes, deque[int]] = defaultdict(deque)
        for row in waiting.tolist():
            rows[u[row].tobytes()].append(row)
        for told in list(journal.calls(asked.after)):
            yield (
                np.array([rows[p.tobytes()].popleft() for p in told.normals]),
                Returned(told.outputs, told.log),
            )

    def _record(self, u: np.ndarray, x: np.ndarray, returned: Returned) -> None:
        """`tell` has done so."""

    @property
    def notes(self) -> list[str]:
        """All calls come from the journal."""
        return []


class WaitingRun:
    """A run of `estimate`, or of a design question, that is suspended at each batch."""

    def __init__(self, run: Callable[[Request], Result | Answer], request: Request) -> None:
        self.asked: Asked | None = None
        self._line = line = _Line(SimpleQueue(), SimpleQueue())
        request = copy.copy(request)
        request.dispatching = partial(_Asking, line)

        def work() -> None:
            try:
                line.out.put(run(request))
            except BaseException as error:
                line.out.put(error)

        threading.Thread(target=work, name="fastrare campaign", daemon=True).start()

    def advance(self) -> Result | Answer | None:
        """Until it asks again, or ends. Whatever it asked last must have been told."""
        if self.asked:
            self.asked = None
            self._line.go_on.put(True)
        found = self._line.out.get()
        if isinstance(found, BaseException):
            raise found
        if not isinstance(found, Asked):
            return found
        self.asked = found
        return None

    def __del__(self) -> None:
        self._line.go_on.put(False)
