"""Evaluates and trains one piecewise network, in float32 with a column for each point.

    output = trend − smooth maximum of the pieces − sum of the slabs

The trend, the free pieces and the slabs' coordinates are linear in the inputs and in one hidden
layer. Each half-axis of an input adds a piece of its own, and a square to the trend; those share a
part of their coefficients, so that what is learnt of one input serves all. A slab is a depth times
a smooth indicator of an interval.
"""

import math
from typing import Any

import numpy as np

from fastrare.backends.compiling import fast, fused

HIDDEN, SLABS = 24, 6
TILE = 64  # points in a training step
SHARPNESS = 6.0, 30.0  # of the maximum, as training begins and ends
HINGE = 30.0  # the sharpness of the loss for a forecast on the wrong side of a bound
SLOPE, START, SQUARE, BEND = range(4)  # the rows of the half-axes' coefficients
DEPTH, WIDTH, LOG_STEEPNESS = range(3)  # the rows of the slabs'

F: Any = np.float32
SMALL = F(0.03)  # a parameter beyond which its penalty grows only as a logarithm


@fused
def _exp(x: float) -> float:
    """For x ≤ 0, to four digits, in a form that lets a loop use vectors."""
    doublings = max(x, F(-60)) * F(1 / math.log(2))
    whole = np.floor(doublings)
    rest = doublings - whole
    series = F(1) + rest * (F(0.695502) + rest * (F(0.226270) + rest * F(0.078024)))
    return series * np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)).view(np.float32)


@fast
def _logistic(x: float) -> float:
    small = _exp(-abs(x))
    return (F(1) if x > 0 else small) / (F(1) + small)


@fast
def unpacked(flat: np.ndarray, inputs: int, pieces: int) -> tuple[np.ndarray, ...]:
    """Views of the hidden layer, the output layer (trend, pieces, slabs), the half-axes' own and
    shared coefficients, and the slabs."""
    rows, columns = 1 + pieces + SLABS, inputs + 1 + HIDDEN
    a = HIDDEN * (inputs + 1)
    b = a + rows * columns
    c = b + 6 * inputs
    return (
        flat[:a].reshape(HIDDEN, inputs + 1),
        flat[a:b].reshape(rows, columns),
        flat[b:c].reshape(3, 2 * inputs),
        flat[c : c + 8].reshape(4, 2),
        flat[c + 8 :].reshape(3, SLABS),
    )


def parameter_count(inputs: int, pieces: int) -> int:
    layers = HIDDEN * (inputs + 1) + (1 + pieces + SLABS) * (inputs + 1 + HIDDEN)
    return layers + 6 * inputs + 8 + 3 * SLABS


@fast
def _workspace(inputs: int, pieces: int) -> tuple[np.ndarray, ...]:
    """The inputs with a 1 and the hidden units; those units' slopes; the output layer; each piece's
    share in the maximum; and rows for the output, the largest piece and the sum of the shares."""
    return (
        np.ones((inputs + 1 + HIDDEN, TILE), F),
        np.empty((HIDDEN, TILE), F),
        np.empty((1 + pieces + SLABS, TILE), F),
        np.empty((pieces + 2 * inputs, TILE), F),
        np.empty((3, TILE), F),
    )


