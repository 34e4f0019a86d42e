"""Makes sure that a journal's calls are those of this model: by its numbers, and by repeating some."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fastrare.definition.limit_state import LimitState
from fastrare.models.outputs import Outputs
from fastrare.models.parameters import Parameters, changed
from fastrare.runtime.calls import Caller
from fastrare.runtime.journal.database import Journal
from fastrare.runtime.journal.identity import own_version
from fastrare.runtime.workers import Workers

FAILING_REPEATS = 4  # beside one far point for each side of each input
LEAST_REPEATS, MOST_REPEATED = 8, 0.04  # in all, and as a share of the stored calls
TOLERANCE = 1e-4  # of an output's distance from its limit
NOISE_SAFETY = 5  # times the largest difference between two new calls at one point


@contextmanager
def same_model(journal: Journal, state: LimitState, workers: Workers | None) -> Iterator[None]:
    """Refuses the journal unless the model is the same. The run takes place inside."""
    before = _parameters(state)
    has_calls = _check_calls(journal, state, workers)
    settled = _unchanged(before, _parameters(state))
    stored = journal.fact("parameters") or {}
    if has_calls and not state.problem.version and (paths := changed(stored, settled)):
        advice = f' or, if g\'s values are the same, version="{own_version(journal.problem)}"'
        raise journal.refusal(f"there is a change in the model, in {paths[0]}", advice)
    if settled != stored:
        journal.store("parameters", settled)
    try:
        yield
    finally:
        if (at_end := _unchanged(settled, _parameters(state))) != settled:
            journal.store("parameters", at_end)


def _parameters(state: LimitState) -> Parameters:
    return {} if state.traced else state.model.parameters()  # a graph is compared in full


def _unchanged(before: Parameters, after: Parameters) -> Parameters:
    """What g itself changes, such as a count of its calls or a log, is no parameter."""
    state = set(changed(before, after))
    return {path: value for path, value in before.items() if path not in state}


def _check_calls(journal: Journal, state: LimitState, workers: Workers | None) -> bool:
    """False if there are none. A graph is tried on all of them, and anything else on a few."""
    calls = [(c.normals, c.inputs, c.outputs) for c in journal.calls() if c.outputs]
    if not calls:
        return False
    u, x, y = map(np.vstack, zip(*((u, x, outputs.values) for u, x, outputs in calls), strict=True))
    if state.layout not in (None, (y.shape[1], calls[0][2].names)):
        raise journal.refusal("there is a change in the outputs")
    if state.traced:
        wrong = np.flatnonzero(_differs(y, state.outputs(u), _allowed(state, y)))
        if len(wrong):
            state.verify(u[wrong[:LEAST_REPEATS]])
            raise journal.refusal("there is a change in the function")
        return True
    state.check(calls[0][2])
    if not state.model.can_be_called:
        return True
    defined = np.flatnonzero(~state.event.undefined(y))
    count = min(FAILING_REPEATS + 2 * state.dim, most_repeats(len(u)))
    fails = state.event.fails(y[defined])
    # With no failure, a model that has changed would show it first where the margin is least.
    margins = [np.abs(m) for k in state.event.limits for m in k.margins(y[defined, k.column])]
    closest = defined[fails] if fails.any() else np.unique(defined[np.argsort(margins)[:, :1]])
    failing = closest[spread_out(u[closest], FAILING_REPEATS)]
    others = np.setdiff1d(defined, failing)
    chosen = np.append(failing, others[spread_out(u[others], count - len(failing))])
    repeat(journal, state, x[chosen], y[chosen], workers)
    return True


def most_repeats(stored: int) -> int:
    """How many of this many stored calls may be repeated as a check."""
    return max(LEAST_REPEATS, int(MOST_REPEATED * stored))


def spread_out(u: np.ndarray, count: int) -> np.ndarray:
    """The indices of up to `count` points that together reach furthest on each side of each input."""
    reach = np.hstack([np.maximum(u, 0), np.maximum(-u, 0)]).astype(np.float32) ** 4
    rows = np.arange(len(u))
    if len(u) > count:  # only a point that is among the furthest on some side can add much
        rows = np.unique(np.argpartition(-reach, count, axis=0)[: -(-count // u.shape[1])])
    reach = reach[rows]
    chosen: list[int] = []
    covered = np.zeros(reach.shape[1], np.float32)
    for _ in range(min(count, len(rows))):
        gains = np.maximum(reach - covered, 0).sum(axis=1)
        gains[chosen] = -1
        chosen.append(int(gains.argmax()))
        covered = np.maximum(covered, reach[chosen[-1]])
    return rows[chosen]


def repeat(
    journal: Journal,
    state: LimitState,
    x: np.ndarray,
    y: np.ndarray,
    workers: Workers | None = None,
) -> None:
    """Refuses the journal unless g still gives `y` at the physical points `x`, to within its noise."""
    if not len(x):
        return
    now = _outputs(journal, state, x, y.shape[1], workers)
    allowed, repeats = _allowed(state, y), len(x)
    if _differs(y, now, allowed).any():
        again, repeats = _outputs(journal, state, x, y.shape[1], workers), 2 * len(x)
        with np.errstate(invalid="ignore"):
            noise = np.nan_to_num(np.abs(again - now), posinf=0.0).max(axis=0)
        wrong = _differs(y, np.where(np.isnan(now), again, now), allowed + NOISE_SAFETY * noise)
        if wrong.any():
            i = int(wrong.argmax())
            raise journal.refusal(
                f"there is a change in the model, as a stored call that gave {y[i, :8].tolist()} "
                f"gives {again[i, :8].tolist()} now, at {x[i, :8].tolist()}"
            )
    state.notes.append(
        f"{repeats} of the journal's calls were repeated as a check, outside the count."
    )


def _outputs(
    journal: Journal, state: LimitState, x: np.ndarray, width: int, workers: Workers | None
) -> np.ndarray:
    y = np.full((len(x), width), np.nan)
    for rows, returned in Caller(state.model, workers).returning(x, np.arange(len(x)), []):
        outputs: Outputs | None = returned.outputs
        if outputs:
            layout = outputs.values.shape[1], outputs.names
            if layout[0] != width or state.layout not in (None, layout):
                raise journal.refusal("there is a change in the outputs")
            state.check(outputs)
            y[rows] = outputs.values
    return y


def _allowed(state: LimitState, y: np.ndarray) -> np.ndarray:
    """Infinite for an output that has no limit, as it may be a time or a count of iterations."""
    allowed = np.full(y.shape, np.inf)
    for limit in state.event.limits if state.layout else ():
        values = np.nan_to_num(y[:, limit.column], posinf=0.0, neginf=0.0)
        distances = np.abs(limit.margins(values)).min(axis=0)
        allowed[:, limit.column] = TOLERANCE * (distances + np.median(distances))
    return allowed if state.layout else np.zeros(y.shape)


def _differs(stored: np.ndarray, now: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        same = (np.abs(now - stored) <= allowed) | (now == stored) | np.isinf(allowed)
    return ~(same | np.isnan(stored)).all(axis=1)
