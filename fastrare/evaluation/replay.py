"""Hands a run the calls that its journal already holds."""

from collections import deque

import numpy as np

from fastrare.evaluation.journal import Journal, Stored
from fastrare.models.outputs import Outputs


class Replay:
    """Each stored call serves once, at the very same point."""

    def __init__(self, journal: Journal) -> None:
        self._run = journal.run
        self._waiting: dict[bytes, deque[tuple[Stored, int]]] = {}
        self._own = 0
        for stored in journal.calls():
            for row, point in enumerate(stored.normals):
                self._waiting.setdefault(point.tobytes(), deque()).append((stored, row))
            self._own += len(stored.normals) * (stored.run == self._run)

    def take(self, point: np.ndarray) -> tuple[Outputs | None, str | None] | None:
        if not (queue := self._waiting.get(point.tobytes())):
            return None
        stored, row = queue.popleft()
        self._own -= stored.run == self._run
        return stored.outputs and stored.outputs._replace(
            values=stored.outputs.values[row, None]
        ), stored.log

    def orphans(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The points and outputs of this run's calls that it has not asked for, the first time only."""
        if self._own <= 0:
            return None
        self._own = 0
        left = [
            (stored.normals[row], stored.outputs.values[row])
            for queue in self._waiting.values()
            for stored, row in queue
            if stored.run == self._run and stored.outputs and stored.log is None
        ]
        return (np.array([u for u, _ in left]), np.array([y for _, y in left])) if left else None
