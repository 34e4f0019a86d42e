"""What tells one problem from another, for the journal.

Inputs and traced functions are known by their values at fixed points, so the record does not
depend on how a release represents them.
"""

import hashlib
import json
from types import CodeType
from typing import Any

import numpy as np

from fastrare.limit_state import LimitState
from fastrare.models.function import formula_texts
from fastrare.models.simulator import Simulator

_WORDS = {
    "names": "inputs",
    "values": "inputs' distributions",
    "traced": "function",
    "model": "model",
}


def identity(state: LimitState) -> dict[str, Any]:
    problem, index = state.problem, np.arange(state.dim)
    u = np.array([[0.0], [1.0], [2.0], [3.0]]) * np.sin(
        np.arange(4)[:, None] * 2.0 + index * 2.4 + 1
    )
    model: Any = None
    if isinstance(state.model.g, Simulator):
        model = state.model.g._identity()
    elif texts := formula_texts(problem.g):
        model = ["".join(text.split()) for text in texts]
    facts = {
        "names": state.inputs.names,
        "values": state.inputs.physical(u).tolist(),
        "limits": problem._event.given(),
        "model": model,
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


def difference(stored: dict[str, Any], now: dict[str, Any]) -> str | None:
    """What differs, in words."""
    for key in ("names", "values", "limits", "model", "version", "traced"):
        a, b = stored[key], now[key]
        if key == "traced" and None in (a, b):
            continue
        if not (_close(np.array(a), np.array(b)) if key in ("values", "traced") else a == b):
            return _WORDS.get(key, key)
    return None


def _close(a: np.ndarray, b: np.ndarray) -> bool:
    if a.shape != b.shape:
        return False
    spread = np.ptp(np.where(np.isfinite(a), a, 0), axis=0)
    return bool(np.isclose(a, b, rtol=1e-12, atol=1e-9 * spread, equal_nan=True).all())
