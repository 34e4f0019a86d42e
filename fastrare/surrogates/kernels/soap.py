"""SOAP (Vyas and others, 2024): Adam in the eigenbases of a weight matrix's gradients.

A small network's units are strongly correlated, and this reaches errors that Adam does not.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrare.backends.compiling import fast
from fastrare.backends.native import product

F = np.float32
LARGEST_SIDE = 330  # a longer side is left in its own basis


class Soap(NamedTuple):
    """The optimiser's state for one weight matrix."""

    moments: np.ndarray  # (2, rows, columns), in the eigenbases
    left: np.ndarray  # (3, rows, rows): the mean of G Gᵀ, its eigenvectors, and their transpose
    right: np.ndarray  # the same of Gᵀ G


@fast
def _side(size: int) -> np.ndarray:
    size = size if 1 < size <= LARGEST_SIDE else 0
    side = np.zeros((3, size, size), F)
    for i in range(size):
        side[1, i, i] = side[2, i, i] = 1
    return side


@fast
def start(weights: np.ndarray) -> Soap:
    rows, columns = weights.shape
    return Soap(np.zeros((2, rows, columns), F), _side(rows), _side(columns))


@fast
def _turned(engine: int, state: Soap, matrix: np.ndarray, back: bool) -> np.ndarray:
    left, right = state.left[1 if back else 2], state.right[2 if back else 1]
    if len(left):
        matrix = product(engine, left, matrix)
    if len(right):
        matrix = product(engine, matrix, right)
    return matrix


@fast
def _gather(side: np.ndarray, squares: np.ndarray) -> None:
    mean, new = side[0].reshape(-1), squares.reshape(-1)
    for i in range(len(mean)):
        mean[i] = F(0.97) * mean[i] + new[i] + F(1e-25)


@fast
def _refresh(side: np.ndarray) -> None:
    if side.shape[1] and np.isfinite(side[0].sum()):
        vectors = np.linalg.eigh(side[0])[1]
        for i in range(len(vectors)):
            for j in range(len(vectors)):
                side[1, i, j] = side[2, j, i] = vectors[i, j]


@fast
def update(
    engine: int, state: Soap, weights: np.ndarray, slopes: np.ndarray, step: int, rate: float
) -> None:
    """The `step`-th update, from 1. A gradient that is not finite changes nothing."""
    if not np.isfinite(slopes.sum()):
        return
    if step % 2 or step < 20:
        if state.left.shape[1]:
            _gather(state.left, np.dot(slopes, slopes.T))
        if state.right.shape[1]:
            _gather(state.right, product(engine, slopes.T, slopes))
    period = 20 + max(state.left.shape[1], state.right.shape[1]) // 2
    if step == 1 or step == 12 or step % period == 0:
        momentum = _turned(engine, state, state.moments[0], True)
        _refresh(state.left)
        _refresh(state.right)
        turned, first = (
            _turned(engine, state, momentum, False).reshape(-1),
            state.moments[0].reshape(-1),
        )
        for i in range(len(first)):
            first[i] = turned[i]
    change = _turned(engine, state, slopes, False)
    root = math.sqrt(1 - 0.99**step)
    size, floor, most = F(rate * root / (1 - 0.93**step)), F(1e-8 * root), F(rate)
    flat, first, second = (
        change.reshape(-1),
        state.moments[0].reshape(-1),
        state.moments[1].reshape(-1),
    )
    for i in range(len(flat)):
        # The tiny terms keep idle moments out of the subnormal numbers, which are slow.
        first[i] = F(0.93) * first[i] + F(0.07) * flat[i] + F(1e-30)
        second[i] = F(0.99) * second[i] + F(0.01) * flat[i] * flat[i] + F(1e-30)
        # After a change of basis the two moments need not match, and their ratio can be vast.
        flat[i] = min(max(size * first[i] / (np.sqrt(second[i]) + floor), -most), most)
    flat, values = _turned(engine, state, change, True).reshape(-1), weights.reshape(-1)
    for i in range(len(values)):
        values[i] -= flat[i]
