"""The points and weights of a final estimate, as a journal stores them beside the calls.

Training does not repeat bit for bit on another processor, so they could not be worked out again.
"""

import base64
import io
import math
from typing import Any, NamedTuple

import numpy as np

from fastrare.runtime.journal import Journal


class WeightedBatch(NamedTuple):
    """Points that were picked for a call from a larger pool. importance/two_phase.py has the estimate."""

    points: np.ndarray
    weights: np.ndarray  # the inputs' density over the proposal's
    odds: np.ndarray  # of being picked
    guesses: np.ndarray  # of whether each fails
    others: tuple[Any, ...]  # the fields of the `WeightSums` of the pool's other points
    moment: np.ndarray  # the sum of those points, each times its weight and its guess
    unseen: float  # the variance to allow for a wrong guess, while none is seen
    stage: int  # batches with the same number add up to one estimate
    warnings: tuple[Any, ...] = ()  # the code and message of each that was known beforehand

    @classmethod
    def plain(cls, points: np.ndarray, log_weights: np.ndarray, stage: int) -> "WeightedBatch":
        """Of importance sampling, which calls every point and guesses nothing."""
        n, nothing = len(points), (0, -math.inf, (0.0, 0.0, 0.0, 0.0), (), 0)
        weights = np.exp(np.minimum(log_weights, 100))
        return cls(points, weights, np.ones(n), np.zeros(n), nothing, 0 * points[0], 0.0, stage)

    def store(self, journal: Journal, calls_before: int) -> None:
        fields = {
            k: as_text(v) if isinstance(v, np.ndarray) else v for k, v in self._asdict().items()
        }
        journal.store(journal.run_key(f"batch {calls_before:020}"), fields)


def last_stage(journal: Journal) -> list[WeightedBatch]:
    batches = [
        WeightedBatch(**{k: from_text(v) if isinstance(v, str) else v for k, v in fields.items()})
        for fields in journal.facts_from(journal.run_key("batch "))
    ]
    return [batch for batch in batches if batch.stage == batches[-1].stage]


def as_text(array: np.ndarray) -> str:
    np.save(file := io.BytesIO(), array)
    return base64.b64encode(file.getvalue()).decode()


def from_text(text: str) -> Any:
    return np.load(io.BytesIO(base64.b64decode(text)))
