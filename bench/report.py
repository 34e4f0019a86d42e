"""Markdown tables, with the hardware that the figures come from."""

import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

from fastrare.kernels import cpu


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    model = models[0] if models else platform.machine()
    return f"{model}, {cpu.default_threads()} cores, {cpu.backend().name}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *([_cell(value) for value in row] for row in rows)]
    return "\n".join(["", hardware(), "", *("| " + " | ".join(line) + " |" for line in lines), ""])
