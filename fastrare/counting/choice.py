"""Chooses between a sieve and plain sampling for a golden run."""

import time
import warnings

from fastrare.backends.cuda.device import Gpu
from fastrare.base.errors import InputError
from fastrare.counting.counters import Counter
from fastrare.counting.sieved import SievedCounter, Sieving
from fastrare.definition.limit_state import LimitState, Traced
from fastrare.sieve.effort import NORMAL_STEPS
from fastrare.sieve.sums import TooHard

SIEVE_FROM = 10**11  # normals, where plain sampling starts to take minutes
# A sieve that is insisted on may be slower than plain sampling, within these.
MOST_MASS, MOST_STEPS = 0.9, 2e8
LONG_SECONDS = 3600
TIMED_SECONDS = 0.05


def tries_sieve(state: LimitState, samples: int, wanted: bool | None) -> bool:
    if wanted and not state.traced:
        raise InputError(f"The sieve needs g as a graph, but it runs on {state.backend}.")
    if wanted is not None:
        return wanted
    return bool(state.traced) and samples * state.dim > SIEVE_FROM


def sieved_counter(
    state: LimitState,
    traced: Traced,
    sieving: Sieving,
    insisted: bool,
    threads: int,
    gpu: Gpu | None = None,
) -> SievedCounter | None:
    """None, with a note, if there is no useful sieve."""
    try:
        counter = SievedCounter(state, traced, sieving, threads, gpu)
    except TooHard as reason:
        state.notes.append(f"No sieve was found, so every sample was drawn: {reason}.")
        return None
    mass = counter.sieve.mass
    steps = mass * counter.sieve.draw_cost  # a sample
    is_affordable = insisted and steps * sieving.samples < MOST_STEPS
    if mass < MOST_MASS and (is_affordable or steps < state.dim * NORMAL_STEPS):
        return counter
    state.notes.append(f"The sieve held {min(mass, 1):.2g} of all samples, so every one was drawn.")
    return None


def say_if_long(counter: Counter, state: LimitState, sieving: Sieving, threads: int) -> None:
    """Before the run starts. It times the first samples, which are then counted again."""
    if not state.traced or sieving.samples * state.dim <= SIEVE_FROM:
        return
    size, seconds = counter.first_size, 0.0
    while seconds < TIMED_SECONDS:
        if (size := 4 * size if seconds else size) > sieving.samples // 1000:
            return
        began = time.perf_counter()
        counter.count(0, size, 0)
        seconds = time.perf_counter() - began
    if (whole := seconds * sieving.samples / size / threads) > LONG_SECONDS:
        unless = ", unless target_cov stops it" if sieving.target_cov else ""
        warnings.warn(
            f"This golden run will take about {_in_words(whole)}{unless}. Ctrl-C stops it and keeps "
            "the count so far.",
            stacklevel=2,
        )


def _in_words(seconds: float) -> str:
    for unit, length in ("years", 365.25 * 86400), ("days", 86400):
        if seconds > 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds / 3600:.1f} hours"
