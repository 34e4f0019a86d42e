"""The points and weights of a final importance sample, as a journal stores them beside the calls.

Training does not repeat bit for bit on another processor, so they could not be worked out again.
"""

import base64
import io
from typing import Any, NamedTuple

import numpy as np

from fastrare.runtime.journal.database import Journal


class WeightedBatch(NamedTuple):
    """Importance samples with their weights, before g has been called at them."""

    points: np.ndarray
    weights: np.ndarray  # the inputs' density over the proposal's
    stage: int  # batches with the same number add up to one estimate

    def store(self, journal: Journal, calls_before: int) -> None:
        fields = {
            "points": as_text(self.points),
            "weights": as_text(self.weights),
            "stage": self.stage,
        }
        journal.store(journal.run_key(f"batch {calls_before:020}"), fields)


def last_stage(journal: Journal) -> list[WeightedBatch]:
    """Empty if its points were picked from a larger pool, whose `others` a journal may describe."""
    stored = list(journal.facts_from(journal.run_key("batch ")))
    stored = [fields for fields in stored if fields["stage"] == stored[-1]["stage"]]
    if any(fields.get("others", [0])[0] for fields in stored):
        return []
    return [
        WeightedBatch(from_text(fields["points"]), from_text(fields["weights"]), fields["stage"])
        for fields in stored
    ]


def as_text(array: np.ndarray) -> str:
    np.save(file := io.BytesIO(), array)
    return base64.b64encode(file.getvalue()).decode()


def from_text(text: str) -> Any:
    return np.load(io.BytesIO(base64.b64decode(text)))
