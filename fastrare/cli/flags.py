"""The flags that several subcommands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fastrare.methods import REGISTRY


def _count(text: str | int) -> int:
    try:
        number = int(text) if str(text).isdecimal() else float(text)
        if number == int(number):
            return int(number)
    except (ValueError, OverflowError):
        pass
    raise typer.BadParameter(f"{text!r} is not a whole number such as 5000 or 1e9.")


def count_option(help: str) -> object:
    return typer.Option(parser=_count, metavar="N", help=help)


Target = Annotated[str, typer.Argument(help="A catalogue name, a problem file, or module.py:name.")]
Seed = Annotated[int | None, typer.Option(help="Reproduces a run. Drawn afresh if left out.")]
Dim = Annotated[int | None, typer.Option(help="Inputs of a bare function or a scalable problem.")]
TargetCov = Annotated[float | None, typer.Option(help="Stop at this coefficient of variation.")]
Threads = Annotated[int | None, typer.Option(help="By default, every core if g is traced.")]
Budget = Annotated[int, count_option("The most calls of g.")]
Workers = Annotated[int | None, typer.Option(help="How many calls run at once on this machine.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Journal = Annotated[
    Path | None, typer.Option(help="Keeps each call, so that the same command resumes.")
]
Report = Annotated[Path | None, typer.Option(help="Write an HTML report to this file.")]
Device = Annotated[str, typer.Option(help="cpu, cuda or auto.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")]
MethodName = Annotated[str, typer.Option("--method", help=f"One of {', '.join(REGISTRY)}.")]
OnFailure = Annotated[
    str | None, typer.Option(help="For a call with no value: error, bounds or fail.")
]
Batch = Annotated[int | None, count_option("Calls go out so many at a time.")]
Known = Annotated[
    list[Path] | None,
    typer.Option(
        help="Earlier runs: a table or a journal. Twice for HSPICE's samples, then its measures."
    ),
]
Observations = Annotated[
    list[str] | None,
    typer.Option("--observed", metavar="NAME=TABLE", help="What was seen, as in 'R={above=150}'."),
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Replace an input, as a problem file writes it: W=1.2, or 'S={mean=70, std=9}'.",
    ),
]


def known_runs(paths: list[Path] | None) -> Path | list[Path] | None:
    return paths[0] if paths and len(paths) == 1 else paths or None


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
