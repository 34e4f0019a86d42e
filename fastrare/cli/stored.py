"""The subcommands that read what --json has written, and make no call."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fastrare.answers.array_yield import ArrayYield
from fastrare.answers.base import Answer
from fastrare.answers.design import Solution, Sweep
from fastrare.answers.lifetime import Lifetime
from fastrare.answers.optimum import Optimum
from fastrare.answers.result import Result
from fastrare.base.errors import InputError
from fastrare.base.text import read_text
from fastrare.cli.flags import Json, Report
from fastrare.cli.running import check_report, show
from fastrare.cli.targets import read_changes
from fastrare.definition.files.notation import Notation
from fastrare.results.tables import Table

MOST_BYTES = 2**30
Stored = Annotated[Path, typer.Argument(help="What a command printed with --json.")]


def _load(path: Path) -> Result | Answer:
    from fastrare.answers.json_form import parsed

    data = parsed(read_text(path, "result", MOST_BYTES))
    keys = data if isinstance(data, dict) else {}
    for kind in ArrayYield, Lifetime, Optimum:
        if keys.get("answer") == kind.__name__:
            return kind.from_dict(data)
    if "unknown" in keys:
        return Solution.from_dict(data)
    return Sweep.from_dict(data) if "points" in keys else Result.from_dict(data)


def _one_result(path: Path) -> Result:
    if isinstance(answer := _load(path), Solution | Optimum):
        return answer.result
    if isinstance(answer, Answer):
        raise InputError(
            f"{path} holds a {type(answer).__name__.lower()}, which has several results."
        )
    return answer


def sensitivities(file: Stored, as_json: Json = False) -> None:
    """How ln p changes with each input's mean and deviation, the strongest first."""
    result = _one_result(file)
    if not result.sensitivities:
        raise InputError(f"{file} holds no sample of the failures to take sensitivities from.")
    moments = result.analysis.of_inputs.moments
    ranked = sorted(
        result.sensitivities.items(),
        key=lambda item: -moments[item[0]][1] * max(abs(each.value) for each in item[1].values()),
    )
    if as_json:
        print(json.dumps(dict(ranked)))
        return
    print(
        Table(
            {"input": name}
            | {
                f"d ln p / d {key}": f"{value:+.4g} ± {error:.2g}"
                for key, (value, error) in by.items()
            }
            for name, by in ranked
        )
    )


def factors(
    file: Stored,
    characteristic: Annotated[
        list[str] | None, typer.Argument(help="As in R=160. By default the 5% and 95% fractiles.")
    ] = None,
) -> None:
    """Each input's design value, and its partial factor."""
    result = _one_result(file)
    found = result.partial_factors(
        read_changes(characteristic or [], (), Notation(units=result.units))
    )
    print(
        Table(
            {"input": k, "design value": v, "factor": found[k]}
            for k, v in result.design_values.items()
        )
    )


def reweight(
    file: Stored,
    inputs: Annotated[list[str], typer.Argument(help="As in 'S={mean=70, std=9}'.")],
    report: Report = None,
    as_json: Json = False,
) -> None:
    """A result under other distributions of some inputs."""
    check_report(report)
    result = _one_result(file)
    notation = Notation(result.backend.startswith("ngspice"), result.units)
    show(result.reweighted(read_changes(inputs, (), notation)), report, as_json)


def report(
    file: Stored,
    html: Annotated[Path, typer.Argument(help="The file to write.")],
    title: Annotated[str | None, typer.Option(help="By default the problem's name.")] = None,
) -> None:
    """Write the report of a stored result, or of any other answer."""
    check_report(html)
    _load(file).report(html, title)
