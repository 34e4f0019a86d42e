"""`Sweep` and `Solution`, which `sweep`, `solve` and `quantile` return."""

import json
import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Self

from fastrare.answers.result import Result, as_plain
from fastrare.base.errors import Caveat, InputError
from fastrare.base.intervals import sigma_of
from fastrare.base.writing import write_page
from fastrare.results.curves import CurvePoint
from fastrare.results.estimates import FORMAT
from fastrare.results.tables import Table, labelled, labelled_html
from fastrare.results.units import with_unit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Answer:
    """What a sweep and a solution share: their results, counts, report and JSON."""

    results: list[Result]
    calls: int
    gradient_calls: int = 0
    seed: int
    seconds: float
    warnings: list[Caveat] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    name: str | None = None
    units: dict[str, str] = field(default_factory=dict)

    def report(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Writes one self-contained HTML file."""
        from fastrare.report.page import page

        kind = type(self).__name__
        write_page(path, page(f"{kind.lower()}.html", self, title or self.name or kind))

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: a number that is not finite becomes None."""
        data = {f.name: getattr(self, f.name) for f in fields(self)}
        return as_plain({"format": FORMAT} | data | {"results": []}) | {
            "results": [result.to_dict() for result in self.results]
        }

    def to_json(self) -> str:
        """One strict JSON object."""
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """Reads what `to_dict` gave."""
        from fastrare.answers.json_form import answer_fields  # msgspec is only needed here

        values = answer_fields(data, {f.name: f.type for f in fields(cls)})
        try:
            values["results"] = [Result.from_dict(each) for each in values["results"]]
            return cls(**values)
        except (TypeError, KeyError) as error:
            raise InputError(f"This is not a whole {cls.__name__.lower()}: {error}.") from error

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Reads what `to_json` gave."""
        from fastrare.answers.json_form import parsed

        return cls.from_dict(parsed(text))

    def _closing_rows(self) -> list[tuple[str, str]]:
        return [
            ("calls", f"{self.calls:,}"),
            ("run", f"{self.seconds:.3g} s, seed {self.seed}"),
            *(("WARNING", str(warning)) for warning in self.warnings),
            *(("note", note) for note in self.notes),
        ]

    def _table(self, points: list[dict[str, float]]) -> Table:
        return Table(
            point | {
                "probability": result.probability,
                "low": result.interval and result.interval[0],
                "high": result.interval and result.interval[1],
                "sigma": result.sigma,
                "calls": result.calls,
                "warnings": " ".join(warning.code for warning in result.warnings),
            }
            for point, result in zip(points, self.results, strict=True)
        )  # fmt: skip


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sweep(_Answer):
    """What `sweep` returns.

    Attributes:
        points: The values of the constants.
        results: One for each point.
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

    points: list[dict[str, float]]
    target: float | None = None

    @property
    def table(self) -> Table:
        """A dict for each point. It prints as a table, and `pandas.DataFrame` takes it."""
        return self._table(self.points)

    def plot(self) -> "Figure":
        """The sigma level against the name with the most values, with its 95% band. It opens no window."""
        from fastrare.report.curves import Condition, sweep_figure  # which needs Matplotlib

        name = max(self.points[0], key=lambda key: len({point[key] for point in self.points}))
        curves: dict[Condition, list[CurvePoint]] = {}
        for point, result in zip(self.points, self.results, strict=True):
            others = tuple(item for item in point.items() if item[0] != name)
            ends = result.interval or (result.probability, result.probability)
            curves.setdefault(others, []).append(CurvePoint(point[name], result.probability, *ends))
        return sweep_figure(name, curves, self.units, self.target)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def _rows(self) -> list[tuple[str, str]]:
        own = {each.code: each for result in self.results for each in result.warnings}
        return [*(("WARNING", str(each)) for each in own.values()), *self._closing_rows()]

    def __repr__(self) -> str:
        return f"{self.table!r}\n{labelled(self._rows())}"

    def _repr_html_(self) -> str:
        return self.table._repr_html_() + labelled_html(self._rows())


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Solution(_Answer):
    """What `solve` and `quantile` return.

    Attributes:
        unknown: The constant input that moved, or the output whose limit did.
        side: That of the limit.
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
    value: float
    interval: tuple[float, float] | None
    target: float
    measured_at: float
    conditions: list[dict[str, float]]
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
    def worst(self) -> dict[str, float]:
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
        rows = [("solution", f"{self.unknown} {verb} {self._shown(self.value)}")]
        if self.interval:
            rows.append(("95% interval", " to ".join(map(self._shown, self.interval))))
        rows.append(("target", f"{self.target:.4e}  ({self.sigma:.3f} sigma)"))
        if self.worst:
            shown = (f"{k} = {with_unit(v, self.units.get(k))}" for k, v in self.worst.items())
            rows.append(("worst case", ", ".join(shown)))
        return rows + self._closing_rows()

    def __repr__(self) -> str:
        return labelled(self._rows())

    def _repr_html_(self) -> str:
        return labelled_html(self._rows())
