"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

DELAY_SECONDS = 0.3  # a run shorter than this needs no bar, nor the time to import one


@contextmanager
def progress_bar(
    wanted: bool | None, label: str, total: int | None, unit: str = "calls"
) -> Iterator[Callable[..., None]]:
    """Gives `report(done, hits=None)`. With `wanted=None` the bar shows on a terminal only."""
    if wanted is None:
        wanted = sys.stderr is not None and sys.stderr.isatty()
    due = time.perf_counter() + DELAY_SECONDS
    update = None

    def report(done: int, hits: int | None = None) -> None:
        nonlocal update
        if wanted and update is None and time.perf_counter() >= due:
            update = _start(stack, label, total, unit)
        if update:
            update(completed=done, hits="" if hits is None else f"{hits:,} hits")

    with ExitStack() as stack:
        yield report


def _start(stack: ExitStack, label: str, total: int | None, unit: str) -> Callable[..., None]:
    from rich import progress as rich
    from rich.console import Console

    console = Console(stderr=True)
    bar = rich.Progress(
        rich.TextColumn(label),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TextColumn("{task.completed:,.0f} " + unit + " {task.fields[hits]}"),
        rich.TimeRemainingColumn(),
        console=console,
        transient=console.is_terminal,
        redirect_stdout=False,
    )
    task = stack.enter_context(bar).add_task(label, total=total, hits="")
    return lambda **fields: bar.update(task, **fields)
