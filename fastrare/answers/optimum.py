"""`Optimum`, which `optimize` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastrare.answers.base import Answer, Point
from fastrare.answers.result import Result
from fastrare.base.intervals import sigma_of
from fastrare.results.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Optimum(Answer):
    """The cheapest design that meets its targets.

    Attributes:
        values: Of the constants, by name.
        cost: At those values.
        interval: The 95% interval of the least cost.
        conditions: For each target: the combination of `over`, and the "output" if it has its own.
        targets: The probability that each must not pass.
        results: For each, an estimate at these values.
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
        >>> tie = fr.Problem("W - x", inputs={"x": fr.Normal(), "W": 4.0})
        >>> round(fr.optimize(tie, {"W": (2, 8)}, cost="W", sigma=5, budget=40, rng=0).cost, 1)
        5.0
    """

    values: dict[str, float]
    cost: float
    interval: tuple[float, float] | None
    conditions: list[Point]
    targets: list[float]

    @property
    def _tightest(self) -> int:
        return int(
            np.argmax([r.probability / p for r, p in zip(self.results, self.targets, strict=True)])
        )

    @property
    def result(self) -> Result:
        """That which is nearest to its target."""
        return self.results[self._tightest]

    @property
    def table(self) -> Table:
        """A dict for each target."""
        pairs = zip(self.conditions, self.targets, strict=True)
        return self._table([point | {"target": sigma_of(target)} for point, target in pairs])

    def plot(self) -> "Figure":
        """Each sigma level at the optimum, beside its target. It opens no window."""
        from fastrare.report.curves import levels_figure  # which needs Matplotlib

        pairs = zip(self.conditions, self.results, strict=True)
        return levels_figure(
            {self._said(p) or "the design": r._level for p, r in pairs}, self.targets
        )

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("optimum", self._said(dict(self.values))), ("cost", f"{self.cost:.6g}")]
        rows += (
            [("95% interval", "{:.6g} to {:.6g}".format(*self.interval))] if self.interval else []
        )
        where = self._said(self.conditions[self._tightest])
        rows.append(("reaches", self.result._headline() + f" for {where}" * bool(where)))
        return rows + self._closing_rows()
