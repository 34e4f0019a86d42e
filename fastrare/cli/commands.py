"""The command itself, and its subcommands for one probability."""

import gc
import json
import sys
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from fastrare.answers.result import Result
from fastrare.api import certify as certifying
from fastrare.api import check as checking
from fastrare.api import compare as comparison
from fastrare.api.estimate import estimate as run_estimate
from fastrare.api.golden import golden as run_golden
from fastrare.base.errors import FastrareError, InputError
from fastrare.base.writing import write_table
from fastrare.cli import campaign, design, fitting, stored, targets
from fastrare.cli.flags import (
    Batch,
    Budget,
    Changes,
    Device,
    Dim,
    Journal,
    Json,
    Known,
    MethodName,
    Observations,
    OnFailure,
    Report,
    Scheduler,
    Seed,
    Target,
    TargetCov,
    Threads,
    Workers,
    count_option,
    given,
    known_runs,
)
from fastrare.cli.running import run_and_show
from fastrare.definition.problem import Problem
from fastrare.problems.catalogue import ENTRIES, measured
from fastrare.runtime.journal.export import export_samples

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(metadata.version("fastrare"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Very small failure probabilities, fast and with honest error bars."""


@app.command()
def golden(
    target: Target,
    samples: Annotated[int, count_option("How many, such as 1e9.")] = 10**8,
    seed: Seed = None,
    target_cov: TargetCov = None,
    threads: Threads = None,
    device: Device = "cpu",
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    report: Report = None,
    sieve: Annotated[
        bool | None, typer.Option(help="Never draw what is proved safe. By default, in long runs.")
    ] = None,
    dim: Dim = None,
    changes: Changes = None,
    observed: Observations = None,
    as_json: Json = False,
) -> None:
    """Plain Monte Carlo at full speed. Ctrl-C stops it and prints what was counted."""
    run = partial(
        run_golden, samples=samples, rng=seed, target_cov=target_cov, threads=threads, workers=workers,
        journal=journal, device=device, sieve=sieve,
    )  # fmt: skip
    run_and_show(run, target, dim, changes, scheduler, report, as_json, observed)


@app.command()
def estimate(
    target: Target,
    budget: Annotated[
        int | None, count_option("The most calls: 10,000, or for a traced g as --target-cov needs.")
    ] = None,
    method: MethodName = "auto",
    seed: Seed = None,
    target_cov: TargetCov = None,
    on_failure: OnFailure = None,
    batch: Batch = None,
    threads: Threads = None,
    device: Device = "cpu",
    workers: Workers = None,
    scheduler: Scheduler = None,
    journal: Journal = None,
    known: Known = None,
    report: Report = None,
    dim: Dim = None,
    changes: Changes = None,
    observed: Observations = None,
    next_points: Annotated[
        Path | None,
        typer.Option("--next", help="After a budget of 0: gets the points to run next."),
    ] = None,
    as_json: Json = False,
) -> None:
    """The failure probability from a limited number of calls."""
    settings = targets.design_of(target)[0].run | given(
        budget=budget, on_failure=on_failure, batch=batch
    )
    if next_points and settings.get("budget") != 0:
        raise InputError("--next goes with --budget 0 and --known.")
    run = partial(
        run_estimate, method=method, rng=seed, target_cov=target_cov, threads=threads, workers=workers,
        journal=journal, device=device, known=known_runs(known), **settings,
    )  # fmt: skip
    found = run_and_show(run, target, dim, changes, scheduler, report, as_json, observed)
    if next_points and isinstance(found, Result):
        rows = ([*row, number] for number, row in enumerate(found.next_points.tolist(), 1))
        write_table(next_points, [*found.input_names, "run"], rows)


@app.command()
def certify(
    target: Target,
    width: Annotated[float, typer.Option(help="Stop once high / low is at most 1 + this.")] = 0.01,
    effort: Annotated[float, typer.Option(help="The most work: 1 is some ten seconds.")] = 1.0,
    threads: Threads = None,
    report: Report = None,
    dim: Dim = None,
    changes: Changes = None,
    as_json: Json = False,
) -> None:
    """Bounds on the failure probability that are proved."""

    def run(problem: Problem, executor: None) -> Result:
        return certifying.certify(problem, width, effort=effort, threads=threads)

    run_and_show(run, target, dim, changes, None, report, as_json)


@app.command()
def check(target: Target, dim: Dim = None, changes: Changes = None, as_json: Json = False) -> None:
    """Try a problem before a run: its inputs, its nominal outputs, and the time of a call."""
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        found = checking.check(targets.load(target, dim, changes))
    print(json.dumps(found.to_dict()) if as_json else found)


@app.command()
def compare(
    target: Annotated[
        list[str], typer.Argument(help="Catalogue names, problem files, or module.py:name.")
    ],
    methods: Annotated[str, typer.Option(help="Names, with commas between.")] = "auto,subset",
    budget: Budget = 10_000,
    runs: Annotated[int, count_option("Of each method on each problem.")] = 20,
    seed: Seed = None,
    workers: Workers = None,
    dim: Dim = None,
    as_json: Json = False,
) -> None:
    """Repeated runs side by side: error, coverage, calls and time."""
    names = [name.strip() for name in methods.split(",")]
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        loaded = {name: targets.load(name, dim) for name in target}
        table = comparison.compare(
            loaded, names, budget=budget, runs=runs, rng=seed, workers=workers
        )
    print(json.dumps(table.to_dicts()) if as_json else table)


@app.command()
def export(journal: Path, csv: Path) -> None:
    """Write a journal's calls as CSV: inputs, outputs, and the log of any that failed."""
    print(f"Wrote {export_samples(journal, csv):,} calls to {csv}.")


@app.command()
def problems(as_json: Json = False) -> None:
    """List the catalogue."""
    if as_json:
        keys = ("dim", "reference", "source", "summary")
        rows = [{"name": n} | {key: getattr(e, key) for key in keys} for n, e in ENTRIES.items()]
        print(json.dumps([row | measured().get(row["name"], {}) for row in rows]))
        return
    print(f"{'name':<12}{'dim':>4}  {'reference':<12}what fails (where the reference is from)")
    for name, entry in ENTRIES.items():
        print(f"{name:<12}{entry.dim:>4}  {entry.reference:<12.4e}{entry.summary} ({entry.source})")


for command in (
    design.sweep, design.solve, design.quantile, design.array_yield, design.optimize, design.lifetime,
    fitting.fit, stored.factors,
    campaign.ask, campaign.tell, campaign.result,
    stored.sensitivities, stored.reweight, stored.report,
):  # fmt: skip
    app.command()(command)


def main() -> None:
    # Imports make many objects and no garbage: searching them costs a tenth of a short run.
    gc.freeze()
    gc.set_threshold(100_000)
    try:
        app(prog_name="fastrare")
    except FastrareError as error:
        print(f"fastrare: {error}", file=sys.stderr)
        sys.exit(2)
    finally:
        gc.freeze()  # Python searches them again, several times, as it exits
