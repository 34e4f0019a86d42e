"""The subcommands that read what --json has written, and make no call."""

import json
from pathlib import Path
from typing import Annotated

import typer

from fastrare.answers.design import Solution, Sweep
from fastrare.answers.result import Result
from fastrare.base.errors import InputError
from fastrare.base.text import read_text
from fastrare.cli.flags import Json, Report
from fastrare.cli.running import Answer, check_report, show
from fastrare.cli.targets import read_changes
from fastrare.definition.files.notation import Notation
from fastrare.results.tables import Table

MOST_BYTES = 2**30
Stored = Annotated[Path, typer.Argument(help="What a command printed with --json.")]


def _load(path: Path) -> Answer:
    from fastrare.answers.json_form import parsed

    data = parsed(read_text(path, "result", MOST_BYTES))
    keys = data if isinstance(data, dict) else {}
    if "unknown" in keys:
        return Solution.from_dict(data)
    return Sweep.from_dict(data) if "points" in keys else Result.from_dict(data)


def _one_result(path: Path) -> Result:
    if isinstance(answer := _load(path), Sweep):
        raise InputError(f"{path} holds a sweep, which has several results.")
    return answer.result if isinstance(answer, Solution) else answer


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
    """Write the report of a stored result, sweep or solution."""
    check_report(html)
    _load(file).report(html, title)
