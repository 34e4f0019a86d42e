"""Remembers the outputs at failing points, so that a report needs no further call."""

import numpy as np

from fastrare.definition.limit_state import LimitState

MOST_VALUES = 2**25


class FailingOutputs:
    """g's outputs at the failing points of a run.

    A traced g needs no memory: its graph gives them again.
    """

    def __init__(self, state: LimitState) -> None:
        self._state, self._values = state, 0
        self._keys: list[np.ndarray] = []
        self._outputs: list[np.ndarray] = []

    def _key(self, u: np.ndarray) -> np.ndarray:
        """A hash of each row's bits."""
        odd = np.arange(1, 2 * u.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        return np.ascontiguousarray(u, float).view(np.uint64) @ odd

    def remember(self, u: np.ndarray, y: np.ndarray) -> None:
        if not self._state.traced and self._values < MOST_VALUES:
            failing = self._state.event.fails(y) | self._state.event.undefined(y)
            if failing.any():
                self._keys.append(self._key(u[failing]))
                self._outputs.append(y[failing])
                self._values += self._outputs[-1].size + len(self._keys[-1])

    def at(self, u: np.ndarray) -> np.ndarray:
        """NaN where they are not known."""
        if self._state.traced:
            return self._state.outputs(u)
        found = np.full((len(u), len(self._state.output_labels)), np.nan)
        if self._keys:
            keys, wanted = np.concatenate(self._keys), self._key(u)
            order = np.argsort(keys)
            rows = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
            known = keys[rows] == wanted
            found[known] = np.concatenate(self._outputs)[rows[known]]
        return found
