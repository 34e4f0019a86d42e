"""Markdown tables, with the hardware that the figures come from."""

import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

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


def table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *([_cell(value) for value in row] for row in rows)]
    return "\n".join(["", hardware(), "", *("| " + " | ".join(line) + " |" for line in lines), ""])
