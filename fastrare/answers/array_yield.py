"""`ArrayYield`, which `array_yield` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastrare.answers.base import Answer, Point
from fastrare.answers.result import Result
from fastrare.results.chips import Chip
from fastrare.results.tables import Table
from fastrare.results.units import percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ArrayYield(Answer):
    """The share of chips that work.

    Attributes:
        chip: Its `cells`, `word`, `corrects` and `spares`.
        shared: The inputs that are one for the whole die.
        conditions: The combinations of `over`.
        results: For each, the share of chips that fail, as its `probability`.
        calls: The points at which g was evaluated.
        gradient_calls: Those at which its gradient was.
        seed: It reproduces the run.
        seconds: The time that it took.
        warnings: Reasons to doubt the answer. Empty on a healthy run.
        notes: All else worth telling, such as a fallback.
        name: The problem's.
        units: The problem's.

    Examples:
        >>> import fastrare as fr
        >>> round(fr.array_yield(fr.Problem("6 - x1"), 2**26, budget=60, rng=0).value, 2)
        0.94
    """

    chip: Chip
    shared: list[str]
    conditions: list[Point]

    @property
    def _worst(self) -> int:
        return int(np.argmax([result.probability for result in self.results]))

    @property
    def result(self) -> Result:
        """That of the worst condition."""
        return self.results[self._worst]

    @property
    def worst(self) -> Point:
        """The condition with the least yield."""
        return self.conditions[self._worst]

    @property
    def loss(self) -> float:
        """1 − `value`, with all its digits."""
        return self.result._level.high if self.result.kind == "bound" else self.result.probability

    @property
    def value(self) -> float:
        """The yield in the worst condition. If no cell was seen to fail, the least that it may be."""
        return 1 - self.loss

    @property
    def interval(self) -> tuple[float, float] | None:
        """The 95% interval of `value`."""
        levels = [result._level for result in self.results if result.probability] or [
            self.result._level
        ]
        return self.result.interval and (
            1 - max(k.high for k in levels),
            1 - max(k.low for k in levels),
        )

    @property
    def table(self) -> Table:
        """A dict for each condition. Its probability is the share of chips that fail."""
        pairs = zip(self.conditions, self.results, strict=True)
        return self._table([point | {"yield": 1 - result.probability} for point, result in pairs])

    def plot(self) -> "Figure":
        """Each condition's loss of chips, with its 95% interval. It opens no window."""
        from fastrare.report.curves import levels_figure  # which needs Matplotlib

        pairs = zip(self.conditions, self.results, strict=True)
        levels = {self._said(point) or "the chip": result._level for point, result in pairs}
        return levels_figure(levels, [None] * len(levels), "share of chips that fail")

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("yield", f"{percent(self.value)}  (a loss of {self.loss:.4g})")]
        rows += (
            [("95% interval", " to ".join(map(percent, self.interval)))] if self.interval else []
        )
        rows += [("worst case", self._said(self.worst))] if self.worst else []
        return rows + self._closing_rows()
