"""Where a golden run counts, and how it keeps its place."""

from collections.abc import Callable
from dataclasses import replace

from fastrare.evaluation.dispatch import Dispatcher
from fastrare.evaluation.journal import Journal
from fastrare.evaluation.resources import Resources
from fastrare.kernels.gpu.device import Gpu
from fastrare.limit_state import LimitState
from fastrare.sampling.counters import Counter, FunctionCounter, make_counter
from fastrare.sampling.plain import Count
from fastrare.sampling.remote import RemoteCounter

_STORED = "samples", "hits", "failing", "outputs", "layout"


def golden_counter(
    state: LimitState, key: int, samples: int, held: Resources, gpu: Gpu | None, threads: int
) -> tuple[Counter, int]:
    """The counter, and how many threads are to feed it."""
    if not (state.traced or state.model.vectorized) and (held.journal or held.workers):
        return FunctionCounter(state, key, Dispatcher(state, False, held.journal, held.workers)), 1
    counter = make_counter(state, key, samples, gpu)
    if held.workers:
        return RemoteCounter(counter, held.workers, key), min(
            held.workers.backlog, 2 * held.workers.slots + 2
        )
    return counter, 1 if gpu else threads


class Ledger:
    """Shows the count so far, and stores it in the journal: samples this cheap are not stored one by one."""

    def __init__(
        self, journal: Journal | None, samples: int, keep: int, show: Callable[[int, int], None]
    ) -> None:
        self._journal, self._show = journal, show
        stored = Count(**journal.progress) if journal and journal.progress else Count()
        self._most = stored.samples
        usable = stored.samples <= samples and len(stored.failing) >= min(keep, stored.hits)
        self.resumed = (
            replace(stored, failing=stored.failing[:keep], outputs=stored.outputs[:keep])
            if usable
            else None
        )
        self._last = self.resumed.samples if self.resumed else 0

    def note(self, count: Count) -> None:
        restarted, self._last = count.samples <= self._last, count.samples
        if self._journal and (count.samples > self._most or restarted):
            self._most = count.samples
            self._journal.save_progress({key: getattr(count, key) for key in _STORED})
        self._show(count.samples, count.hits)
