"""The subcommands for runs that are made elsewhere."""

from pathlib import Path
from typing import Annotated

import typer

from fastrare.base.errors import InputError
from fastrare.campaign.campaign import Campaign
from fastrare.cli import targets
from fastrare.cli.flags import (
    Batch,
    Changes,
    Dim,
    Json,
    Known,
    OnFailure,
    Report,
    Seed,
    Target,
    TargetCov,
    count_option,
    given,
    known_runs,
)
from fastrare.cli.running import check_report, show

Journal = Annotated[Path, typer.Option(help="Holds the campaign, with its settings.")]


def _begun(target: str, dim: int | None, changes: list[str] | None, journal: Path) -> Campaign:
    if not journal.exists():
        raise InputError(f"There is no journal {journal}. A campaign begins with ask.")
    return Campaign(targets.load(target, dim, changes), journal=journal)


def ask(
    target: Target,
    csv: Annotated[
        Path, typer.Argument(help="Gets the points, and empty columns for the outputs.")
    ],
    journal: Journal,
    budget: Annotated[
        int | None, count_option("The most runs. It is needed the first time.")
    ] = None,
    method: Annotated[str | None, typer.Option(help="By default auto.")] = None,
    seed: Seed = None,
    target_cov: TargetCov = None,
    on_failure: OnFailure = None,
    batch: Batch = None,
    known: Known = None,
    dim: Dim = None,
    changes: Changes = None,
) -> None:
    """Write the next points to run elsewhere. The exit status is 3 when none is left."""
    settings = targets.design_of(target)[0].run | given(
        budget=budget, on_failure=on_failure, batch=batch
    )
    campaign = Campaign(
        targets.load(target, dim, changes), method=method, journal=journal, rng=seed,
        target_cov=target_cov, known=known_runs(known), **settings,
    )  # fmt: skip
    write_next(campaign, csv)


def write_next(campaign: Campaign, csv: Path) -> None:
    if (points := campaign.ask(csv)) is None:
        print(f"The campaign is finished, with {campaign.calls:,} runs.")
        raise typer.Exit(3)
    print(f"Wrote {len(points):,} points to {csv}. {campaign.calls:,} runs have been told.")


def tell(
    target: Target,
    csv: Annotated[
        list[Path], typer.Argument(help="Points that were asked for, with their outputs.")
    ],
    journal: Journal,
    dim: Dim = None,
    changes: Changes = None,
) -> None:
    """Take the outputs of runs that were made elsewhere."""
    campaign = _begun(target, dim, changes, journal)
    before = campaign.calls
    for file in csv:
        campaign.tell(file)
    print(f"Took {campaign.calls - before:,} new runs, which makes {campaign.calls:,}.")


def result(
    target: Target,
    journal: Journal,
    report: Report = None,
    dim: Dim = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """A campaign's result, at its end or so far."""
    check_report(report)
    show(_begun(target, dim, changes, journal).result(), report, as_json)
