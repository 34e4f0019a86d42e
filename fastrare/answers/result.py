"""What a run returns, and its JSON form."""

import json
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from fastrare.base.arguments import fraction, real
from fastrare.base.errors import Caveat, InputError, unknown
from fastrare.base.intervals import log_half_width, sigma_of
from fastrare.base.writing import write_page, write_table
from fastrare.results.analysis import Analysis, StoredAnalysis
from fastrare.results.chips import Chip, Dies
from fastrare.results.curves import Level, Profile, Tail
from fastrare.results.estimates import FORMAT, Kind
from fastrare.results.modes import CutSet, Mode
from fastrare.results.reweighting import StoredSample
from fastrare.results.sensitivities import Sensitivities
from fastrare.results.tables import labelled, labelled_html
from fastrare.results.updates import Samples, Update

_APART = {"flow", "analysis"}
# Of a loss: what its interval allows for a model of the dies that no call was aimed at.
DIES_ERROR = 0.2


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A failure probability with its 95% interval.

    Attributes:
        probability: The estimate.
        interval: Its 95% interval, or the proved one. None for an approximation.
        cov: Its coefficient of variation.
        kind: "estimate"; "bound", where only the interval is known; or "approximation".
        hits: The failures seen by plain Monte Carlo.
        method: The method's name.
        backend: What ran g and, if it was not traced, why.
        input_names: Of the columns of `failures`.
        failures: Failing samples, in physical units.
        weights: Theirs, with which they follow the inputs' density.
        details: What is particular to the method, such as design points or losses. Of `auto` and
            `kriging`, "rests_on" is "model" or "calls".
        flow: The trained flow, if any.
        convergence: (calls, probability, CoV) of pilots or earlier counts, and then of the result.
        target: The problem's.
        posterior: Given observations, samples of the inputs: a column for each, also by its name.
        updates: And by input, its mean, deviation and 95% range `before` and `after` them.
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
        >>> result = fr.estimate(fr.Problem("4 - 0.8 * x1 - 0.6 * x2"), 20_000, "cross-entropy", rng=0)
        >>> round(result.sigma, 1), round(result.yield_of(cells=1000), 2)
        (4.0, 0.97)
        >>> fr.Result.from_json(result.to_json()) == result
        True
    """

    probability: float
    interval: tuple[float, float] | None
    cov: float | None
    kind: Kind
    calls: int
    gradient_calls: int = 0
    hits: int | None = None
    warnings: list[Caveat] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    method: str
    backend: str
    seed: int
    seconds: float
    input_names: tuple[str, ...] = ()
    failures: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    details: dict[str, Any] = field(default_factory=dict)
    flow: Any = None  # not part of the JSON form: it has a file format of its own
    convergence: list[Any] = field(default_factory=list)
    name: str | None = None
    units: dict[str, str] = field(default_factory=dict)
    target: float | None = None
    posterior: Samples | None = None
    updates: dict[str, Update] = field(default_factory=dict)
    analysis: Analysis = field(default_factory=StoredAnalysis)  # read through `modes` and the like

    def __getstate__(self) -> dict[str, Any]:
        plain = StoredAnalysis(
            self.analysis.of_failures, self.analysis.of_inputs, self.analysis.of_dies
        )
        return vars(self) | {"analysis": plain}

    @property
    def modes(self) -> list[Mode]:
        """The ways to fail, the likeliest first."""
        return self.analysis.of_failures.modes

    @property
    def tails(self) -> list[Tail]:
        """Each limit's probability as that limit moves."""
        return self.analysis.of_failures.tails

    @property
    def cut_sets(self) -> list[CutSet]:
        """Of a system of several outputs, the likeliest first. Their shares overlap."""
        return self.analysis.of_failures.cut_sets

    @property
    def sensitivities(self) -> Sensitivities:
        """By input, and then by "mean" or "std": ∂ ln p / ∂ that moment, and its standard error."""
        return self.analysis.of_inputs.sensitivities

    @property
    def design_values(self) -> dict[str, float]:
        """The random inputs at the design point of the likeliest mode."""
        return {name: each.value for name, each in self.analysis.of_inputs.design_values.items()}

    def partial_factors(
        self, characteristic: Mapping[str, float] | None = None
    ) -> dict[str, float]:
        """A load's design value over its `characteristic` one, and for a resistance the inverse.

        By default those are the 95% and 5% fractiles.
        """
        own, given = self.analysis.of_inputs.design_values, characteristic or {}
        if not own:
            raise InputError("This result has no failing sample to take design values from.")
        for name in given.keys() - own.keys():
            raise unknown("random input", name, own)
        return {
            name: each.factor(
                real(f"The characteristic {name}", given[name]) if name in given else None
            )
            for name, each in own.items()
        }

    def expected_shortfall(self, output: str | None = None, side: str | None = None) -> float:
        """The mean of an output where it is past its limit."""
        own = self.analysis.of_inputs.shortfalls
        parts = {name: name.rpartition(" ") for name in own}
        chosen = [
            n
            for n, (first, _, last) in parts.items()
            if output in (None, first) and side in (None, last)
        ]
        if len(chosen) != 1:
            raise InputError(
                f"output= and side= must pick one tail. This result has: {', '.join(own) or 'none'}."
            )
        return own[chosen[0]]

    @property
    def next_points(self) -> np.ndarray:
        """After a budget of 0: the points most worth running, in the columns of `input_names`."""
        return np.array(self.details.get("next_points", [])).reshape(-1, len(self.input_names))

    def reweighted(self, inputs: Mapping[str, Any]) -> "Result":
        """The result under other distributions of some inputs, with no new call.

        It warns where the samples cannot support that. The inputs' copula stays as it is.
        """
        if not (sample := self.analysis.of_inputs.sample):
            raise InputError(
                "This result has no sample of the failures to reweight. Use the one that auto, "
                "kriging, golden, subset or importance sampling gave."
            )
        changes = sample.changes(inputs)
        factor, error, spread, reasons = sample.reweighted(changes, self.probability)
        probability, cov = (
            min(self.probability * factor, 1.0),
            math.hypot(error, spread * (self.cov or 0)),
        )
        interval, weights = (0.0, 1.0), self.weights
        if factor and self.interval:
            low, high = (
                abs(math.log(max(end, 1e-300) / self.probability)) for end in self.interval
            )
            down, up = (
                min(math.hypot(spread * own, log_half_width(error)), 300) for own in (low, high)
            )
            interval = probability * math.exp(-down), min(probability * math.exp(up), 1.0)
        if len(weights):
            scores = sample.scores(dict(zip(self.input_names, self.failures.T, strict=True)))
            weights = weights * sample.ratios(changes, scores)
        warnings = [
            Caveat(
                "unsupported",
                f"The samples cannot support these distributions. {reason}. "
                "Run again with Problem.replace.",
            )
            for reason in reasons[:1]
        ]
        changed = ", ".join(f"{name} = {value!r}" for name, value in inputs.items())
        note = f"This was reweighted, with no new call, for {changed}."
        return replace(
            self, probability=probability, interval=interval, cov=cov, kind="estimate" if factor else "bound",
            hits=None, warnings=[*self.warnings, *warnings], notes=[*self.notes, note],
            failures=self.failures[weights > 0], weights=weights[weights > 0] / weights.sum(),
            details={}, flow=None, convergence=[],
            analysis=StoredAnalysis(of_dies=self.analysis.of_dies and {}),
        )  # fmt: skip

    @property
    def _level(self) -> Level:
        return Level(self.probability, *self.interval or (self.probability, self.probability))

    def _dies(self, name: str = "") -> Dies | None:
        """None if the cells share no input."""
        if (dies := self.analysis.of_dies) is not None and name not in dies:
            raise InputError(
                "Some inputs are one for the whole die, and this run does not show how much dies "
                "differ. Use array_yield, or solve with a target_yield."
            )
        return None if dies is None else dies[name]

    def _loss(self, chip: Chip) -> Level:
        """Cells that are taken as independent give the most loss, so that is what a bound gives."""
        if not (dies := self._dies() if self.kind != "bound" else None):
            return Level(*chip.loss(self._level).tolist())
        loss, low, high = (dies.loss(chip, each) for each in self._level)
        error = 1 + DIES_ERROR * (1 - loss) * (chip.cells > 1)
        return Level(loss, low / error, min(high * error, 1.0))

    def yield_of(self, cells: float = 1) -> float:
        """The probability that none of this many cells fails.

        They are independent but for the problem's `shared` inputs. Of a `bound`, it is the least
        that the bound allows.
        """
        if self.kind == "approximation" and not self.probability:
            raise InputError(
                f"{self.method} found no failure and no bound, so it supports no yield."
            )
        loss = self._loss(Chip(cells))
        return 1 - (loss.high if self.kind == "bound" else loss.probability)

    def yield_interval(self, cells: float = 1) -> tuple[float, float] | None:
        """The 95% interval of `yield_of`. None for an approximation."""
        return self.interval and (1 - (loss := self._loss(Chip(cells))).high, 1 - loss.low)

    def limit_for(
        self,
        target_yield: float,
        cells: float = 1,
        output: str | None = None,
        side: str | None = None,
    ) -> float:
        """The limit at which this many cells have that yield, as far as one `output` and `side` decide it."""
        tail = self._tail(output, side)
        return tail.limit_at(self._cell_probability(tail, target_yield, cells))

    def limit_interval(
        self,
        target_yield: float,
        cells: float = 1,
        output: str | None = None,
        side: str | None = None,
    ) -> tuple[float, float]:
        """The 95% interval of `limit_for`. An end that the samples do not settle is infinite."""
        tail = self._tail(output, side)
        error = DIES_ERROR * (self.analysis.of_dies is not None)
        return tail.limit_interval_at(self._cell_probability(tail, target_yield, cells), error)

    def _cell_probability(self, tail: Tail, target_yield: float, cells: float) -> float:
        chip, loss = Chip(cells), 1 - fraction("target_yield", target_yield)
        dies = self._dies(f"{tail.output} {tail.side}")
        return dies.probability_for(chip, loss) if dies else chip.probability_for(loss)

    def _tail(self, output: str | None, side: str | None) -> Tail:
        tails = [t for t in self.tails if output in (None, t.output) and side in (None, t.side)]
        if len(tails) != 1:
            known = ", ".join(f"{tail.output!r} {tail.side}" for tail in self.tails) or "none"
            raise InputError(f"output= and side= must pick one tail. This result has: {known}.")
        return tails[0]

    def report(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Writes one self-contained HTML file."""
        from fastrare.report.page import page  # which needs Matplotlib

        write_page(path, page("result.html", self, title or self.name or "Failure probability"))

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Writes the failing samples, with the weight and the mode of each."""
        labels = self.analysis.of_failures.labels or [-1] * len(self.weights)
        parts = zip(self.failures.tolist(), self.weights.tolist(), labels, strict=True)
        rows = ([*row, weight, label + 1 or ""] for row, weight, label in parts)
        write_table(path, [*self.input_names, "weight", "mode"], rows)

    @property
    def sigma(self) -> float:
        """−Φ⁻¹(probability)."""
        return sigma_of(self.probability)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON data: a number that is not finite becomes None."""
        data = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _APART}
        data |= vars(self.analysis.of_failures) | vars(self.analysis.of_inputs)
        data |= {"dies": self.analysis.of_dies}
        head = {"format": FORMAT, "probability": self.probability, "sigma": self.sigma}
        return as_plain(head | data)

    def to_json(self) -> str:
        """One strict JSON object, with all but the `flow`."""
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Result":
        """Reads what `to_dict` gave."""
        from fastrare.answers.json_form import result_fields  # msgspec is only needed here

        try:
            return cls(**result_fields(data))
        except TypeError as error:
            raise InputError(f"This is not a whole result: {error}.") from error

    @classmethod
    def from_json(cls, text: str | bytes) -> "Result":
        """Reads what `to_json` gave, in this release or an earlier one."""
        from fastrare.answers.json_form import parsed

        return cls.from_dict(parsed(text))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        return labelled(self._rows())

    def _repr_html_(self) -> str:
        return labelled_html(self._rows())

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("probability", self._headline())]
        if self.interval is not None:
            spread = f"  (CoV {self.cov:.2%})" if self.cov and math.isfinite(self.cov) else ""
            low, high = self.interval
            label = "proved" if self.details.get("proved") else "95% interval"
            rows.append((label, f"{low:.4e} to {high:.4e}{spread}"))
        counts = [f"{self.calls:,}"]
        if (drawn := self.details.get("drawn", self.calls)) != self.calls:
            counts = [f"{self.calls:,} accounted for", f"{drawn:,} drawn"]
        counts += [f"{self.gradient_calls:,} gradients"] if self.gradient_calls else []
        counts += [f"{self.hits:,} in the failure region"] if self.hits is not None else []
        rows.append(("calls", "; ".join(counts)))
        rows.append(("method", f"{self.method} on {self.backend}"))
        rows.append(("run", f"{self.seconds:.3g} s, seed {self.seed}"))
        rows += [("WARNING", str(warning)) for warning in self.warnings]
        rows += [("note", note) for note in self.notes]
        return rows

    def _headline(self) -> str:
        if self.kind == "bound" and self.interval is not None:
            low, high = self.interval
            return f"at most {high:.4e}" if low == 0 else f"between {low:.4e} and {high:.4e}"
        remark = "; an approximation with no error bar" if self.kind == "approximation" else ""
        return f"{self.probability:.4e}  ({self.sigma:.3f} sigma{remark})"


def as_plain(value: Any) -> Any:
    if isinstance(value, Caveat | CutSet | Mode | Profile | StoredSample | Tail | Dies | Chip):
        return as_plain(
            {
                name: item
                for name, item in vars(value).items()
                if item is not None and name[0] != "_"
            }
        )
    if isinstance(value, np.ndarray | np.generic):
        return as_plain(value.tolist())
    if isinstance(value, dict):
        return {key: as_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
