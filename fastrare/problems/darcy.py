"""Darcy flow, −∇·(a ∇u) = 1 on the unit square with u = 0 on its edge, by finite differences.

ln a is a sum of four cosine modes, each weighted by an input. The grid has 24 × 24 inner points.
"""

import numpy as np

__all__ = ["log_permeability", "peak_pressure", "pressure"]

SIDE = 24
_WAVES = (1, 0), (0, 1), (1, 1), (2, 0)
_NODES = np.arange(1, SIDE + 1) / (SIDE + 1)
_FACES = (np.arange(SIDE + 1) + 0.5) / (SIDE + 1)


def _field(x: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    def wave(k: int, at: np.ndarray) -> np.ndarray:
        return np.sqrt(2 if k else 1) * np.cos(np.pi * k * at)

    modes = [
        3 / (np.pi**2 * (i * i + j * j) + 9) * np.outer(wave(i, first), wave(j, second))
        for i, j in _WAVES
    ]
    return np.tensordot(x, modes, 1)


def log_permeability(x: np.ndarray) -> np.ndarray:
    """ln a at the inner points, as (n, 24, 24)."""
    return _field(x, _NODES, _NODES)


def pressure(x: np.ndarray) -> np.ndarray:
    """u at the inner points, as (n, 576)."""
    from scipy.linalg import solveh_banded

    found = np.empty((len(x), SIDE * SIDE))
    load, band = np.full(SIDE * SIDE, (SIDE + 1.0) ** -2), np.zeros((SIDE + 1, SIDE, SIDE))
    for start in range(0, len(x), 256):
        some = x[start : start + 256]
        faces = np.exp(_field(some, _FACES, _NODES)), np.exp(_field(some, _NODES, _FACES))
        for i, (down, across) in enumerate(zip(*faces, strict=True), start):
            band[0] = down[:-1] + down[1:] + across[:, :-1] + across[:, 1:]
            band[1, :, :-1], band[SIDE, :-1] = -across[:, 1:-1], -down[1:-1]
            found[i] = solveh_banded(
                band.reshape(SIDE + 1, -1), load, lower=True, check_finite=False
            )
    return found


def peak_pressure(x: np.ndarray) -> np.ndarray:
    return pressure(x).max(axis=1)
