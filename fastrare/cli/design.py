"""The subcommands for design questions. A flag overrides the problem file's tables."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from fastrare.answers.base import Answer
from fastrare.api.request import Request
from fastrare.base.errors import InputError
from fastrare.campaign.campaign import Campaign
from fastrare.cli import flags, targets
from fastrare.cli.campaign import write_next
from fastrare.cli.flags import count_option, given, known_runs
from fastrare.cli.running import run_and_show
from fastrare.definition.files.design import read_values
from fastrare.definition.files.notation import Notation
from fastrare.definition.problem import Problem
from fastrare.design.posing import QUESTIONS
from fastrare.design.study import answer
from fastrare.runtime.run import USUAL_BUDGET

Sigma = Annotated[float | None, typer.Option(help="The target, as a sigma level.")]
Probability = Annotated[float | None, typer.Option(help="The target, as a failure probability.")]
Over = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME=VALUES", help="Must hold at each, as in temperature=-40,25,125."),
]
Cells = Annotated[int | None, count_option("Of one chip.")]
Shared = Annotated[
    str | None, typer.Option(help="Inputs that are one for the die, with commas between.")
]
Word = Annotated[int | None, typer.Option(help="The cells of a word.")]
Corrects = Annotated[int | None, typer.Option(help="How many failing cells a word survives.")]
Spares = Annotated[int | None, typer.Option(help="How many bad words a chip survives.")]
Arguments = dict[str, Any]


def _run(
    question: str,
    target: str,
    arguments: Arguments,
    /,
    budget: Annotated[int | None, count_option("The most calls of g, by default 10,000.")] = None,
    method: flags.MethodName = "auto",
    seed: flags.Seed = None,
    on_failure: flags.OnFailure = None,
    batch: flags.Batch = None,
    threads: flags.Threads = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    journal: flags.Journal = None,
    known: flags.Known = None,
    ask: Annotated[
        Path | None,
        typer.Option(help="Begin a campaign in --journal, and write its first points here."),
    ] = None,
    report: flags.Report = None,
    dim: flags.Dim = None,
    changes: flags.Changes = None,
    observed: flags.Observations = None,
    as_json: flags.Json = False,
) -> None:
    settings = {"budget": USUAL_BUDGET} | targets.design_of(target)[0].run
    settings |= given(budget=budget, on_failure=on_failure, batch=batch, method=method)
    settings |= given(rng=seed, journal=journal, known=known_runs(known))
    if ask:
        if not journal or observed:
            raise InputError("--ask needs --journal, and any observations in the problem file.")
        problem = targets.load(target, dim, changes)
        return write_next(Campaign(problem, question=question, **settings, **arguments), ask)  # type: ignore[arg-type]

    def run(problem: Problem, executor: Any) -> Answer:
        request = Request(threads=threads, workers=workers, executor=executor, **settings)  # type: ignore[arg-type]
        return answer(QUESTIONS[question](problem, **arguments), request)

    run_and_show(run, target, dim, changes, scheduler, report, as_json, observed)
    return None


def _command(arguments_of: Callable[..., Arguments]) -> Callable[..., None]:
    """With its own flags, which give the question's arguments, and those of `_run`."""
    own = inspect.signature(arguments_of).parameters
    common = [
        p for p in inspect.signature(_run).parameters.values() if p.kind is not p.POSITIONAL_ONLY
    ]

    @wraps(arguments_of)
    def command(**values: Any) -> None:
        arguments = arguments_of(**{name: values[name] for name in own})
        _run(
            arguments_of.__name__,
            values["target"],
            arguments,
            **{p.name: values[p.name] for p in common},
        )

    command.__signature__ = inspect.Signature([*own.values(), *common])  # type: ignore[attr-defined]
    command.__annotations__ = arguments_of.__annotations__ | {p.name: p.annotation for p in common}
    return command


def _values(name: str, text: str, notation: Notation) -> list[Any]:
    values: Any = text.split(",")
    if ":" in text:
        parts = text.split(":")
        if len(parts) != 3 or not parts[2].strip().isdecimal():
            raise InputError(f"A range is first:last:count, as in 0.9:1.1:5, not {text!r}.")
        values = {"from": parts[0], "to": parts[1], "count": int(parts[2])}
    return read_values(name, values, notation.of(name))


def _grid(texts: list[str] | None, notation: Notation) -> dict[str, list[Any]]:
    named = targets.named_values(texts or [], "W=0.9,1,1.1 or W=0.9:1.1:5")
    return {name: _values(name, text, notation) for name, text in named.items()}


def _array(own: dict[str, float], shared: str | None, **numbers: int | None) -> Arguments:
    names = None if shared is None else [name.strip() for name in shared.split(",") if name.strip()]
    return {key: value for key, value in own.items() if key != "yield"} | given(
        shared=names, **numbers
    )


