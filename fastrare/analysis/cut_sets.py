"""Which sets of outputs fail together in the failing samples."""

from collections import defaultdict

import numpy as np

from fastrare.analysis.run_record import RunRecord
from fastrare.base import intervals
from fastrare.results.modes import CutSet

MOST_LISTED = 200
Cut = tuple[int, ...]


def _held(record: RunRecord) -> list[list[Cut]]:
    """The minimal cut sets that hold in each sample."""
    passed = np.column_stack(record.event.passed(record.outputs))
    patterns, which = np.unique(passed, axis=0, return_inverse=True)
    cuts = [
        record.event.gate.cut_sets(MOST_LISTED, set(np.flatnonzero(pattern).tolist()))
        for pattern in patterns
    ]
    return [cuts[k] for k in which.ravel()]


def first_cut_sets(record: RunRecord) -> np.ndarray:
    """For each sample, a number that stands for the first cut set that holds in it."""
    numbers: dict[Cut, int] = {}
    return np.array([numbers.setdefault(min(c, default=()), len(numbers)) for c in _held(record)])


def find_cut_sets(record: RunRecord) -> list[CutSet]:
    """The largest first. A sample counts for each cut set that holds in it (Fussell and Vesely)."""
    event, failures = record.event, record.failures
    if len(event.limits) == 1 or np.isnan(record.outputs).all():
        return []
    rows: dict[Cut, list[int]] = defaultdict(list)
    for row, cuts in enumerate(_held(record)):
        for cut in cuts:
            rows[cut].append(row)
    if len(every := event.gate.cut_sets(MOST_LISTED)) <= MOST_LISTED:
        rows = {cut: rows[cut] for cut in every}
    found = []
    for cut in sorted(rows, key=lambda cut: -failures.weights[rows[cut]].sum())[:MOST_LISTED]:
        share, size = failures.share(np.isin(np.arange(len(failures.weights)), rows[cut]))
        outputs = [event.label(k, record.output_labels) for k in cut]
        found.append(
            CutSet(outputs=outputs, share=share, share_interval=intervals.share(share, size))
        )
    return found