@fast
def _forward(parts: tuple[np.ndarray, ...], work: tuple[np.ndarray, ...], sharpness: float) -> None:
    hidden, outer, own, shared, slabs = parts
    units, slopes, linear, shares, rows = work
    inputs, pieces, tile = hidden.shape[1] - 1, len(outer) - 1 - SLABS, units.shape[1]
    output, top, total = rows[0], rows[1], rows[2]
    np.dot(hidden, units[: inputs + 1], slopes)
    for j in range(HIDDEN):
        unit, slope = units[inputs + 1 + j], slopes[j]
        for n in range(tile):
            root = np.sqrt(slope[n] * slope[n] + F(0.5))
            unit[n] = slope[n] + root
            slope[n] = unit[n] / root
    np.dot(outer, units, linear)
    for n in range(tile):
        output[n], top[n], total[n] = linear[0, n], F(-1e30), F(0)
    for j in range(pieces):
        for n in range(tile):
            shares[j, n] = linear[1 + j, n]
    for j in range(2 * inputs):
        side, x, piece = j % 2, units[j // 2], shares[pieces + j]
        sign, bend = F(1 - 2 * side), F(0.1) * shared[BEND, side]
        rise, start = own[SLOPE, j] + shared[SLOPE, side], own[START, j] + shared[START, side]
        square = F(0.05) * (own[SQUARE, j] + shared[SQUARE, side])
        for n in range(tile):
            beyond = max(sign * x[n], F(0))
            piece[n] = start + rise * sign * x[n] + bend * beyond * beyond
            output[n] += square * beyond * beyond
    for piece in shares:
        for n in range(tile):
            top[n] = piece[n] if piece[n] > top[n] else top[n]
    for piece in shares:
        for n in range(tile):
            piece[n] = _exp(sharpness * (piece[n] - top[n]))
            total[n] += piece[n]
    for n in range(tile):
        output[n] -= top[n] + np.log(total[n]) / sharpness
    for j in range(SLABS):
        along, steepness = linear[1 + pieces + j], np.exp(slabs[LOG_STEEPNESS, j])
        depth, width = slabs[DEPTH, j], slabs[WIDTH, j]
        for n in range(tile):
            inside = _logistic(steepness * along[n]) * _logistic(steepness * (width - along[n]))
            output[n] -= depth * inside


@fast
def _backward(
    parts: tuple[np.ndarray, ...],
    work: tuple[np.ndarray, ...],
    pull: np.ndarray,
    gradient: tuple[np.ndarray, ...],
) -> None:
    """`pull` is the loss's derivative by each output. It overwrites the workspace."""
    hidden, outer, _, _, slabs = parts
    units, slopes, linear, shares, rows = work
    by_hidden, by_outer, by_own, by_shared, by_slabs = gradient
    inputs, pieces, tile = hidden.shape[1] - 1, len(outer) - 1 - SLABS, units.shape[1]
    by_share = rows[2]
    for n in range(tile):
        linear[0, n], by_share[n] = pull[n], -pull[n] / by_share[n]
    for j in range(pieces):
        for n in range(tile):
            linear[1 + j, n] = by_share[n] * shares[j, n]
    by_shared[:] = 0
    for j in range(2 * inputs):
        side, x, share = j % 2, units[j // 2], shares[pieces + j]
        sign, rise, start, square, bend = F(1 - 2 * side), F(0), F(0), F(0), F(0)
        for n in range(tile):
            beyond, by_piece = max(sign * x[n], F(0)), by_share[n] * share[n]
            rise += by_piece * sign * x[n]
            start += by_piece
            square += pull[n] * beyond * beyond
            bend += by_piece * beyond * beyond
        by_own[SLOPE, j], by_own[START, j], by_own[SQUARE, j] = rise, start, F(0.05) * square
        for row in range(3):
            by_shared[row, side] += by_own[row, j]
        by_shared[BEND, side] += F(0.1) * bend
    for j in range(SLABS):
        along, steepness = linear[1 + pieces + j], np.exp(slabs[LOG_STEEPNESS, j])
        depth, width = slabs[DEPTH, j], slabs[WIDTH, j]
        by_depth = by_width = by_steepness = F(0)
        for n in range(tile):
            a, b = steepness * along[n], steepness * (width - along[n])
            entered, not_left = _logistic(a), _logistic(b)
            inside = -pull[n] * entered * not_left
            by_a, by_b = depth * inside * (F(1) - entered), depth * inside * (F(1) - not_left)
            by_depth += inside
            by_width += by_b * steepness
            by_steepness += by_a * a + by_b * b
            along[n] = (by_a - by_b) * steepness
        by_slabs[DEPTH, j], by_slabs[WIDTH, j] = by_depth, by_width
        by_slabs[LOG_STEEPNESS, j] = by_steepness
    np.dot(linear, units.T, by_outer)
    by_units = np.dot(np.ascontiguousarray(outer[:, inputs + 1 :]).T, linear)
    for j in range(HIDDEN):
        for n in range(tile):
            by_units[j, n] *= slopes[j, n]
    np.dot(by_units, units[: inputs + 1].T, by_hidden)


@fast
def evaluate(networks: np.ndarray, pieces: int, x: np.ndarray) -> np.ndarray:
    """Each network's outputs at the rows of `x`."""
    inputs = x.shape[1]
    work, found = _workspace(inputs, pieces), np.empty((len(networks), len(x)), F)
    for first in range(0, len(x), TILE):
        count = min(TILE, len(x) - first)
        for n in range(count):
            for i in range(inputs):
                work[0][i, n] = x[first + n, i]
        for network in range(len(networks)):
            _forward(unpacked(networks[network], inputs, pieces), work, F(SHARPNESS[1]))
            for n in range(count):
                found[network, first + n] = work[4][0, n]
    return found


@fast
def loads(flat: np.ndarray, pieces: int, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each piece, the sum of the `weights` of the points at which it is the largest."""
    inputs = x.shape[1]
    work, found = _workspace(inputs, pieces), np.zeros(pieces + 2 * inputs)
    for first in range(0, len(x), TILE):
        count = min(TILE, len(x) - first)
        for n in range(count):
            for i in range(inputs):
                work[0][i, n] = x[first + n, i]
        _forward(unpacked(flat, inputs, pieces), work, F(SHARPNESS[1]))
        for j in range(len(found)):
            for n in range(count):
                found[j] += weights[first + n] * work[3][j, n] / work[4][2, n]
    return found


@fast
def train(
    flat: np.ndarray,
    pieces: int,
    x: np.ndarray,
    goals: np.ndarray,
    picks: np.ndarray,
    penalty: np.ndarray,
    rate: float,
) -> None:
    """By Adam, in place, with a step for each row of `picks`.

    A row of `goals` has a target and the weight of its absolute error, and then the two ends of an
    interval and the weight of lying outside it. `penalty` is each parameter's weight in a
    lasso that spares large ones.
    """
    inputs, steps, tile = x.shape[1], len(picks), picks.shape[1]
    work, pull = _workspace(inputs, pieces), np.empty(tile, F)
    slopes, mean, square = np.zeros_like(flat), np.zeros_like(flat), np.zeros_like(flat)
    parts, gradient = unpacked(flat, inputs, pieces), unpacked(slopes, inputs, pieces)
    goal, output = np.empty((5, tile), F), work[4][0]
    for step in range(steps):
        for n in range(tile):
            row = picks[step, n]
            for i in range(inputs):
                work[0][i, n] = x[row, i]
            for i in range(5):
                goal[i, n] = goals[row, i]
        done = step / steps
        _forward(parts, work, F(SHARPNESS[0] + (SHARPNESS[1] - SHARPNESS[0]) * min(2 * done, 1)))
        for n in range(tile):
            error = output[n] - goal[0, n]
            outside = _logistic(F(HINGE) * (output[n] - goal[3, n]))
            outside -= _logistic(F(HINGE) * (goal[2, n] - output[n]))
            absolute = error / np.sqrt(error * error + F(1e-4))
            pull[n] = (goal[1, n] * absolute + goal[4, n] * outside) * F(1 / TILE)
        _backward(parts, work, pull, gradient)
        size = F(rate * min(1 - done, (step + 1) / 20) ** 1.5 * math.sqrt(1 - 0.99 ** (step + 1)))
        for i in range(len(flat)):
            weight = abs(flat[i])
            slope = slopes[i] + penalty[i] * flat[i] / (
                (weight + F(1e-3)) * (F(1) + weight / SMALL)
            )
            mean[i] += F(0.1) * (slope + F(1e-20) - mean[i])
            square[i] += F(0.01) * (slope * slope + F(1e-14) - square[i])
            flat[i] -= size * mean[i] / np.sqrt(square[i])
