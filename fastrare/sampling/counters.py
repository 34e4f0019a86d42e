"""Counting the failures in a range of numbered samples, in the engine or through g itself."""

import math
from typing import NamedTuple

import numpy as np

from fastrare import _engine
from fastrare.graph.nodes import select
from fastrare.kernels import cpu
from fastrare.kernels.screen import Screen
from fastrare.limit_state import LimitState, Traced

SCREEN_FROM = 100_000  # samples; below this, calibrating float32 costs more than it saves
AUDITED = 512
CHUNK_VALUES = 2**16  # inputs a batch: NumPy's temporaries then stay in the cache


class Tally(NamedTuple):
    hits: int
    failing: list[int]  # the numbers of the first failing samples
    close: list[int]  # and of some that are close to the limit


class EngineCounter:
    first_size = 4096

    def __init__(self, state: LimitState, traced: Traced, key: int, samples: int) -> None:
        self._state, self._key, self._backend = state, key, traced.kernel.backend
        fails = state.event.fails_expression(traced.outputs)
        verdict = select(state.event.defined_expression(traced.outputs), fails, math.nan)
        self._exact = cpu.Kernel(traced.graph, [verdict]).program
        self._screen = Screen(traced.graph, fails, state.dim) if samples >= SCREEN_FROM else None
        self._audited = self._failed_audits = 0

    @property
    def _screen_program(self) -> _engine.Program | None:
        return self._screen.program if self._screen else None

    @property
    def backend(self) -> str:
        precision = "float64" if self._screen_program is None else "float32, close calls in float64"
        return f"{self._backend.name} ({precision})"

    def count(self, start: int, stop: int, keep: int) -> Tally:
        screen = self._screen_program
        if screen is not None and self._audited < AUDITED:
            keep = max(keep, 32)
        tally = self._backend.count(self._exact, screen, self._key, 0, start, stop, keep)
        if tally.first_nan is not None:
            raise self._state.nan_error(
                cpu.normals(self._key, [tally.first_nan], self._state.dim)[0]
            )
        return Tally(tally.hits, tally.failing, tally.close)

    def confirm(self, tally: Tally) -> bool:
        """Checks float32 where it matters. If this fails, all counts so far must be made again."""
        samples = tally.failing[:32] + tally.close
        if (
            not self._screen
            or self._screen.program is None
            or not samples
            or self._audited >= AUDITED
        ):
            return True
        self._audited += len(samples)
        if self._screen.audit(cpu.normals(self._key, samples, self._state.dim)):
            return True
        self._audited = 0
        self._failed_audits += 1
        if self._failed_audits > 2:
            self._screen = None
        return False


class FunctionCounter:
    def __init__(self, state: LimitState, key: int) -> None:
        self._state, self._key = state, key
        self.first_size = 7 if state.model.vectorized else 1

    @property
    def backend(self) -> str:
        return self._state.backend

    def count(self, start: int, stop: int, keep: int) -> Tally:
        state, hits = self._state, 0
        failing: list[int] = []
        chunk = max(CHUNK_VALUES // state.dim, 1024 if state.dim <= 2000 else 128)
        for first in range(start, stop, chunk):
            samples = np.arange(first, min(first + chunk, stop), dtype=np.uint64)
            u = cpu.normals(self._key, samples, state.dim)
            y = state.outputs(u)
            undefined = state.event.undefined(y)
            if undefined.any():
                raise state.nan_error(u[undefined.argmax()])
            failed = samples[state.event.fails(y)]
            hits += len(failed)
            failing += failed[: keep - len(failing)].tolist()
        return Tally(hits, failing, [])

    def confirm(self, tally: Tally) -> bool:
        return True


Counter = EngineCounter | FunctionCounter


def make_counter(state: LimitState, key: int, samples: int) -> Counter:
    if state.traced:
        return EngineCounter(state, state.traced, key, samples)
    return FunctionCounter(state, key)
