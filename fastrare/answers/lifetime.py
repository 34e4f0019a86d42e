"""`Lifetime`, which `lifetime` returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fastrare.answers.base import Answer
from fastrare.base.arguments import probability_of
from fastrare.results.curves import CurvePoint
from fastrare.results.tables import Table, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Lifetime(Answer):
    """The probability of having failed by each time.

    Attributes:
        times: As they were given.
        results: One for each. The last holds the failing samples.
        target: The largest acceptable probability.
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
        >>> wear = fr.Problem([f"{5 - t} - x1" for t in (1, 2, 3)])
        >>> fr.lifetime(wear, [1, 2, 3], budget=60, rng=0).time_past(sigma=3.5)
        2.0
    """

    times: list[float]
    target: float | None = None

    @property
    def probabilities(self) -> np.ndarray:
        """They never fall."""
        return np.array([result.probability for result in self.results])

    @property
    def hazard(self) -> np.ndarray:
        """The chance to fail in a unit of time up to each time, having survived the one before.

        The first step is from time 0 or, if it lies there, as long as the second.
        """
        steps, before = np.diff(self.times, prepend=0.0), np.r_[0.0, self.probabilities[:-1]]
        if steps[0] <= 0:
            steps[0] = steps[1] if len(steps) > 1 else 1.0
        return (self.probabilities - before) / np.maximum(1 - before, 1e-300) / steps

    def _first(self, part: int, sigma: float | None, probability: float | None) -> float | None:
        has_own = sigma is None and probability is None and self.target
        target = self.target if has_own and self.target else probability_of(sigma, probability)
        pairs = zip(self.times, self.results, strict=True)
        return next((time for time, result in pairs if result._level[part] > target), None)

    def time_past(
        self, sigma: float | None = None, probability: float | None = None
    ) -> float | None:
        """The first time by which a target, by default its own, is passed. None if it never is."""
        return self._first(0, sigma, probability)

    def time_interval(
        self, sigma: float | None = None, probability: float | None = None
    ) -> tuple[float | None, float | None]:
        """The 95% interval of `time_past`."""
        return self._first(2, sigma, probability), self._first(1, sigma, probability)

    @property
    def table(self) -> Table:
        """A dict for each time."""
        rows = self._table([{"time": time} for time in self.times])
        return Table(
            row | {"hazard": own} for row, own in zip(rows, self.hazard.tolist(), strict=True)
        )

    def plot(self) -> "Figure":
        """The sigma level against time, with its 95% band. It opens no window."""
        from fastrare.report.curves import sweep_figure  # which needs Matplotlib

        curve = [CurvePoint(t, *r._level) for t, r in zip(self.times, self.results, strict=True)]
        return sweep_figure("time", {(): curve}, self.units, self.target)

    def _verdict(self) -> str:
        time, (earliest, latest) = self.time_past(), self.time_interval()
        if time is None:
            return "It holds to the end" + (
                f", but may be passed from time {earliest:g}" if earliest is not None else ""
            )
        return f"It is passed at time {time:g}, from {earliest:g} to " + (
            "beyond the end" if latest is None else f"{latest:g}"
        )

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(f"by {self.times[-1]:g}", self.results[-1]._headline())]
        rows += [("target", f"{self.target:.4e}. {self._verdict()}.")] if self.target else []
        return rows + self._closing_rows()

    def __repr__(self) -> str:
        return f"{self.table!r}\n{labelled(self._rows())}"
