"""Markdown tables, with the hardware that the figures come from."""

import platform
import re
from collections.abc import Callable, Iterable, Sequence
from multiprocessing import Pool
from pathlib import Path
from statistics import median

from fastrare.backends import cpu


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    facts = dict(re.findall(r"^(.*?)\s*: (.*)", info.read_text() if info.exists() else "", re.M))
    model = facts.get("model name", platform.machine())
    if "cpu family" in facts:  # in a virtual machine the name alone seldom tells the generation
        model += f" (family {facts['cpu family']}, model {facts['model']})"
    cores = cpu.default_threads()
    return f"{model}, {cores} core{'s' * (cores > 1)}, {cpu.backend().name}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def _markdown(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *([_cell(value) for value in row] for row in rows)]
    return "".join("| " + " | ".join(line) + " |\n" for line in lines)


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return f"\n{hardware()}\n\n{_markdown(head, rows)}"


def details(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """With no blank line above it, so that `bench.update` leaves it out of the docs."""
    return f"\nIn detail:\n{_markdown(head, rows)}"


def on_all_cores(function: Callable, jobs: Iterable[Sequence[object]]) -> list:
    with Pool(cpu.default_threads()) as pool:
        return pool.starmap(function, jobs, chunksize=1)


def errors_row(levels: Sequence[Sequence[float]], reference: float) -> list[object]:
    """The median and the worst error, and the coverage, of some (estimate, low, high)."""
    errors = [abs(found / reference - 1) for found, _, _ in levels]
    covered = sum(low <= reference <= high for _, low, high in levels)
    return [f"{median(errors):.1%}", f"{max(errors):.1%}", f"{covered} of {len(levels)}"]
