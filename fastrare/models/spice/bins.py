"""The bins of a model, `name.1`, `name.2` and so on, of which a transistor's size picks one."""

import math
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from fastrare.base.text import spice_number
from fastrare.models.spice.syntax import Card

EDGE = 1.01e-9  # in metres: ngspice takes a size this far outside a bin to lie in it
_ENDS = "lmin", "lmax", "wmin", "wmax"
_END = re.compile(r"([lw]m(?:in|ax))\s*=\s*([^\s,)]+)")


class Size(NamedTuple):
    """In metres. NaN where it is not known."""

    length: float = math.nan
    width: float = math.nan
    fingers: float = 1.0


@lru_cache(maxsize=4096)
def _ends(card: Card) -> list[float]:
    found = {name: spice_number(text) for name, text in _END.findall(card.text.lower())[::-1]}
    return [math.nan if (end := found.get(name)) is None else end for name in _ENDS]


def _may_hold(card: Card, size: Size) -> bool:
    """Whether the width is divided among fingers depends on ngspice's mode."""
    shortest, longest, narrowest, widest = _ends(card)
    widths = size.width, size.width / (size.fingers or math.nan)
    return not (size.length < shortest - EDGE or size.length > longest + EDGE) and any(
        not (width < narrowest - EDGE or width > widest + EDGE) for width in widths
    )


def used_bins(bins: Sequence[Card], sizes: Collection[Size]) -> dict[Card, str]:
    """The bins that ngspice may pick for these sizes, and the name under which each one draws.

    On an edge the pick depends on ngspice's version and mode, so both bins stay and ngspice picks.
    It uses one of them, so they share their inputs, unless another size may use one too.
    """
    choices = [[card for card in bins if _may_hold(card, size)] or list(bins) for size in sizes]
    names: dict[Card, str] = {}
    for choice in choices:
        alone = all(other is choice or not set(other) & set(choice) for other in choices)
        shared = choice[0].name if len(choices) > 1 else choice[0].name.rpartition(".")[0]
        names |= {card: shared if alone and len(choice) > 1 else card.name for card in choice}
    return names
