"""Finds the stretches of a program that repeat, so that its CUDA source can have loops."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

LONGEST_BODY = 240  # instructions
LEAST_SAVED = 100  # in weight: a shorter repeat is faster written out


class Loop(NamedTuple):
    """A run of instructions whose shapes repeat."""

    start: int
    body: int  # its length
    turns: int  # 1 for an instruction that stands alone


def find_loops(
    shapes: Sequence[Hashable], exact: Sequence[Hashable], weights: Sequence[int]
) -> list[Loop]:
    """They cover the program in order.

    Instructions of one shape differ only in their numbers. If they are also `exact`ly alike, they
    use the same registers, which can then stay out of memory.
    """
    total = np.r_[0, np.cumsum(weights)]
    (tight, tight_saves), (loose, loose_saves) = (_repeats(keys, total) for keys in (exact, shapes))
    loops, start = [], 0
    while start < len(shapes):
        body, turns = 1, 1
        if tight_saves[start] >= max(LEAST_SAVED, loose_saves[start] / 2):
            body, turns = tight[start].tolist()
        elif loose_saves[start] >= LEAST_SAVED:
            # The first turns often differ from the rest in their registers alone.
            later = tight_saves[start : start + 3 * loose[start, 0]]
            if later.max() < loose_saves[start] / 2:
                body, turns = loose[start].tolist()
        loops.append(Loop(start, body, turns))
        start += body * turns
    return loops


def _repeats(keys: Sequence[Hashable], total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each start: the body and the turns of its best loop, and the weight that this saves."""
    numbers: dict[Hashable, int] = {}
    ids = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    best, saves = np.ones((len(ids), 2), int), np.zeros(len(ids), int)
    for body in range(1, min(LONGEST_BODY, len(ids) // 2) + 1):
        places = np.arange(len(ids) - body)
        breaks = np.where(ids[:-body] == ids[body:], len(places), places)
        turns = (np.minimum.accumulate(breaks[::-1])[::-1] - places) // body + 1
        saved = (total[places + body] - total[places]) * (turns - 1)
        better = np.flatnonzero(saved > saves[:-body])
        best[better, 0], best[better, 1], saves[better] = body, turns[better], saved[better]
    return best, saves
