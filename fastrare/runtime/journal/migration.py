"""Brings a journal whose samples came from the generator philox-1 up to date.

Its counts and its calls stay. Their samples can no longer be drawn by number, so a count gets the
points of its failing samples, and a run of single calls takes those calls as its first samples.
Either goes on with today's samples, which are independent of the earlier ones.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastrare.backends.generator import NAME, Philox, Samples
from fastrare.runtime.journal.database import Journal

_NUMBERED = re.compile(r"((?:golden|mc)\b.*?)(?: (philox-[12]))?")  # a run, and its own generator
_MIGRATED = "migrated"  # a fact: those runs' numbers by their seeds, and the last entry of calls


@dataclass(frozen=True)
class _FirstGenerator:
    """Ten rounds of Philox-4x32. Samples 2k and 2k + 1 share the blocks with the counter k."""

    key: int
    dim: int

    def _words(self, samples: np.ndarray, is_fine: bool) -> tuple[np.ndarray, np.ndarray]:
        low, k, pairs = 2**32 - 1, samples[:, None] >> 1, np.arange((self.dim + 1) // 2, dtype="u8")
        a, b, c, d = pairs, k & low, 0 * k, k >> 32 | is_fine << 31
        for turn in range(10):
            first, second = a * 0xD2511F53, c * 0xCD9E8D57
            a = second >> 32 ^ b ^ (self.key + turn * 0x9E3779B9) & low
            c = first >> 32 ^ d ^ ((self.key >> 32) + turn * 0xBB67AE85) & low
            b, d = second & low, first & low
        is_odd = samples[:, None] % 2 == 1
        return np.where(is_odd, a, b), np.where(is_odd, c, d)

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        numbers = np.asarray(samples, np.uint64)
        (radius, angle), fine = self._words(numbers, False), self._words(numbers, True)
        lengths = np.sqrt(-2 * np.log((radius + (fine[0] + 0.5) / 2**32) / 2**32))
        lengths *= 1.0 - 2 * (angle % 2)
        half_turns = (angle - angle % 2).astype(np.int32) / 2**32 + (fine[1] + 0.5) / 2**63
        pairs = lengths * np.exp(1j * np.pi * half_turns)
        return pairs.view(float)[:, : self.dim]


@dataclass(frozen=True, eq=False)
class _AfterCalls:
    """The points of some stored calls, and then the generator's samples."""

    stored: np.ndarray
    generator: Philox

    def normals(self, samples: np.ndarray | Sequence[int]) -> np.ndarray:
        numbers, count = np.asarray(samples, np.uint64), len(self.stored)
        points = self.generator.normals(np.maximum(numbers, count) - count)
        points[numbers < count] = self.stored[numbers[numbers < count]]
        return points


def migrate(journal: Journal, dim: int) -> None:
    """Does nothing to a journal that is up to date."""
    own, runs = journal.fact("generator") or "philox-1", journal.runs()
    migrated = journal.fact(_MIGRATED) or {"runs": {}, "last": journal.last_entry()}
    names = {}
    for run in runs:
        if not (parts := _NUMBERED.fullmatch(run.method)) or str(run.number) in migrated["runs"]:
            continue
        if (parts[2] or own) != NAME and "sieved" not in run.method:
            migrated["runs"][str(run.number)] = run.seed
            if run.progress:
                generator = _FirstGenerator(Philox.seeded(run.seed, dim).key, dim)
                run.progress["points"] = generator.normals(run.progress["failing"]).tolist()
        names[run.number] = parts[1]
    if own == NAME and all(names.get(run.number, run.method) == run.method for run in runs):
        return
    # Of two counts that differed only in their generator, the longer goes on under the plain name.
    runs.sort(
        key=lambda run: -run.progress["samples"] if run.number in names and run.progress else 0
    )
    taken = set()
    with journal.transaction():
        for run in runs:
            name = names.get(run.number, run.method)
            name = f"superseded {run.number}: {name}" if (name, run.seed) in taken else name
            journal.rewrite(run._replace(method=name))
            taken.add((name, run.seed))
        if migrated["runs"]:
            journal.store(_MIGRATED, migrated)
        journal.store("generator", NAME)


def numbered_samples(journal: Journal | None, seed: int, dim: int) -> Samples:
    """Those of a golden run or of plain Monte Carlo whose calls are stored one by one."""
    generator = Philox.seeded(seed, dim)
    if not (journal and (migrated := journal.fact(_MIGRATED))):
        return generator
    stored = {
        point.tobytes(): point
        for calls in journal.calls(until=migrated["last"])
        if migrated["runs"].get(str(calls.run)) == seed
        for point in calls.normals
    }
    return _AfterCalls(np.array(list(stored.values())), generator) if stored else generator


def counted_samples(journal: Journal, generator: Philox) -> Samples:
    """Those that the present run's count began with, to check it by."""
    is_migrated = str(journal.run) in (journal.fact(_MIGRATED) or {"runs": ()})["runs"]
    return _FirstGenerator(generator.key, generator.dim) if is_migrated else generator
