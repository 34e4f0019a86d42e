"""RealNVP couplings in float32, on points held as two halves of shape (size + 1, n).

The last row of each half, and of each hidden layer, is ones, so that the matrix products add the
biases. Layer k moves half k % 2, by a scale network and a shift network of the other half.
`weights[k, network]` holds that network's matrices in order. `engine` is a backend's `dense_call`.
"""

import math

import numpy as np

from fastrare.backends.compiling import fast
from fastrare.backends.native import dense

HIDDEN_LAYERS = 3
LEAK = np.float32(0.2)
REACH = np.float32(4)  # a log-scale is raw / √(1 + (raw / REACH)²)


@fast
def _matrix(flat: np.ndarray, layer: int, inputs: int, width: int, outputs: int) -> np.ndarray:
    start = 0 if layer == 0 else width * inputs + (layer - 1) * width * (width + 1)
    rows, columns = outputs if layer == HIDDEN_LAYERS else width, width + 1 if layer else inputs
    return flat[start : start + rows * columns].reshape(rows, columns)


@fast
def _network(
    engine: int, flat: np.ndarray, kept: np.ndarray, hidden: np.ndarray, to: np.ndarray
) -> None:
    width, below = hidden.shape[1] - 1, kept
    for layer in range(HIDDEN_LAYERS):
        matrix = _matrix(flat, layer, len(kept), width, len(to))
        dense(engine, matrix, below, hidden[layer, :width], LEAK, None)
        below = hidden[layer]
    dense(engine, _matrix(flat, HIDDEN_LAYERS, len(kept), width, len(to)), below, to, 1.0, None)


@fast
def _network_backward(
    engine: int,
    flat: np.ndarray,
    kept: np.ndarray,
    hidden: np.ndarray,
    pull: np.ndarray,
    scratch: np.ndarray,
    slopes: np.ndarray,
    kept_pull: np.ndarray,
) -> None:
    width, outputs = hidden.shape[1] - 1, len(pull)
    for layer in range(HIDDEN_LAYERS, 0, -1):
        np.dot(pull, hidden[layer - 1].T, _matrix(slopes, layer, len(kept), width, outputs))
        matrix, below = _matrix(flat, layer, len(kept), width, outputs), scratch[layer % 2, :width]
        dense(engine, matrix.T, pull, below, LEAK, hidden[layer - 1])
        pull = below
    np.dot(pull, kept.T, _matrix(slopes, 0, len(kept), width, outputs))
    added = np.empty_like(kept_pull)
    dense(engine, _matrix(flat, 0, len(kept), width, outputs).T, pull, added, 1.0, None)
    for j in range(len(kept_pull)):
        for i in range(added.shape[1]):
            kept_pull[j, i] += added[j, i]


@fast
def transform(
    engine: int,
    weights: np.ndarray,
    first: int,
    stop: int,
    direction: int,
    halves: tuple[np.ndarray, np.ndarray],
    hidden: np.ndarray,
    saved: np.ndarray,
    log_det: np.ndarray,
) -> None:
    """Applies layers `first` to `stop` in place, or undoes them if `direction` is −1.

    Adds their log-determinants. If `hidden` and `saved` have a place for each layer, they keep
    what `backward` needs.
    """
    for count in range(stop - first):
        k = first + count if direction > 0 else stop - 1 - count
        moved, kept, place = halves[k % 2], halves[1 - k % 2], count % len(hidden)
        size = len(moved) - 1
        if not size:
            continue
        raw, shift, before = saved[place, 0, :size], saved[place, 1, :size], saved[place, 2]
        _network(engine, weights[k, 0], kept, hidden[place, 0], raw)
        _network(engine, weights[k, 1], kept, hidden[place, 1], shift)
        for j in range(size):
            for i in range(len(log_det)):
                log_scale = raw[j, i] / np.sqrt(np.float32(1) + (raw[j, i] / REACH) ** 2)
                scale, value = math.exp(log_scale), moved[j, i]
                log_det[i] += log_scale
                if direction > 0:
                    moved[j, i] = value * scale + shift[j, i]
                    before[j, i], shift[j, i] = value, scale
                else:
                    moved[j, i] = (value - shift[j, i]) / scale


@fast
def backward(
    engine: int,
    weights: np.ndarray,
    first: int,
    halves: tuple[np.ndarray, np.ndarray],
    hidden: np.ndarray,
    saved: np.ndarray,
    pulls: tuple[np.ndarray, np.ndarray],
    volume: float,
    slopes: np.ndarray,
) -> None:
    """The gradient of Σ pull·x + volume Σ log det by the layers from `first` on.

    Earlier layers come before these in the flow, so if they are frozen they cost nothing here.
    """
    scratch = np.empty((2, hidden.shape[3], hidden.shape[4]), np.float32)
    for place in range(len(slopes) - 1, -1, -1):
        k = first + place
        moved, kept, pull, kept_pull = (
            halves[k % 2],
            halves[1 - k % 2],
            pulls[k % 2],
            pulls[1 - k % 2],
        )
        size = len(pull)
        if not size:
            continue
        by_raw, by_shift, before = saved[place, 0, :size], saved[place, 1, :size], saved[place, 2]
        for j in range(size):
            for i in range(pull.shape[1]):
                scale, own = by_shift[j, i], pull[j, i]
                bend = np.float32(1) + (by_raw[j, i] / REACH) ** 2
                by_raw[j, i] = (own * before[j, i] * scale + np.float32(volume)) / (
                    bend * np.sqrt(bend)
                )
                by_shift[j, i], pull[j, i], moved[j, i] = own, own * scale, before[j, i]
        for net, by in enumerate((by_raw, by_shift)):
            units, to = hidden[place, net], slopes[place, net]
            _network_backward(engine, weights[k, net], kept, units, by, scratch, to, kept_pull)
