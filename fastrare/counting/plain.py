"""Plain Monte Carlo: hands ranges of sample numbers to threads, and adds them up in order."""

import time
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fastrare.base.intervals import binomial_cov
from fastrare.counting.counters import Counter, Tally
from fastrare.results.estimates import Estimate, Failures, from_count

LEAST_FOR_COV = 10  # hits, and misses: with fewer, the CoV is itself a guess


@dataclass(frozen=True)
class Count:
    """The running total of samples 0 to `samples` − 1."""

    samples: int = 0
    hits: int = 0
    failing: list[int] = field(default_factory=list)
    outputs: list[list[float]] = field(default_factory=list)
    layout: Any = None
    drawn: int = 0  # by a sieve
    points: list[list[float]] = field(default_factory=list)  # of the first failing, if migrated
    interrupted: bool = False

    def failing_points(self, normals: Callable[[Sequence[int]], np.ndarray]) -> np.ndarray:
        """`normals` gives the samples with some numbers."""
        points = normals(self.failing)
        if stored := self.points[: len(points)]:
            points[: len(stored)] = stored
        return points

    def estimate(self, normals: Callable[[Sequence[int]], np.ndarray]) -> Estimate:
        points = self.failing_points(normals)
        failures = Failures.equal(points, np.zeros(len(points)))
        return from_count(self.hits, self.samples, failures, self.failing)


def _checkpoint_step(done: int) -> int:
    return max(64, 1 << max(done.bit_length() - 4, 0))


def last_checkpoint(done: int) -> int:
    """Where `target_cov` is judged: fixed, so that the result does not depend on timing."""
    return done - done % _checkpoint_step(done)


def next_checkpoint(done: int) -> int:
    return last_checkpoint(done) + _checkpoint_step(done)


def count_failures(
    counter: Counter,
    samples: int,
    *,
    threads: int,
    keep: int,
    target_cov: float | None,
    report: Callable[[Count], None],
    resumed: Count | None = None,
) -> Count:
    total = resumed or Count()
    if (
        target_cov
        and total.samples == next_checkpoint(total.samples - 1)
        and precise(total, target_cov)
    ):
        return total

    def end_of(start: int) -> int:
        return min(samples, next_checkpoint(start)) if target_cov else samples

    def wanted() -> int:
        return keep - len(total.failing)

    try:
        while total.samples < samples:
            with closing(
                _pieces(counter, total.samples, samples, threads, end_of, wanted)
            ) as pieces:
                for stop, tally in pieces:
                    if not counter.confirm(tally):
                        total = Count()
                        break
                    at_checkpoint = stop == end_of(total.samples)
                    # One assignment, so that Ctrl-C cannot part the hits from their samples.
                    failing, outputs = tally.failing[: wanted()], list(tally.outputs[: wanted()])
                    total = Count(
                        stop,
                        total.hits + tally.hits,
                        total.failing + failing,
                        total.outputs + outputs,
                        tally.layout,
                        total.drawn + tally.drawn,
                        total.points,
                    )
                    report(total)
                    if target_cov and at_checkpoint and precise(total, target_cov):
                        return total
    except KeyboardInterrupt:
        return replace(total, interrupted=True)
    return total


def precise(count: Count, target_cov: float) -> bool:
    if count.hits == count.samples:
        return count.samples * target_cov >= 4  # the interval's whole width is 3.7 / samples
    enough = min(count.hits, count.samples - count.hits) >= LEAST_FOR_COV
    return enough and binomial_cov(count.hits, count.samples) <= target_cov


def _pieces(
    counter: Counter,
    begin: int,
    samples: int,
    threads: int,
    end_of: Callable[[int], int],
    wanted: Callable[[], int],
) -> Generator[tuple[int, Tally], None, None]:
    """The end and the tally of each piece, in order. Pieces grow to the counter's time."""
    start, size = begin, counter.first_size

    def timed(first: int, stop: int) -> tuple[int, Tally]:
        nonlocal size
        began = time.perf_counter()
        tally = counter.count(first, stop, wanted())
        pace = counter.piece_seconds / max(time.perf_counter() - began, 1e-9)
        if 2 * (stop - first) >= size or pace < 1:  # a piece is rounded down to its grain
            size = max(counter.first_size // 16, 1, int((stop - first) * min(pace, 8)))
        return stop, tally

    def next_range() -> tuple[int, int]:
        nonlocal start
        stop = start + size
        grain = max(counter.grain, 256 if size > 256 else 1)
        first, start = start, min(max(stop // grain, start // grain + 1) * grain, end_of(start))
        return first, start

    # The first piece runs here, so that g's first call, and any error in it, is not raced.
    while start < samples and (threads == 1 or start == begin):
        yield timed(*next_range())
    pending: deque[Future[tuple[int, Tally]]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        while pending or start < samples:
            while start < samples and len(pending) < 2 * threads:
                pending.append(pool.submit(timed, *next_range()))
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
