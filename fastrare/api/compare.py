"""Repeated runs of several methods on several problems, side by side."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from fastrare import methods as registry
from fastrare import problems as catalogue
from fastrare.answers.result import Result
from fastrare.api.estimate import estimate
from fastrare.base.arguments import whole
from fastrare.base.errors import InputError
from fastrare.base.rng import Rng, resolve_seed
from fastrare.definition.problem import Problem
from fastrare.report.progress import progress_bar
from fastrare.results.tables import columns


@dataclass(frozen=True, kw_only=True)
class Score:
    """One method on one problem. Errors and coverage are None where there is no reference.

    Attributes:
        problem: Its label.
        method: Its label.
        runs: Their number.
        mean: Of their estimates.
        reference: The problem's known answer.
        nrmse: The root mean square of estimate / reference − 1.
        log_error: The mean of |log10(estimate / reference)|, with the estimate at least 1e-20.
        coverage: The share of intervals that hold the reference.
        warned: The share of runs with a warning.
        calls: Their mean.
        gradient_calls: Their mean.
        seconds: Their median.
        results: The single runs.

    Examples:
        >>> import fastrare as fr
        >>> table = fr.compare("leaf", ["subset", "cross-entropy"], budget=5000, runs=3, rng=0)
        >>> table[0].runs, len(table[0].results)
        (3, 3)
    """

    problem: str
    method: str
    runs: int
    mean: float
    reference: float | None
    nrmse: float | None
    log_error: float | None
    coverage: float | None
    warned: float
    calls: float
    gradient_calls: float
    seconds: float
    results: list[Result] = field(repr=False, default_factory=list)

    @classmethod
    def of(
        cls, problem: str, method: str, reference: float | None, results: list[Result]
    ) -> "Score":
        found = np.array([result.probability for result in results])
        nrmse = log_error = coverage = None
        if reference:
            nrmse = math.sqrt(np.mean((found / reference - 1) ** 2))
            log_error = float(np.abs(np.log10(np.maximum(found, 1e-20) / reference)).mean())
            held = [r.interval[0] <= reference <= r.interval[1] for r in results if r.interval]
            coverage = sum(held) / len(held) if held else None
        return cls(
            problem=problem,
            method=method,
            runs=len(results),
            mean=float(found.mean()),
            reference=reference,
            nrmse=nrmse,
            log_error=log_error,
            coverage=coverage,
            warned=float(np.mean([bool(result.warnings) for result in results])),
            calls=float(np.mean([result.calls for result in results])),
            gradient_calls=float(np.mean([result.gradient_calls for result in results])),
            seconds=float(np.median([result.seconds for result in results])),
            results=results,
        )


_COLUMNS = {
    "problem": "", "method": "", "mean": ".3e", "reference": ".3e", "nrmse": ".3g",
    "log_error": ".3g", "coverage": ".0%", "warned": ".0%", "calls": ",.0f",
    "gradient_calls": ",.0f", "seconds": ".3g",
}  # fmt: skip


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` returns: a sequence of scores that prints as a table.

    Attributes:
        scores: Problem by problem, and method by method.
        seed: It reproduces them all.

    Examples:
        >>> import fastrare as fr
        >>> table = fr.compare("leaf", ["subset", "cross-entropy"], budget=5000, runs=3, rng=0)
        >>> len(table), table.to_dicts()[0]["problem"]
        (2, 'leaf')
    """

    scores: list[Score]
    seed: int

    def __iter__(self) -> Iterator[Score]:
        return iter(self.scores)

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, index: int) -> Score:
        return self.scores[index]

    def to_dicts(self) -> list[dict[str, Any]]:
        """JSON data, without the single runs."""
        rows = [asdict(replace(score, results=[])) for score in self.scores]
        return [{key: value for key, value in row.items() if key != "results"} for row in rows]

    def __repr__(self) -> str:
        rows = (
            ["-" if row[key] is None else format(row[key], form) for key, form in _COLUMNS.items()]
            for row in self.to_dicts()
        )
        return columns(list(_COLUMNS), rows)


def compare(
    problems: Any,
    methods: Any = ("auto", "subset"),
    *,
    budget: float | Mapping[str, float] = 10_000,
    runs: int = 20,
    rng: Rng = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Runs each method many times on each problem, all on the same seeds.

    Args:
        problems: Catalogue names or `Problem`s: one, a sequence, or a dict by label.
        methods: Names, objects or your own functions, as for `estimate`: one, a sequence, or a dict
            by label.
        budget: The calls of each run, or a dict of those by problem.
        runs: How many runs each method makes on each problem.
        rng: The seed of the seeds.
        progress: Whether to show a bar. By default, on a terminal only.
        **options: Further keywords of `estimate`.

    Returns:
        A score for each problem and method. It prints as a table.

    Examples:
        >>> import fastrare as fr
        >>> table = fr.compare("leaf", ["subset", "cross-entropy"], budget=5000, runs=3, rng=0)
        >>> [score.method for score in table]
        ['subset', 'cross-entropy']
    """
    runs, seed = whole("runs", runs), resolve_seed(rng)
    named = _labelled(problems, lambda p: catalogue.get(p) if isinstance(p, str) else p, "problem")
    chosen = _labelled(methods, registry.resolve, "method")
    if isinstance(budget, Mapping) and (missing := named.keys() - budget.keys()):
        raise InputError(f"budget has no entry for {', '.join(sorted(missing))}.")
    seeds = np.random.default_rng(seed).integers(2**53, size=runs).tolist()
    options = {"keep_failures": 0, "progress": False} | options
    scores: list[Score] = []
    with progress_bar(progress, "compare", len(named) * len(chosen) * runs, "runs") as report:
        for name, problem in named.items():
            calls = budget[name] if isinstance(budget, Mapping) else budget
            for label, method in chosen.items():
                results = []
                for one in seeds:
                    results.append(estimate(problem, calls, method, rng=one, **options))
                    report(len(scores) * runs + len(results))
                scores.append(Score.of(name, label, problem.reference, results))
    return Comparison(scores, seed)


def _labelled(items: Any, resolve: Any, kind: str) -> dict[str, Any]:
    if isinstance(items, Mapping):
        return {str(label): resolve(item) for label, item in items.items()}
    labelled: dict[str, Any] = {}
    single = isinstance(items, str | Problem) or not isinstance(items, Sequence)
    for number, item in enumerate([items] if single else items, 1):
        own = getattr(item, "name", None) or getattr(item, "__name__", None)
        label = item if isinstance(item, str) else own or f"{kind} {number}"
        labelled[f"{label} ({number})" if label in labelled else label] = resolve(item)
    return labelled
