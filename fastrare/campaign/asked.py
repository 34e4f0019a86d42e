"""The batch that a campaign is waiting for, as its journal holds it."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fastrare.runtime.journal.batches import as_text, from_text
from fastrare.runtime.journal.database import Journal

_KEY = "asked"


@dataclass(frozen=True, eq=False)
class Asked:
    """The points of one batch, as normals and in physical units."""

    normals: np.ndarray
    inputs: np.ndarray  # with the constants
    run: int
    after: int  # the journal's last entry when it was asked

    def store(self, journal: Journal) -> None:
        arrays = {"normals": as_text(self.normals), "inputs": as_text(self.inputs)}
        journal.store(_KEY, vars(self) | arrays)

    @classmethod
    def stored(cls, journal: Journal) -> "Asked | None":
        if not (fact := journal.fact(_KEY)):
            return None
        return cls(
            from_text(fact["normals"]), from_text(fact["inputs"]), fact["run"], fact["after"]
        )

    def untold(self, journal: Journal) -> np.ndarray:
        """The rows whose outputs are still missing."""
        told = Counter(u.tobytes() for calls in journal.calls(self.after) for u in calls.normals)
        rows = []
        for row, point in enumerate(self.normals):
            told[point.tobytes()] -= 1
            if told[point.tobytes()] < 0:
                rows.append(row)
        return np.array(rows, int)
