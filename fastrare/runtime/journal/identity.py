"""What tells one problem from another, for the journal.

Inputs and traced functions are known by their values at fixed points, so the record does not
depend on how a release represents them.
"""

import hashlib
import json
from collections.abc import Sequence
from types import CodeType
from typing import Any

import numpy as np

from fastrare.definition.limit_state import LimitState

_WORDS = {
    "names": "inputs",
    "values": "inputs' distributions",
    "traced": "function",
    "model": "model",
}


def identity(state: LimitState, varied: Sequence[str] = ()) -> dict[str, Any]:
    """`varied` names the constants that differ from call to call."""
    problem, index = state.problem, np.arange(state.dim)
    u = np.array([[0.0], [1.0], [2.0], [3.0]]) * np.sin(
        np.arange(4)[:, None] * 2.0 + index * 2.4 + 1
    )
    values, model = state.inputs.physical(u), state.model.fingerprint()
    values[:, [state.inputs.columns[name] for name in varied]] = 0
    if problem._labels:
        model = {"labels": problem._labels, "of": model}
    facts = {
        "names": state.inputs.names,
        "values": values.tolist(),
        "limits": problem._event.given(),
        "model": {"varied": sorted(varied), "of": model} if varied else model,
        "version": problem.version,
        "traced": state.outputs(u).tolist() if state.traced else None,
        "code": _digest(code) if (code := getattr(problem.g, "__code__", None)) else None,
    }
    return json.loads(json.dumps(facts))


def _digest(code: CodeType) -> str:
    constants = [
        _digest(c) if isinstance(c, CodeType) else c
        for c in code.co_consts
        if not isinstance(c, frozenset)
    ]
    return hashlib.sha256(repr((code.co_code, code.co_names, constants)).encode()).hexdigest()


def own_version(stored: dict[str, Any]) -> str:
    """What `version=` must be to vouch for the model of a journal that began with none."""
    return hashlib.sha256(json.dumps(stored).encode()).hexdigest()[:8]


def graph_digest(state: LimitState) -> str | None:
    """Tells a traced g in full, but may change with a release. Constants are cut short of rounding."""
    if not state.traced:
        return None
    graph = state.traced.graph
    ids = [graph.id(output) for output in state.traced.outputs]
    rows = [f"{row[1]:.12g}" if row[0] == "const" else row for row in graph.rows[: max(ids) + 1]]
    return hashlib.sha256(repr((rows, ids)).encode()).hexdigest()


def varied_in(facts: dict[str, Any]) -> list[str]:
    model = facts["model"]
    return model.get("varied", []) if isinstance(model, dict) else []


def difference(stored: dict[str, Any], now: dict[str, Any]) -> str | None:
    """What differs, in words."""
    if (before := varied_in(stored)) != varied_in(now):
        return f"inputs that are swept or solved for, which were {', '.join(before) or 'none'}"
    for key in ("names", "values", "limits", "model", "version", "traced"):
        a, b = stored[key], now[key]
        if key == "traced" and None in (a, b):
            continue
        if key == "version" and a is None and b == own_version(stored):
            continue
        if not (_close(np.array(a), np.array(b)) if key in ("values", "traced") else a == b):
            return _WORDS.get(key, key)
    return None


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape:
        return False
    spread = np.ptp(np.where(np.isfinite(a), a, 0), axis=0)
    return bool(np.isclose(a, b, rtol=1e-12, atol=1e-9 * spread, equal_nan=True).all())
