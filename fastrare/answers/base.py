"""What the answers to design questions have in common."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from fastrare.answers.result import Result, as_plain
from fastrare.base.errors import Caveat, InputError
from fastrare.base.writing import write_page
from fastrare.results.estimates import FORMAT
from fastrare.results.tables import Table, labelled, labelled_html
from fastrare.results.units import with_unit

Point = dict[str, float | str]  # the values of some constants, and perhaps a corner


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Answer:
    """What the answers to all design questions share: their results, counts, report and JSON."""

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
        return as_plain(
            {"format": FORMAT, "answer": type(self).__name__} | data | {"results": []}
        ) | {"results": [result.to_dict() for result in self.results]}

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

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return labelled(self._rows())

    def _repr_html_(self) -> str:
        return labelled_html(self._rows())

    def _said(self, point: Point) -> str:
        return ", ".join(f"{k} = {with_unit(v, self.units.get(k))}" for k, v in point.items())

    def _closing_rows(self) -> list[tuple[str, str]]:
        return [
            ("calls", f"{self.calls:,}"),
            ("run", f"{self.seconds:.3g} s, seed {self.seed}"),
            *(("WARNING", str(warning)) for warning in self.warnings),
            *(("note", note) for note in self.notes),
        ]

    def _table(self, points: list[Point]) -> Table:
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
