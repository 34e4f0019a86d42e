"""The subcommands for design questions. A flag overrides the problem file's [design] table."""

from functools import partial
from typing import Annotated, Any

import typer

from fastrare.base.errors import InputError
from fastrare.cli.flags import (
    Budget,
    Changes,
    Dim,
    Journal,
    Json,
    Known,
    MethodName,
    OnFailure,
    Report,
    Scheduler,
    Seed,
    Target,
    Threads,
    Workers,
)
from fastrare.cli.running import run_and_show
from fastrare.cli.targets import named_values
from fastrare.definition.files.design import Design, read_values
from fastrare.definition.files.notation import Notation
from fastrare.definition.files.toml import load_design
from fastrare.design import questions

Sigma = Annotated[float | None, typer.Option(help="The target, as a sigma level.")]
Probability = Annotated[float | None, typer.Option(help="The target, as a failure probability.")]
Over = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUES", help="Must hold at each, as in temperature=-40,25,125."),
]


def _design(target: str) -> tuple[Design, Notation]:
    return load_design(target) if target.lower().endswith(".toml") else (Design(), Notation())


def _grid(texts: list[str] | None, notation: Notation) -> dict[str, list[float]]:
    grid = {}
    for name, text in named_values(texts or [], "W=0.9,1,1.1 or W=0.9:1.1:5").items():
        values: Any = text.split(",")
        if ":" in text:
            parts = text.split(":")
            if len(parts) != 3 or not parts[2].strip().isdecimal():
                raise InputError(f"A range is first:last:count, as in 0.9:1.1:5, not {text!r}.")
            values = {"from": parts[0], "to": parts[1], "count": int(parts[2])}
        grid[name] = read_values(name, values, notation.of(name))
    return grid


def sweep(
    target: Target,
    values: Annotated[
        list[str] | None, typer.Argument(help="As in W=0.9,1,1.1, or W=0.9:1.1:5 for five values.")
    ] = None,
    budget: Budget = 10_000,
    method: MethodName = "auto",
    seed: Seed = None,
    on_failure: OnFailure = "error",
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    known: Known = None,
    report: Report = None,
    dim: Dim = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """The failure probability at several values of constants, from one budget."""
    design, notation = _design(target)
    if not (grid := _grid(values, notation) or design.sweep):
        raise InputError("Say what to sweep, as in W=0.9,1,1.1, or with sweep in [design].")
    run = partial(
        questions.sweep, values=grid, budget=budget, method=method, rng=seed,
        on_failure=on_failure, threads=threads, workers=workers, journal=journal, known=known,
    )  # fmt: skip
    run_and_show(run, target, dim, changes, scheduler, report, as_json)


def solve(
    target: Target,
    name: Annotated[str | None, typer.Argument(help="The constant to solve for.")] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Where to look.")
    ] = None,
    sigma: Sigma = None,
    probability: Probability = None,
    over: Over = None,
    budget: Budget = 10_000,
    method: MethodName = "auto",
    seed: Seed = None,
    on_failure: OnFailure = "error",
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    known: Known = None,
    report: Report = None,
    dim: Dim = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """The value of a constant at which the failure probability meets a target."""
    design, notation = _design(target)
    if not (name := name or design.solve):
        raise InputError("Name the constant to solve for, here or with solve in [design].")
    ends = design.between if design.solve in (None, name) else None
    if between:
        number = notation.of(name)
        ends = number(between[0], "Each end"), number(between[1], "Each end")
    if not ends:
        raise InputError(f"Say where to look for {name}, as in --between 0.5 2.")
    run = partial(
        questions.solve, name=name, between=ends, sigma=sigma, probability=probability,
        over=_grid(over, notation) or design.over, budget=budget, method=method, rng=seed,
        on_failure=on_failure, threads=threads, workers=workers, journal=journal, known=known,
    )  # fmt: skip
    run_and_show(run, target, dim, changes, scheduler, report, as_json)


def quantile(
    target: Target,
    sigma: Sigma = None,
    probability: Probability = None,
    output: Annotated[
        str | None, typer.Option(help="Whose limit moves, if there are several.")
    ] = None,
    side: Annotated[str | None, typer.Option(help="below or above, if it has both.")] = None,
    over: Over = None,
    budget: Budget = 10_000,
    method: MethodName = "auto",
    seed: Seed = None,
    on_failure: OnFailure = "error",
    threads: Threads = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    known: Known = None,
    report: Report = None,
    dim: Dim = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """The limit at which the failure probability meets a target."""
    design, notation = _design(target)
    run = partial(
        questions.quantile, sigma=sigma, probability=probability, output=output, side=side,
        over=_grid(over, notation) or design.over, budget=budget, method=method, rng=seed,
        on_failure=on_failure, threads=threads, workers=workers, journal=journal, known=known,
    )  # fmt: skip
    run_and_show(run, target, dim, changes, scheduler, report, as_json)
