"""Counts a golden run through a sieve: only the samples that may fail are drawn.

Of n samples, Binomial(n, mass) lie in the sieve. So the count has the law of plain Monte Carlo.
"""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastrare.backends import cpu
from fastrare.backends.cuda.device import Gpu, PointKernel
from fastrare.counting.counters import CHECKED, PIECE_SECONDS, TIE, Tally, verdict_kernel
from fastrare.counting.plain import last_checkpoint, next_checkpoint
from fastrare.definition.limit_state import LimitState, Traced
from fastrare.sieve.effort import MOST_EFFORT
from fastrare.sieve.judge import Judge
from fastrare.sieve.variates import binomial

# A block of samples has about this many draws, so that its fixed costs do not show.
BLOCK_DRAWS, DRAWS_A_PART = 30_000, 300


@dataclass(frozen=True)
class Sieving:
    """All that decides a sieved count, beside the problem. A worker makes the same sieve from it."""

    seed: int
    samples: int
    target_cov: float | None
    keep: int
    most_effort: float = MOST_EFFORT


class _Block(NamedTuple):
    """The count of one block of samples."""

    hits: int
    drawn: int
    numbers: list[int]  # of the first failing samples
    points: np.ndarray


class SievedCounter:
    """Draws only the samples that lie in the sieve.

    Each block of samples has random numbers of its own, so no result depends on who counts it.
    """

    piece_seconds = PIECE_SECONDS

    def __init__(
        self,
        state: LimitState,
        traced: Traced,
        sieving: Sieving,
        threads: int,
        gpu: Gpu | None = None,
    ) -> None:
        """Raises `TooHard` if there is no sieve. A `gpu` completes the samples and evaluates g."""
        from fastrare.sieve.plan import find_sieve  # which needs much of SciPy

        self._state, self.sieving, self._verdict = state, sieving, verdict_kernel(state, traced)
        enough = 1.2 / sieving.target_cov**2 if sieving.target_cov else math.inf
        self.sieve = sieve = find_sieve(
            traced.graph,
            traced.outputs,
            state.event,
            state.dim,
            Judge(self._may_fail),
            sieving.samples,
            enough,
            sieving.most_effort,
            threads,
        )
        on_gpu = gpu and PointKernel(gpu, self._verdict.program, state.dim)
        self._judge = Judge(self._fails, on_gpu.sift if on_gpu else None)
        self._judged_on = f", drawn on {gpu.name}" if gpu else ""
        draws = max(BLOCK_DRAWS, DRAWS_A_PART * sieve.parts)
        self.grain = self.first_size = 2 ** min(int(math.log2(draws / (sieve.mass + 1e-30))), 63)
        self._listed: dict[int, np.ndarray] = {}  # the first failing points, by their block's start
        self._checked = 0
        state.verify(np.random.default_rng(0).standard_normal((CHECKED, state.dim)))

    @property
    def backend(self) -> str:
        return f"{cpu.backend().name} (sieved{self._judged_on})"

    @property
    def digest(self) -> str:
        """Tells whether a stored count went through this sieve."""
        facts = (
            self.sieving.samples,
            self.grain,
            f"{self.sieve.mass:.9e} {self.sieve.sure_mass:.9e}",
        )
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def steps_for(self, hits: float) -> float:
        """The effort of drawing so many, roughly."""
        from fastrare.sieve.plan import cost_of, rough_probability

        return (
            cost_of(self.sieve) * hits / rough_probability(self.sieve, Judge(self._may_fail), hits)
        )

    def _may_fail(self, points: np.ndarray) -> np.ndarray:
        return self._verdict(points)[:, 0] != 0

    def _fails(self, points: np.ndarray) -> np.ndarray:
        """Ties are for g itself to decide."""
        state, verdicts = self._state, self._verdict(points)[:, 0]
        if (tied := verdicts == TIE).any():
            y = state.outputs_of_g(points[tied])
            verdicts[tied] = np.where(state.event.undefined(y), np.nan, state.event.fails(y))
        if (undefined := np.isnan(verdicts)).any():
            raise state.nan_error(points[undefined.argmax()])
        return verdicts == 1

    def _block_around(self, sample: int) -> tuple[int, int]:
        start = sample - sample % self.grain
        stop = min(start + self.grain, self.sieving.samples)
        if self.sieving.target_cov:
            return max(start, last_checkpoint(sample)), min(stop, next_checkpoint(sample))
        return start, stop

    def _block(self, start: int, stop: int, lists: bool) -> _Block:
        sieve, size = self.sieve, stop - start
        random = np.random.default_rng([self.sieving.seed, start])
        drawn = binomial(size, sieve.mass, random)
        sure = binomial(size - drawn, min(sieve.sure_mass / (1 - sieve.mass), 1.0), random)
        most = max(self.sieving.keep, CHECKED) if lists else 0
        none = np.empty((0, self._state.dim))
        found, points = sieve.failing(drawn, self._judge, most, random) if drawn else (0, none)
        hits = found + sure
        if not (listed := min(most, hits)):
            return _Block(hits, drawn, [], none)
        is_drawn = random.choice(hits, listed, replace=False) < found
        mixed = np.empty((listed, self._state.dim))
        mixed[is_drawn] = points[: is_drawn.sum()]
        mixed[~is_drawn] = sieve.sure_points(int((~is_drawn).sum()), random)
        # The first few of `hits` places, which lie evenly in the block.
        steps = np.cumsum(random.standard_exponential(listed))
        shares = steps / (steps[-1] + random.standard_gamma(hits + 1 - listed))
        places = (min(int(share * (size - hits + 1)), size - hits) for share in shares.tolist())
        return _Block(hits, drawn, [start + place + i for i, place in enumerate(places)], mixed)

    def count(self, start: int, stop: int, keep: int) -> Tally:
        hits = drawn = 0
        failing: list[int] = []
        keep = max(keep, CHECKED - self._checked)
        while start < stop:
            end = self._block_around(start)[1]
            block = self._block(start, end, len(failing) < keep)
            if block.numbers:
                self._listed[start] = block.points
            hits, drawn, failing, start = (
                hits + block.hits,
                drawn + block.drawn,
                failing + block.numbers,
                end,
            )
        return Tally(hits, failing[:keep], [], drawn=drawn)

    def confirm(self, tally: Tally) -> bool:
        """Checks the graph against g."""
        if failing := tally.failing[: CHECKED - self._checked]:
            self._checked += len(failing)
            self._state.verify(self.normals(failing))
        return True

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        """Of the first failing samples of some blocks. One that was counted elsewhere is drawn again."""
        counts: dict[tuple[int, int], int] = {}
        for sample in samples:
            ends = self._block_around(int(sample))
            counts[ends] = counts.get(ends, 0) + 1
        for start, stop in counts:
            if start not in self._listed:
                self._listed[start] = self._block(start, stop, True).points
        found = (self._listed[start][:count] for (start, _), count in counts.items())
        return np.vstack([np.empty((0, self._state.dim)), *found])