@_command
def sweep(
    target: flags.Target,
    values: Annotated[
        list[str] | None, typer.Argument(help="As in W=0.9,1,1.1, W=0.9:1.1:5 or corner=ss,ff.")
    ] = None,
) -> Arguments:
    """The failure probability at several values of constants, or corners, from one budget."""
    design, notation = targets.design_of(target)
    if not (grid := _grid(values, notation) or design.sweep):
        raise InputError("Say what to sweep, as in W=0.9,1,1.1, or with sweep in [design].")
    return {"values": grid}


@_command
def solve(
    target: flags.Target,
    name: Annotated[str | None, typer.Argument(help="The constant to solve for.")] = None,
    between: Annotated[
        tuple[str, str] | None, typer.Option(metavar="LOW HIGH", help="Where to look.")
    ] = None,
    sigma: Sigma = None,
    probability: Probability = None,
    over: Over = None,
    target_yield: Annotated[
        float | None, typer.Option("--yield", help="The target, as the share of chips that work.")
    ] = None,
    cells: Cells = None,
    shared: Shared = None,
    word: Word = None,
    corrects: Corrects = None,
    spares: Spares = None,
) -> Arguments:
    """The value of a constant at which the failure probability, or a yield, meets a target."""
    design, notation = targets.design_of(target)
    if not (name := name or design.solve):
        raise InputError("Name the constant to solve for, here or with solve in [design].")
    ends = design.between if design.solve in (None, name) else None
    if between:
        number = notation.of(name)
        ends = number(between[0], "Each end"), number(between[1], "Each end")
    if not ends:
        raise InputError(f"Say where to look for {name}, as in --between 0.5 2.")
    wanted = given(sigma=sigma, probability=probability, target_yield=target_yield)
    wanted = wanted or given(target_yield=design.array.get("yield"))
    own = design.array if "target_yield" in wanted else {}
    wanted |= _array(own, shared, cells=cells, word=word, corrects=corrects, spares=spares)
    return {"name": name, "between": ends, "over": _grid(over, notation) or design.over} | wanted


@_command
def quantile(
    target: flags.Target,
    sigma: Sigma = None,
    probability: Probability = None,
    output: Annotated[
        str | None, typer.Option(help="Whose limit moves, if there are several.")
    ] = None,
    side: Annotated[
        str | None, typer.Option(help="below or above. By default both sides of a window.")
    ] = None,
    over: Over = None,
) -> Arguments:
    """The limit at which the failure probability meets a target."""
    design, notation = targets.design_of(target)
    grid = _grid(over, notation) or design.over
    return given(sigma=sigma, probability=probability, output=output, side=side, over=grid)


@_command
def array_yield(
    target: flags.Target,
    cells: Cells = None,
    shared: Shared = None,
    word: Word = None,
    corrects: Corrects = None,
    spares: Spares = None,
    over: Over = None,
) -> Arguments:
    """The share of chips that work, where the problem is one cell."""
    design, notation = targets.design_of(target)
    array = _array(design.array, shared, cells=cells, word=word, corrects=corrects, spares=spares)
    if "cells" not in array:
        raise InputError("Say how many cells a chip has, with --cells or in [array].")
    return array | {"over": _grid(over, notation) or design.over}


@_command
def optimize(
    target: flags.Target,
    bounds: Annotated[list[str] | None, typer.Argument(help="As in b=0.1,0.5 h=0.2,1.")] = None,
    cost: Annotated[str | None, typer.Option(help="A formula of the constants.")] = None,
    sigma: Sigma = None,
    probability: Probability = None,
    over: Over = None,
) -> Arguments:
    """The cheapest values of some constants that meet a target."""
    design, notation = targets.design_of(target)
    if not (ends := _grid(bounds, notation) or design.optimize) or not (
        cost := cost or design.cost
    ):
        raise InputError(
            "Give bounds and a cost, as in b=0.1,0.5 --cost 'b * h', here or in [design]."
        )
    wanted = given(sigma=sigma, probability=probability) or given(sigma=design.sigma or None)
    return {"bounds": ends, "cost": cost, "over": _grid(over, notation) or design.over} | wanted


@_command
def lifetime(
    target: flags.Target,
    times: Annotated[
        str | None, typer.Argument(help="Those of g's outputs, as in 1:50:50.")
    ] = None,
    sigma: Sigma = None,
    probability: Probability = None,
) -> Arguments:
    """The probability of having failed by each time, and the hazard."""
    design, notation = targets.design_of(target)
    if not (listed := _values("time", times, notation) if times else design.times):
        raise InputError("Give the times, as in 1:50:50, here or in [design].")
    return given(times=listed, sigma=sigma, probability=probability)
