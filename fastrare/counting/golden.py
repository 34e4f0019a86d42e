"""Where a golden run counts, and how it keeps its place."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fastrare.backends import blas
from fastrare.backends.cuda.device import Gpu
from fastrare.backends.generator import NAME, Philox
from fastrare.base.errors import ModelError
from fastrare.counting.choice import SIEVE_FROM, say_if_long, sieved_counter, tries_sieve
from fastrare.counting.counters import Counter, FunctionCounter, make_counter
from fastrare.counting.plain import Count, count_failures
from fastrare.counting.remote import RemoteCounter
from fastrare.counting.sieved import SievedCounter, Sieving
from fastrare.definition.limit_state import LimitState
from fastrare.results.estimates import Estimate
from fastrare.runtime.dispatch import Dispatcher
from fastrare.runtime.journal.database import Journal
from fastrare.runtime.journal.identity import graph_digest
from fastrare.runtime.journal.migration import counted_samples
from fastrare.runtime.journal.same_model import FAILING_REPEATS, repeat, spread_out
from fastrare.runtime.resources import Resources

_STORED = "samples", "hits", "failing", "outputs", "layout", "drawn", "points"
MOST_PROBES, PROBE_DISTANCE = 64, 5.5
HURRIED_EFFORT = 1e7  # of a sieve, after Ctrl-C
RECOUNTED, MOST_RECOUNTED = 16, 10**7  # one sample in this many; and in all


def count_golden(
    state: LimitState,
    request: Sieving,
    sieve: bool | None,
    opened: Resources,
    gpu: Gpu | None,
    threads: int,
    show: Callable[[int, int], None],
) -> tuple[Count, Estimate, str]:
    """The count, what it says, and where it was made."""
    generator, samples = Philox.seeded(opened.seed, state.dim), request.samples
    is_tried, sieved = tries_sieve(state, samples, sieve), None
    journal = None if state.is_by_point else opened.journal
    with blas.one_thread(is_tried):
        try:
            if state.traced and is_tried:
                sieved = sieved_counter(state, state.traced, request, bool(sieve), threads, gpu)
            counter, threads = _counter(state, generator, samples, opened, gpu, threads, sieved)
            if journal:
                _check_stored_count(journal, state, generator, sieved.digest if sieved else "")
            say_if_long(counter, state, request, threads)
        except KeyboardInterrupt:
            if not (state.traced and samples * state.dim > SIEVE_FROM):
                raise
            # A long run takes a while to prepare. It still gives a count, of one quick piece.
            hurried = replace(request, most_effort=HURRIED_EFFORT)
            sieved = (
                sieved_counter(state, state.traced, hurried, False, threads) if is_tried else None
            )
            counter, threads, journal = sieved or make_counter(state, generator, 1), 1, None
            samples = min(samples, counter.first_size)
        ledger = Ledger(journal, samples, request.keep, show)
        count = count_failures(
            counter, samples, threads=threads, keep=request.keep, target_cov=request.target_cov,
            report=ledger.note, resumed=ledger.resumed,
        )  # fmt: skip
        count = replace(count, interrupted=count.interrupted or samples < request.samples)
        numbered = opened.samples if state.is_by_point else generator
        found = count.estimate((sieved or numbered).normals)
    drawn = count.drawn if sieved else count.samples
    return count, found.noted(generator=NAME, drawn=drawn), counter.backend


def _counter(
    state: LimitState,
    generator: Philox,
    samples: int,
    opened: Resources,
    gpu: Gpu | None,
    threads: int,
    sieved: SievedCounter | None,
) -> tuple[Counter, int]:
    """The counter, and how many threads are to feed it."""
    if state.is_by_point and (opened.journal or opened.workers):
        return FunctionCounter(
            state, opened.samples, Dispatcher(state, "error", opened.journal, opened.workers)
        ), 1
    counter = sieved or make_counter(state, generator, samples, gpu)
    if opened.workers:
        return RemoteCounter(counter, opened.workers, sieved.sieving if sieved else generator), min(
            opened.workers.backlog, 2 * opened.workers.slots + 2
        )
    return counter, 1 if gpu and not sieved else threads


def _check_stored_count(
    journal: Journal, state: LimitState, generator: Philox, sieve: str = ""
) -> None:
    """Sees to it that a count which the journal holds is that of this g. `sieve` is a digest."""
    stored = Count(**journal.progress) if journal.progress else Count()
    if state.traced:
        if journal.fact(journal.run_key("graph")) != (digest := f"{graph_digest(state)}{sieve}"):
            if stored.samples:
                state.notes.append(
                    f"The journal's count was not of this very {'sieve' if sieve else 'graph'}, so "
                    "it was made again."
                )
            journal.save_progress(None)
            journal.store(journal.run_key("graph"), digest)
        return
    probes = journal.fact(journal.run_key("probes"))
    if stored.outputs:
        u = stored.failing_points(generator.normals)[: len(stored.outputs)]
        some = spread_out(u, FAILING_REPEATS)
        repeat(journal, state, state.inputs.physical(u[some]), np.array(stored.outputs)[some])
    if probes:
        repeat(journal, state, np.array(probes[0]), np.array(probes[1]))
        return
    samples = counted_samples(journal, generator)
    if stored.samples and (probes is None or samples is generator):  # a part is counted again
        listed = (
            stored.samples if len(stored.failing) == stored.hits else max(stored.failing, default=0)
        )
        end = min(stored.samples // RECOUNTED, listed, MOST_RECOUNTED)
        counter = FunctionCounter(state, samples)
        if counter.count(0, end, stored.hits + 1).failing != [i for i in stored.failing if i < end]:
            raise journal.refusal("its first samples no longer fail as they did")
    journal.store(journal.run_key("probes"), _probes(state))


def _probes(state: LimitState) -> list[Any]:
    """Inputs and outputs far out on every side, where a change in a rare way to fail would show."""
    groups = min(state.dim, MOST_PROBES // 2)
    along = PROBE_DISTANCE * (np.arange(state.dim) % groups == np.arange(groups)[:, None])
    x = state.inputs.physical(np.vstack([along, -along]))
    try:
        with np.errstate(all="ignore"):
            outputs = state.model(x.copy())
    except ModelError:  # g need not have a value this far out
        return []
    return [x.tolist(), outputs.values.tolist()] if outputs else []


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
