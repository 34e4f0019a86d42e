"""The subcommand that fits families to a column of values."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fastrare.answers.result import as_plain
from fastrare.api.fit import fit as fitted
from fastrare.cli import targets
from fastrare.cli.flags import Budget, Journal, Json, Report, Seed, Workers
from fastrare.cli.running import check_report
from fastrare.definition.files.inputs import read_specimens
from fastrare.definition.files.notation import Notation
from fastrare.definition.files.toml import notation_of


def fit(
    table: Annotated[Path, typer.Argument(help="A CSV file. A censored value is such as >150.")],
    column: Annotated[str, typer.Argument(help="That of the values.")],
    problem: Annotated[
        str | None, typer.Option(help="Shows how far each family moves this one's answer.")
    ] = None,
    name: Annotated[
        str | None, typer.Option("--input", help="The problem's input. By default the column.")
    ] = None,
    predictive: Annotated[bool, typer.Option(help="Count the doubt about the parameters.")] = True,
    budget: Budget = 1000,
    seed: Seed = None,
    workers: Workers = None,
    journal: Journal = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Rank the families of distributions on some measured values."""
    check_report(report)
    own, name = targets.load(problem, None) if problem else None, name or column
    specimens = read_specimens(table, column, notation_of(own) if own else Notation(), name)
    fits = fitted(specimens.for_scipy(), predictive=predictive)
    if own:
        fits.compare(own, name, budget, rng=seed, workers=workers, journal=journal)
    print(json.dumps(as_plain(list(fits.table))) if as_json else fits)
    if report:
        fits.report(report)
