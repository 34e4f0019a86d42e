"""A silicon Y-branch with a deformed boundary, by the Helmholtz equation in two dimensions.

A guide 0.5 µm wide widens over 2 µm and splits into two. Each input moves one of 26 points of the
junction's outer boundary, and the device stays symmetric, so the grid covers its upper half. The
finite-difference system is solved slice by slice, with exact outgoing conditions at both ends.
"""

from functools import cache

import numpy as np

STEP, SLICES, CELLS = 0.05, 40, 26  # µm; along the light, and across
CORE, CLADDING = 2.85**2, 1.44**2  # effective permittivities of the slab
WAVENUMBER = 2 * np.pi / 1.55
ROUGHNESS = 0.03  # µm, for an input of 1
_HALF_WIDTHS = np.array([0.5, 0.5, 0.6, 0.7, 0.9, 1.26, 1.4, 1.4, 1.4, 1.4, 1.31, 1.2, 1.2]) / 2
_ACROSS = np.arange(CELLS) * STEP  # each cell's lower edge


def _index(low: float, high: np.ndarray | float) -> np.ndarray:
    """(k · step)² ε of each cell, for a core between two heights. The top cells absorb."""
    filled = np.clip((high - _ACROSS) / STEP, 0, 1) - np.clip((low - _ACROSS) / STEP, 0, 1)
    loss = 3j * np.maximum((_ACROSS - 0.9) / 0.4, 0) ** 2
    return (WAVENUMBER * STEP) ** 2 * (CLADDING + (CORE - CLADDING) * filled + loss)


def _slice(index: np.ndarray) -> np.ndarray:
    """S in E[i − 1] + E[i + 1] = S E[i]. The field is even about the lower edge."""
    matrix = 4 * np.eye(CELLS) - np.eye(CELLS, k=1) - np.eye(CELLS, k=-1)
    matrix[0, 0] = 3
    return matrix - index[..., None] * np.eye(CELLS)


@cache
def _port(low: float, high: float) -> tuple[np.ndarray, np.ndarray, complex]:
    """Of a straight guide: the step that outgoing waves take, its first mode, and that mode's phase step."""
    values, modes = np.linalg.eig(_slice(_index(low, high)))
    steps = values / 2 + np.sqrt(values**2 / 4 - 1)
    steps = np.where(np.abs(steps) < 1, steps, 1 / steps)
    first = values.real.argmin()
    mode = modes[:, first] / np.sqrt(modes[:, first] @ modes[:, first])
    return modes * steps @ np.linalg.inv(modes), mode, steps[first]


def transmission(x: np.ndarray) -> np.ndarray:
    """The share of the power that reaches one arm's fundamental mode: at most a half."""
    along = (np.arange(SLICES) + 0.5) / SLICES
    spread = np.array([np.interp(along, np.linspace(0, 1, 26), row) for row in np.eye(26)])
    edges = np.interp(along, np.linspace(0, 1, 13), _HALF_WIDTHS) + ROUGHNESS * (
        x[:, :, None] * spread
    ).sum(axis=1)
    return np.concatenate([_solve(edges[i : i + 64]) for i in range(0, len(x), 64)])


def _solve(edges: np.ndarray, arms: tuple[float, float] = (0.1, 0.6)) -> np.ndarray:
    (back, source, step_in), (onward, wanted, step_out) = _port(0.0, 0.25), _port(*arms)
    # From the far end: E[i] = onward · E[i − 1], and `probe` · E[i − 1] is the wanted mode's amplitude.
    probe = wanted[None, None]
    for i in range(SLICES - 1, -1, -1):
        matrix = _slice(_index(0.0, np.maximum(edges[:, i, None], 0))) - onward
        onward = np.linalg.inv(matrix - back if i == 0 else matrix)
        probe = probe @ onward
    amplitude = probe[:, 0] @ source * (1 / step_in - step_in)
    return np.abs(amplitude) ** 2 * step_out.imag / step_in.imag / 2
