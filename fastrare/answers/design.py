"""`Sweep` and `Solution`, which `sweep`, `solve` and `quantile` return."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from fastrare.answers.base import Answer, Point
from fastrare.answers.result import Result
from fastrare.base.intervals import sigma_of
from fastrare.results.chips import Chip
from fastrare.results.curves import CurvePoint, Level
from fastrare.results.tables import Table, labelled, labelled_html
from fastrare.results.units import with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(Answer):
    """What `sweep` returns.

    Attributes:
        points: The values of the constants.
        results: One for each point.
        by_output: For each point, each specification's own probability, with its interval.
        target: The problem's.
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
        >>> beam = fr.Problem("W - x", inputs={"x": fr.Normal(), "W": 4.0})
        >>> fr.sweep(beam, {"W": [4, 5]}, budget=60, rng=0).points
        [{'W': 4.0}, {'W': 5.0}]
    """

    points: list[Point]
    by_output: list[dict[str, Level]] = field(default_factory=list)
    target: float | None = None

    @property
    def result(self) -> Result:
        """That of the worst point."""
        return max(self.results, key=lambda result: result.probability)

    @property
    def worst(self) -> Point:
        """The point with the largest failure probability."""
        return self.points[int(np.argmax([result.probability for result in self.results]))]

    @property
    def table(self) -> Table:
        """A dict for each point. It prints as a table, and `pandas.DataFrame` takes it."""
        return self._table(self.points)

    def plot(self) -> "Figure":
        """The sigma level against the name with the most values, with its 95% band. It opens no window."""
        from fastrare.report.curves import Condition, levels_figure, sweep_figure

        if any(isinstance(value, str) for value in self.points[0].values()):
            levels = {
                self._said(p): r._level for p, r in zip(self.points, self.results, strict=True)
            }
            return levels_figure(levels, [self.target] * len(levels))
        name = max(self.points[0], key=lambda key: len({point[key] for point in self.points}))
        curves: dict[Condition, list[CurvePoint]] = {}
        for point, result in zip(self.points, self.results, strict=True):
            others = tuple(item for item in point.items() if item[0] != name)
            curves.setdefault(others, []).append(CurvePoint(float(point[name]), *result._level))
        return sweep_figure(name, curves, self.units, self.target)

    def _worst_level(self, output: str) -> Level | None:
        return max(
            (own[output] for own in self.by_output if own.get(output, (0,))[0]), default=None
        )

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def _rows(self) -> list[tuple[str, str]]:
        own = {each.code: each for result in self.results for each in result.warnings}
        warnings = (("WARNING", str(each)) for each in own.values())
        return [("worst", self._said(self.worst)), *warnings, *self._closing_rows()]

    def __repr__(self) -> str:
        return f"{self.table!r}\n{labelled(self._rows())}"

    def _repr_html_(self) -> str:
        return self.table._repr_html_() + labelled_html(self._rows())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(Answer):
    """What `solve` and `quantile` return.

    Attributes:
        unknown: The constant input that moved, or the output whose limit did.
        side: That of the limit. For "both", the value is the window's half width.
        centre: That of the window.
        chip: If the target is the share of such chips that fail, and no cell's probability.
        value: It meets the target.
        interval: Its 95% interval.
        target: The probability to meet.
        conditions: The combinations of `over`.
        results: One for each condition, from the last calls.
        measured_at: The value at which those were made, which is close to the answer.
        curves: For each condition, the probability against the value.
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
        >>> beam = fr.Problem("W - x", inputs={"x": fr.Normal(), "W": 4.0})
        >>> size = fr.solve(beam, "W", between=(2, 8), sigma=5, budget=60, rng=0)
        >>> size.unknown, round(size.value, 2)
        ('W', 5.0)
    """

    unknown: str
    side: str | None = None
    centre: float | None = None
    chip: Chip | None = None
    value: float
    interval: tuple[float, float] | None
    target: float
    measured_at: float
    conditions: list[Point]
    curves: list[list[CurvePoint]]

    @property
    def sigma(self) -> float:
        """Of the target."""
        return sigma_of(self.target)

    @property
    def result(self) -> Result:
        """That of the worst condition."""
        return max(self.results, key=lambda result: result.probability)

    @property
    def worst(self) -> Point:
        """The condition that decides the value."""
        pairs = zip(self.conditions, self.results, strict=True)
        return max(pairs, key=lambda pair: pair[1].probability)[0]

    @property
    def table(self) -> Table:
        """A dict for each condition."""
        return self._table(self.conditions)

    def plot(self) -> "Figure":
        """The sigma level against the value, with its 95% band. It opens no window."""
        from fastrare.report.curves import Root, sweep_figure  # which needs Matplotlib

        conditions = (tuple(each.items()) for each in self.conditions)
        curves = dict(zip(conditions, self.curves, strict=True))
        root = Root(self.value, self.interval, self._shown(self.value), bool(self.side))
        return sweep_figure(self.unknown, curves, self.units, self.target, root)

    def _shown(self, value: float) -> str:
        """With the digits that the interval needs."""
        width = self.interval[1] - self.interval[0] if self.interval else 0
        digits = (
            math.ceil(math.log10(abs(self.value) / width)) + 2 if 0 < width < abs(self.value) else 4
        )
        return with_unit(value, self.units.get(self.unknown), min(max(digits, 4), 12))

    def _rows(self) -> list[tuple[str, str]]:
        verb = f"fails {self.side}" if self.side else "="
        if self.centre is not None:
            verb = f"fails outside {with_unit(self.centre, self.units.get(self.unknown))} ±"
        rows = [("solution", f"{self.unknown} {verb} {self._shown(self.value)}")]
        if self.interval:
            rows.append(("95% interval", " to ".join(map(self._shown, self.interval))))
        target = (
            f"a yield of {1 - self.target:.6%}"
            if self.chip
            else f"{self.target:.4e}  ({self.sigma:.3f} sigma)"
        )
        rows.append(("target", target))
        if self.worst:
            rows.append(("worst case", self._said(self.worst)))
        return rows + self._closing_rows()
