"""How a design question takes up its journal.

The same question with the same budget is replayed call by call. Otherwise, or once the replay has
left its path, a new attempt begins: every stored call teaches the surrogate, and those that were
made for this question count against the budget.
"""

import numpy as np

from fastrare.runtime.journal.database import Journal, Stored
from fastrare.runtime.journal.replay import Following, Replay

FRESH_SHARE, MOST_FRESH = 0.25, 200  # the calls that a new attempt gets though the budget is spent


class Attempt:
    """One pass through a design question, with the stored calls that it may replay or learn from."""

    def __init__(
        self,
        journal: Journal | None,
        budget: int,
        following: Following,
        varied: list[int],
        afresh: bool = False,
    ) -> None:
        """`varied` are the columns of the constants that the question varies."""
        self.journal, self._varied = journal, varied
        self.replay: Replay | None = None
        self.earlier_count = self.paid = 0
        self._earlier: list[Stored] = []
        if journal:
            stored = list(journal.calls())
            if afresh or not journal.progress or journal.progress["budget"] != budget:
                journal.save_progress({"budget": budget, "earlier": len(stored)})
            self.earlier_count = journal.progress["earlier"]
            self._earlier = stored[: self.earlier_count]
            self.replay = Replay(journal, following, stored[self.earlier_count :], varied)
            own = (
                calls for calls in self._earlier if calls.run == journal.run and calls.log is None
            )
            self.paid = sum(len(calls.normals) for calls in own)
        self.end = max(budget, self.paid + min(int(FRESH_SHARE * budget), MOST_FRESH))

    def earlier_calls(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Those that gave values: their points, with the varied constants, and their outputs."""
        found = [
            (np.hstack([calls.normals, calls.inputs[:, self._varied]]), calls.outputs.values)
            for calls in self._earlier
            if calls.outputs and calls.log is None
        ]
        if not found:
            return None
        points, outputs = zip(*found, strict=True)
        return np.vstack(points), np.vstack(outputs)
