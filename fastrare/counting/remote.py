"""Counts ranges of samples on other processes or machines."""

from functools import cached_property

from fastrare.backends.generator import Philox
from fastrare.base.errors import ModelError
from fastrare.counting.counters import Counter, Tally, make_counter
from fastrare.counting.sieved import SievedCounter, Sieving
from fastrare.definition.limit_state import LimitState
from fastrare.runtime.workers import Workers, worker_died


class CountingJob:
    """What a worker is sent. It traces g for itself, for its own processor."""

    def __init__(self, state: LimitState, samples: int) -> None:
        self.g, self._problem, self._distrust = state.problem.g, state.problem, state.distrust
        self._samples = samples
        self._counters: dict[Philox | Sieving, Counter] = {}

    @cached_property
    def _state(self) -> LimitState:
        return LimitState(self._problem, self._distrust)

    def _counter(self, way: Philox | Sieving) -> Counter:
        if isinstance(way, Philox):
            return make_counter(self._state, way, self._samples)
        if not self._state.traced:
            raise ModelError(f"A worker cannot sieve g, as it runs on {self._state.backend} there.")
        return SievedCounter(self._state, self._state.traced, way, threads=1)

    def count(self, way: Philox | Sieving, start: int, stop: int, keep: int) -> Tally:
        counter = self._counters.get(way) or self._counters.setdefault(way, self._counter(way))
        tally = counter.count(start, stop, keep)
        return tally._replace(sound=counter.confirm(tally))


class RemoteCounter:
    """Sends each range of samples to a worker."""

    piece_seconds = 0.5

    def __init__(self, local: Counter, workers: Workers, way: Philox | Sieving) -> None:
        self._workers, self._way, self.grain = workers, way, local.grain
        self.first_size, self.backend = 16 * local.first_size, f"{local.backend}, on workers"

    def count(self, start: int, stop: int, keep: int) -> Tally:
        try:
            return self._workers.submit(CountingJob.count, self._way, start, stop, keep).result()
        except Exception as error:
            if worker_died(error) or "Broken" in type(error).__name__:
                raise ModelError(
                    f"A worker died on samples {start:,} to {stop:,}: {error}"
                ) from error
            raise

    def confirm(self, tally: Tally) -> bool:
        return tally.sound
