"""Runs a question on the problem that a command line names, and prints the answer."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import typer

from fastrare.answers.base import Answer
from fastrare.answers.result import Result
from fastrare.base.errors import InputError
from fastrare.base.writing import check_page
from fastrare.cli import targets


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=10)
    except ImportError as error:
        raise InputError('--scheduler needs Dask: install "fastrare[dask]".') from error
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}") from error
    with client:
        yield client


def check_report(report: Path | None) -> None:
    """Before any call is paid for."""
    if report and (report.is_dir() or not os.access(report.absolute().parent, os.W_OK)):
        raise InputError(f"The report {report} cannot be written there.")
    if report:
        check_page(report)


def show(
    answer: Result | Answer, report: Path | None, as_json: bool, remark: str | None = None
) -> None:
    print(answer.to_json() if as_json else answer)
    if remark and not as_json:
        print(remark)
    if report:
        answer.report(report)
    if any(warning.code == "interrupted" for warning in answer.warnings):
        raise typer.Exit(130)


def run_and_show(
    run: Callable[..., Result | Answer],
    target: str,
    dim: int | None,
    changes: list[str] | None,
    scheduler: str | None,
    report: Path | None,
    as_json: bool,
    observed: list[str] | None = None,
) -> Result | Answer:
    check_report(report)
    # Whatever the user's code prints must not spoil the JSON.
    with redirect_stdout(sys.stderr if as_json else sys.stdout):
        problem = targets.load(target, dim, changes, observed)
        with _cluster(scheduler) as client:
            answer = run(problem, executor=client)
    remark = None
    if problem.reference is not None and isinstance(answer, Result):
        remark = (
            f"{'reference':<14}{problem.reference:.4e}  ({problem.reference_source or 'given'})"
        )
    show(answer, report, as_json, remark)
    return answer
