"""Picks a level's threshold and seeds from its margins. No loop branches on a margin."""

import numpy as np

from fastrare.backends.compiling import jit

_PIVOT_SAMPLE = 12


@jit
def count_at_most(margins: np.ndarray, threshold: float) -> int:
    count = 0
    for i in range(len(margins)):
        count += margins[i] <= threshold
    return count


@jit
def _pivot(values: np.ndarray, rank: int, sample: np.ndarray) -> float:
    """Near the wanted value, and rather on the side of the middle, so that few values remain."""
    size = min(len(values), len(sample))
    for i in range(size):
        value = values[i * len(values) // size]
        for j in range(i):
            value, sample[j] = max(value, sample[j]), min(value, sample[j])
        sample[i] = value
    place = rank * size // len(values)
    if size < len(values):
        place += 1 if 2 * place < size else -1
    return sample[place]


@jit
def order_statistic(values: np.ndarray, rank: int) -> float:
    """sorted(values)[rank]. NumPy's `partition` needs a copy, and is five times slower on Zen 4."""
    kept, sample = np.empty(len(values) + 1), np.empty(_PIVOT_SAMPLE)
    while rank < len(values):  # else there was a NaN
        pivot, below, up_to = _pivot(values, rank, sample), 0, 0
        for i in range(len(values)):
            below += values[i] < pivot
            up_to += values[i] <= pivot
        if below <= rank < up_to:
            return pivot
        sign, count = 1.0, np.uint64(0)
        if rank >= up_to:
            sign, rank = -1.0, rank - up_to
        for i in range(len(values)):
            value = kept[count] = values[i]
            count += np.uint64(sign * value < sign * pivot)
        values = kept[: np.int64(count)]
    return np.nan


@jit
def select(margins: np.ndarray, threshold: float, chains: int) -> tuple[np.ndarray, float]:
    """The samples at or under `threshold`, and the relative variance of their number."""
    picked, total = np.empty(len(margins) + 1, np.int64), np.uint64(0)
    for i in range(len(margins)):
        picked[total] = i
        total += np.uint64(margins[i] <= threshold)
    inside, counts = picked[: np.int64(total)], np.zeros(chains, np.int64)
    first = squares = 0
    for sample in inside:
        while sample >= first + chains:
            first += chains
        squares += 2 * counts[sample - first] + 1
        counts[sample - first] += 1
    return inside, squares / len(inside) ** 2 - 1 / chains


@jit
def family_shares(samples: np.ndarray, roots: np.ndarray, size: int) -> tuple[float, float, float]:
    """Of the samples' shares by root: the sums of their squares and fourth powers, and the largest.

    There are `size` roots. `roots` has that of each chain, or is empty if each sample is its own.
    """
    counts, chains, first = np.zeros(size, np.int32), len(roots), 0
    second = fourth = largest = 0.0
    for sample in samples:
        while chains and sample >= first + chains:
            first += chains
        root = roots[sample - first] if chains else sample
        before = float(counts[root])
        counts[root] += 1
        second += 2 * before + 1
        fourth += ((4 * before + 6) * before + 4) * before + 1
        largest = max(largest, before + 1)
    n = float(len(samples))
    return second / n**2, fourth / n**4, largest / n
