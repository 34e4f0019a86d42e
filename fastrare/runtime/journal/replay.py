"""Hands a run the calls that its journal already holds."""

from collections import deque
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from functools import cached_property

import numpy as np

from fastrare.models.outputs import Outputs
from fastrare.runtime.journal.database import Journal, Stored

NEAR = 2e-5  # in standard deviations: how far apart two processors may draw the same point


class Following(Enum):
    """How closely a method must repeat the points of its earlier run for a replay to hold."""

    SAME_POINTS = auto()  # it takes differences, so only the very same point will do
    NEAR_POINTS = auto()  # a point that another processor rounded otherwise will do too
    EVERY_STEP = auto()  # and once it asks for a new point out of turn, it cannot get back


class Diverged(Exception):
    """The run has left the path of its stored calls, and would buy the like of them again."""


class Replay:
    """Looks up a journal's calls by their points.

    Each stored call serves once.
    """

    def __init__(
        self,
        journal: Journal,
        following: Following,
        calls: Iterable[Stored] | None = None,
        varied: Sequence[int] = (),
    ) -> None:
        """Of some `calls`, or of all. `varied` are the columns of constants that differ among them."""
        self._run, self.following, self._varied = journal.run, following, list(varied)
        self._waiting: dict[bytes, deque[tuple[Stored, int]]] = {}
        self.own: list[Stored] = []
        for stored in journal.calls() if calls is None else calls:
            for row, point in enumerate(self.keys(stored.normals, stored.inputs)):
                self._waiting.setdefault(point.tobytes(), deque()).append((stored, row))
            if stored.run == self._run:
                self.own.append(stored)
        # Calls of this run that gave values, and that it has yet to ask for.
        self.unasked = sum(len(stored.normals) for stored in self.own if stored.log is None)

    def keys(self, u: np.ndarray, x: np.ndarray) -> np.ndarray:
        """What `take` knows calls by. A constant goes by its bits, so that none is near another."""
        if not self._varied:
            return u
        return np.hstack([u, np.ascontiguousarray(x[:, self._varied]).view(np.uint32)])

    def take(self, point: np.ndarray) -> tuple[Outputs | None, str | None] | None:
        queue = self._waiting.get(point.tobytes())
        if queue is None and self.unasked and self.following is not Following.SAME_POINTS:
            queue = self._nearest(point)
        if not queue:
            return None
        stored, row = queue.popleft()
        self.unasked -= stored.run == self._run and stored.log is None
        outputs = stored.outputs and stored.outputs._replace(
            values=stored.outputs.values[row, None]
        )
        return outputs, stored.log

    @cached_property
    def _by_first_input(self) -> np.ndarray:
        points = np.array([np.frombuffer(key) for key in self._waiting])
        return np.asfortranarray(points[np.argsort(points[:, 0])])

    def _nearest(self, point: np.ndarray) -> deque[tuple[Stored, int]] | None:
        points = self._by_first_input
        low, high = np.searchsorted(points[:, 0], [point[0] - NEAR, point[0] + NEAR])
        distances = np.abs(points[low:high] - point).max(axis=1)
        for i in np.argsort(distances)[: np.count_nonzero(distances <= NEAR)]:
            if queue := self._waiting[points[low + i].tobytes()]:
                return queue
        return None
