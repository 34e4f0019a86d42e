"""Works out a result's modes and tails, when they are first asked for."""

from collections.abc import Callable

import numpy as np

from fastrare.findings import Findings
from fastrare.limit_state import LimitState
from fastrare.sampling.estimates import Estimate


def examine(
    state: LimitState, found: Estimate, outputs_at: Callable[[np.ndarray], np.ndarray]
) -> Findings:
    if not found.failures or not len(found.failures.points):
        return Findings([], [], [])
    from fastrare.reports.modes import find_modes
    from fastrare.reports.tails import find_tails

    y = outputs_at(found.failures.points)
    modes, labels = find_modes(state, found.failures, y)
    return Findings(modes, find_tails(state, found, found.failures, y), labels)
