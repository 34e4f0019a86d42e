"""Draws a level's normals on a second thread, while the chains use those before them.

They are the very normals that the chains would draw, so the result does not depend on the threads.
"""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice

import numpy as np

from fastrare.mcmc import chains as kernel

ALONE_VALUES = 2**23  # coordinates between two looks at Ctrl-C
SHARED_VALUES = 2**17  # normals that are handed over at a time, and stay in the cache
LEAST_SHARED_VALUES = 2**19  # in a level; with fewer, a thread does not pay for its start
BUFFERS = 4
NONE_DRAWN = np.empty((0, 0), np.float32)

Stretch = tuple[int, int, np.ndarray]


def stretches(
    calls: tuple[int, ...], key: int, samples: range, normals_a_tile: int, threads: int
) -> Iterator[Stretch]:
    """Each one's first sample, its end and the normals drawn for it. `samples` steps by a tile."""
    is_shared = threads > 1 and len(samples) * normals_a_tile >= LEAST_SHARED_VALUES
    tiles = max((SHARED_VALUES if is_shared else ALONE_VALUES) // normals_a_tile, 1)
    ends = ((first, min(first + tiles * samples.step, samples.stop)) for first in samples[::tiles])
    if not is_shared:
        yield from ((first, end, NONE_DRAWN) for first, end in ends)
        return
    waiting: deque[tuple[Future[None], Stretch]] = deque()
    with ThreadPoolExecutor(1) as helper:

        def order(buffer: np.ndarray) -> None:
            for first, end in islice(ends, 1):
                drawing = helper.submit(kernel.draw, calls, key, first, samples.step, buffer)
                waiting.append((drawing, (first, end, buffer)))

        for buffer in np.empty((BUFFERS, tiles, normals_a_tile), np.float32):
            order(buffer)
        while waiting:
            drawing, stretch = waiting.popleft()
            drawing.result()
            yield stretch
            order(stretch[2])
