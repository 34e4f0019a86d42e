"""Counting the failures in a range of numbered samples, in the engine or through g itself."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.backends.base import Backend
from fastrare.backends.cuda.device import Gpu
from fastrare.backends.generator import Philox, Samples
from fastrare.backends.screen import Screen, best_screen
from fastrare.counting.shortcut import shortcut
from fastrare.definition.limit_state import LimitState, Traced
from fastrare.graph.nodes import select
from fastrare.runtime.dispatch import Dispatcher

SCREEN_FROM = 100_000  # samples; below this, calibrating float32 costs more than it saves
ROUGH_FROM = 10**7  # normals; the same for a rough screen
SHORTCUT_FROM = 10**8  # normals; the same for finding a shortcut
# The same for compiling a screen: in samples, and in samples times instructions.
COMPILE_FROM, COMPILE_FROM_STEPS = 10**7, 3 * 10**9
PIECE_SECONDS = 0.05  # short enough for Ctrl-C, long enough to hide Python
AUDITED = 512
TIE = 2.0  # the engine's verdict where rounding could decide either way
CHECKED = 64  # of a run's first samples, and of its first failing ones, are tried on g itself
CHUNK_VALUES = 2**16  # inputs a batch: NumPy's temporaries then stay in the cache


class Tally(NamedTuple):
    """The failures in one range of samples."""

    hits: int
    failing: list[int]  # the numbers of the first failing samples
    close: list[int]  # and of some that are close to the limit
    outputs: Sequence[list[float]] = ()  # at `failing`, where no graph can give them again
    layout: Any = None  # how many outputs there are, and their names
    sound: bool = True  # what a worker's own `confirm` said
    drawn: int = 0  # by a sieve


class Counter(Protocol):
    """Counts ranges of numbered samples. `confirm` says whether a count can be trusted."""

    first_size: int
    piece_seconds: float
    grain: int  # a range of samples must end at a multiple of this, or at a checkpoint

    @property
    def backend(self) -> str: ...
    def count(self, start: int, stop: int, keep: int) -> Tally: ...
    def confirm(self, tally: Tally) -> bool: ...


def _chunk(dim: int) -> int:
    return max(CHUNK_VALUES // dim, 1024 if dim <= 2000 else 128)


def verdict_kernel(state: LimitState, traced: Traced) -> cpu.Kernel:
    """1 for a failure, 0, `TIE`, or NaN."""
    fails = state.event.fails_expression(traced.outputs)
    defined = state.event.defined_expression(traced.outputs)
    no_value = math.nan if state.model.vectorized else TIE  # Python may have one there
    return cpu.Kernel(traced.graph, [select(traced.tie, TIE, select(defined, fails, no_value))])


class EngineCounter:
    """Counts a traced g on the CPU or a GPU: in float32 first, with close calls in float64."""

    first_size, piece_seconds, grain = 4096, PIECE_SECONDS, 1

    def __init__(
        self,
        state: LimitState,
        traced: Traced,
        generator: Philox,
        samples: int,
        gpu: Gpu | None,
    ) -> None:
        self._state, self._generator, self._points = state, generator, generator.normals
        self._backend = cast(Backend, gpu or cpu.Cpu())
        fails = state.event.fails_expression(traced.outputs)
        self._exact, self._screened = verdict_kernel(state, traced).program, (traced.graph, fails)
        self._screen = None
        rough = samples * state.dim >= ROUGH_FROM
        if samples * state.dim >= SHORTCUT_FROM and not gpu:
            self._screen = shortcut(traced.graph, fails, traced.outputs, state.dim, rough)
        if samples >= SCREEN_FROM and not self._screen:
            self._screen = best_screen(traced.graph, fails, state.dim, False, rough, not gpu)
        self._samples_on_cpu = 0 if gpu else samples
        self._audited = self._failed_audits = self._checked = 0
        state.verify(self._points(range(min(CHECKED, samples))))
        self._compile()

    def _compile(self) -> None:
        program, samples = self._screen_program, self._samples_on_cpu
        steps = 0 if program is None else samples * len(program)
        if self._screen and samples >= COMPILE_FROM and steps >= COMPILE_FROM_STEPS:
            program = self._screen.in_machine_code()
        self._compiled = self._backend.compile(self._exact, program)

    @property
    def _screen_program(self) -> _engine.Program | None:
        return self._screen.program if self._screen else None

    @property
    def backend(self) -> str:
        precision = "float64" if self._screen_program is None else "float32, close calls in float64"
        if self._screen and self._screen.rough and self._screen_program is not None:
            precision = f"rough {precision}"
        skips = self._screen and self._screen.only_safe and self._screen_program is not None
        if skips:
            precision += ", settled samples cut short"
        return f"{self._backend.name} ({precision})"

    def count(self, start: int, stop: int, keep: int) -> Tally:
        keep = max(keep, CHECKED)
        tally = self._compiled.count(self._generator.key, start, stop, keep)
        if tally.first_nan is not None:
            raise self._state.nan_error(self._points([tally.first_nan])[0])
        tied = self._failing_among(tally.tied)
        failing = sorted(tally.failing + tied[:keep].tolist())[:keep]
        return Tally(tally.hits + len(tied), failing, tally.close)

    def _failing_among(self, tied: np.ndarray) -> np.ndarray:
        """Ties are for g itself to decide."""
        state, chunk = self._state, _chunk(self._state.dim)
        failing = [tied[:0]]
        for first in range(0, len(tied), chunk):
            samples = tied[first : first + chunk]
            u = self._points(samples)
            y = state.outputs_of_g(u)
            if (undefined := state.event.undefined(y)).any():
                raise state.nan_error(u[undefined.argmax()])
            failing.append(samples[state.event.fails(y)])
        return np.sort(np.concatenate(failing))

    def confirm(self, tally: Tally) -> bool:
        """Checks the graph against g, and float32 against the graph.

        If float32 fails, all counts so far must be made again.
        """
        if failing := tally.failing[: CHECKED - self._checked]:
            self._checked += len(failing)
            self._state.verify(self._points(failing))
        samples = tally.failing[:32] + tally.close
        if (
            not self._screen
            or self._screen.program is None
            or not samples
            or self._audited >= AUDITED
        ):
            return True
        self._audited += len(samples)
        if self._screen.audit(self._points(samples)):
            return True
        self._audited = 0
        self._failed_audits += 1
        if self._screen.rough and (self._failed_audits > 2 or self._screen.program is None):
            self._screen, self._failed_audits = Screen(*self._screened, self._state.dim), 0
        elif self._failed_audits > 2:
            self._screen = None
        self._compile()
        return False


class FunctionCounter:
    """Counts by calling g itself."""

    grain = 1

    def __init__(
        self, state: LimitState, generator: Samples, dispatcher: Dispatcher | None = None
    ) -> None:
        """A `dispatcher` keeps each call safe by itself, and its workers need long pieces to stay busy."""
        self._state, self._generator, self._outputs = (
            state,
            generator,
            dispatcher or Dispatcher(state, "error"),
        )
        self.first_size = (
            128 * dispatcher.slots if dispatcher else 7 if state.model.vectorized else 1
        )
        self.piece_seconds = 20 * PIECE_SECONDS if dispatcher else PIECE_SECONDS

    @property
    def backend(self) -> str:
        return self._state.backend

    def count(self, start: int, stop: int, keep: int) -> Tally:
        state, hits = self._state, 0
        failing: list[int] = []
        outputs: list[list[float]] = []
        chunk = _chunk(state.dim)
        for first in range(start, stop, chunk):
            samples = np.arange(first, min(first + chunk, stop), dtype=np.uint64)
            u = self._generator.normals(samples)
            y = self._outputs(u)
            undefined = state.event.undefined(y)
            if undefined.any():
                raise state.nan_error(u[undefined.argmax()])
            failed = np.flatnonzero(state.event.fails(y))
            hits, kept = hits + len(failed), failed[: keep - len(failing)]
            failing += samples[kept].tolist()
            outputs += y[kept].tolist()
        return Tally(hits, failing, [], outputs, state.layout)

    def confirm(self, tally: Tally) -> bool:
        return True


def make_counter(
    state: LimitState, generator: Philox, samples: int, gpu: Gpu | None = None
) -> Counter:
    if state.traced:
        return EngineCounter(state, state.traced, generator, samples, gpu)
    return FunctionCounter(state, generator)
