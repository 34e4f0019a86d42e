"""Reads the levels that a user gives NOFIS."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fastrare.base.arguments import real
from fastrare.base.errors import InputError
from fastrare.definition.event import OutputLimit
from fastrare.runtime.margin import Margin


def nested_rules(rule: Margin, levels: Sequence[Any]) -> list[Margin]:
    """The problem's margin with its limits moved to each level in turn."""
    limits = rule.event.limits
    moved = [_moved(limits, level) for level in levels]
    for outer, inner in pairwise([*moved, limits]):
        for a, b in zip(outer, inner, strict=True):
            if any(x > y for x, y in zip(a.margins(0.0), b.margins(0.0), strict=True)):
                raise InputError(
                    "Each level must contain the next, and the last the problem's own failure "
                    f"region; {list(levels)} do not."
                )
    return [rule.with_limits(each) for each in moved]


def _moved(limits: Sequence[OutputLimit], level: Any) -> list[OutputLimit]:
    if len(limits) == 1:
        return [_one(limits[0], level)]
    if isinstance(level, Mapping):
        raise InputError(
            "Give a level as a sequence, in the order of the outputs that have limits."
        )
    each = list(level) if isinstance(level, Sequence | np.ndarray) else [level] * len(limits)
    if len(each) != len(limits):
        raise InputError(
            f"A level needs an entry for each of {len(limits)} outputs, not {level!r}."
        )
    return [_one(limit, entry) for limit, entry in zip(limits, each, strict=True)]


def _one(limit: OutputLimit, level: Any) -> OutputLimit:
    if limit.above is None:
        return replace(limit, below=real("A level", level))
    if limit.below is None:
        return replace(limit, above=real("A level", level))
    if not isinstance(level, Sequence | np.ndarray) or len(level) != 2:
        raise InputError(f"The output has two limits, so a level is a pair, not {level!r}.")
    low, high = (real("A level", end) for end in level)
    return (
        replace(limit, above=low, below=high)
        if limit.both
        else replace(limit, below=low, above=high)
    )
