"""What a processor must offer to run golden samples. tests/backends/test_conformance.py tries each."""

from typing import Protocol

from fastrare._engine import Program, Tally


class Compiled(Protocol):
    """A graph's verdict, ready to count samples on one processor."""

    def count(self, key: int, start: int, stop: int, keep: int) -> Tally:
        """Of the generator's samples from `start` to `stop`, with the first `keep` that fail."""


class Backend(Protocol):
    """The CPU or a GPU."""

    @property
    def name(self) -> str: ...

    def compile(self, verdict: Program, screen: Program | None) -> Compiled:
        """`verdict` is in float64, and `screen` decides in float32 what it safely can."""
