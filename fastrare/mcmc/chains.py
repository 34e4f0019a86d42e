"""Markov chains in lockstep, on the standard normal restricted to margin <= threshold.

With C chains, sample i follows sample i − C. Only states that were accepted take a row of memory.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrare.backends import native
from fastrare.backends.compiling import jit

TARGET_ACCEPTANCE = 0.4
TILE = 128  # the engine's, in float64
SHORT_ROW = 3  # up to this many inputs, a loop along a row costs more to enter than to run


class Chains(NamedTuple):
    """The states of one level's chains, in arrays that the kernels change in place."""

    rows: np.ndarray  # the distinct states
    where: np.ndarray  # each sample's row
    margins: np.ndarray  # each sample's margin
    number: int
    threshold: float
    componentwise: bool
    # [rows in use, proposals so far, the proposal's scale]: what changes as the chains move
    progress: np.ndarray


@jit
def normals_needed(chains: Chains, n: int) -> int:
    return n * chains.rows.shape[1] * (3 if chains.componentwise else 1)


@jit
def propose(chains: Chains, start: int, normals: np.ndarray, to: np.ndarray) -> None:
    """Candidates for the samples from `start` on. Either move leaves the standard normal as it is."""
    (n, dim), scale = to.shape, chains.progress[2]
    keep = math.sqrt(max(1 - scale * scale, 0.0))
    rows, where = chains.rows, chains.where[start - chains.number :]
    z = normals.reshape(-1, dim)
    if dim <= SHORT_ROW and not chains.componentwise:
        for j in range(dim):
            for i in range(n):
                to[i, j] = keep * rows[np.uint64(where[i]), j] + scale * z[i, j]
        return
    for i in range(n):
        row = np.uint64(where[i])
        if not chains.componentwise:
            for j in range(dim):
                to[i, j] = keep * rows[row, j] + scale * z[i, j]
            continue
        for j in range(dim):
            old = rows[row, j]
            new = old + scale * z[i, j]
            # Two squared normals add up to -2 log(uniform).
            allowed = z[n + i, j] ** 2 + z[2 * n + i, j] ** 2
            to[i, j] = new if new * new - old * old <= allowed else old


@jit
def _copy_rows(source: np.ndarray, picks: np.ndarray, to: np.ndarray) -> None:
    n, dim = len(picks), source.shape[1]
    if dim <= SHORT_ROW:
        for j in range(dim):
            for i in range(n):
                to[i, j] = source[picks[i], j]
    else:
        for i in range(n):
            for j in range(dim):
                to[i, j] = source[picks[i], j]


@jit
def accept(chains: Chains, start: int, candidates: np.ndarray, margins: np.ndarray) -> None:
    """Moves the chains whose candidates lie inside, and tunes the scale."""
    n, rows, progress = len(candidates), chains.rows, chains.progress
    first = int(progress[0])
    where, previous = chains.where[start:], chains.where[start - chains.number :]
    own, earlier = chains.margins[start:], chains.margins[start - chains.number :]
    moved, count = np.empty(n + 1, np.uint64), np.uint64(0)
    # The outcome is a coin toss, so no loop branches on it.
    for i in range(n):
        moved[count] = i
        count += np.uint64(margins[i] <= chains.threshold)
    for i in range(n):
        own[i] = earlier[i]
    for i in range(n):
        where[i] = previous[i]
    for k in range(np.int64(count)):
        where[moved[k]], own[moved[k]] = first + k, margins[moved[k]]
    used = first + np.int64(count)
    _copy_rows(candidates, moved[: used - first], rows[first:])
    seen = progress[1] + n
    gain = 2 * n / math.sqrt((seen + 20) * (n + 20))
    scale = progress[2] * math.exp(gain * ((used - first) / n - TARGET_ACCEPTANCE))
    progress[0], progress[1], progress[2] = (
        used,
        seen,
        min(scale, 2.4 if chains.componentwise else 1.0),
    )


@jit
def advance(
    fields: tuple,
    start: int,
    stop: int,
    calls: tuple[int, int, int, int],
    key: int,
    largest: float,
    drawn: np.ndarray,
) -> int:
    """Makes samples `start` to `stop` on the native evaluator, and says how far it got.

    `fields` are those of `Chains`: Numba is slow to look up the type of a named tuple. With no
    chains the samples are independent. It stops before a tile in which a margin is NaN.
    `drawn` has the normals of the first tiles, a row each, if another thread has made them.
    """
    chains = Chains(*fields)
    dim, size = chains.rows.shape[1], min(TILE, chains.number or TILE)
    points, values = np.empty((size, dim)), np.empty(size)
    own = np.empty(normals_needed(chains, size), np.float32)
    for first in range(start, stop, size):
        n = min(size, stop - first)
        count = normals_needed(chains, n)
        tile = (first - start) // size
        normals = drawn[tile] if tile < len(drawn) else own
        if tile >= len(drawn):
            native.call(calls[2], calls[3], key, first, count, normals.ctypes.data)
        if chains.number:
            propose(chains, first, normals[:count], points[:n])
        else:
            points, values = chains.rows[first : first + n], chains.margins[first : first + n]
            flat = points.reshape(-1)
            for i in range(n * dim):
                flat[i] = normals[i]
            for i in range(n):
                chains.where[first + i] = first + i
        native.call(calls[0], calls[1], points.ctypes.data, n, dim, values.ctypes.data)
        for i in range(n):
            if not abs(values[i]) < largest:
                if math.isnan(values[i]):
                    return first
                values[i] = math.copysign(largest, values[i])
        if chains.number:
            accept(chains, first, points[:n], values[:n])
    return stop


@jit
def draw(calls: tuple[int, int, int, int], key: int, start: int, size: int, to: np.ndarray) -> None:
    """What `advance` would draw for the tiles of `size` samples from `start` on, a row each."""
    for tile in range(len(to)):
        native.call(calls[2], calls[3], key, start + tile * size, to.shape[1], to[tile].ctypes.data)


@jit
def reseed(fields: tuple, samples: np.ndarray, roots: np.ndarray, key: int) -> np.ndarray:
    """Moves `samples` to the front in a random order, as the seeds of new chains; gives their roots.

    The order matters where a level ends within a step, and only its first chains move.
    """
    chains, state = Chains(*fields), np.uint64(key)
    n, dim = len(samples), chains.rows.shape[1]
    for i in range(n - 1, 0, -1):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        other = (state >> np.uint64(32)) * np.uint64(i + 1) >> np.uint64(32)
        samples[i], samples[other] = samples[other], samples[i]
    seeds, margins, new_roots = np.empty((n, dim)), np.empty(n), np.empty(n, np.int64)
    for i, sample in enumerate(samples):
        row = np.uint64(chains.where[sample])
        for j in range(dim):
            seeds[i, j] = chains.rows[row, j]
        margins[i] = chains.margins[sample]
        new_roots[i] = roots[sample % chains.number] if chains.number else sample
    for i in range(n):
        for j in range(dim):
            chains.rows[i, j] = seeds[i, j]
        chains.where[i], chains.margins[i] = i, margins[i]
    chains.progress[0], chains.progress[1] = n, 0
    return new_roots
