"""Works out a netlist's plain arithmetic, to give each random input its physical units."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from fastrare.errors import InputError
from fastrare.graph.formula import Formula
from fastrare.models.spice.netlist import keyword
from fastrare.text import spice_number

ASSIGNED = re.compile(r"(?<![\w.])([a-z_]\w*)\s*=(?!=)", re.I)
_ATOM = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?[a-z]*|\b[a-z_]\w*\b(?!\s*\()")


def assignments(text: str) -> Iterator[tuple[str, str]]:
    """The names and values of `a = 1 b = {a + 1}`."""
    marks = list(ASSIGNED.finditer(text))
    for mark, end in zip(marks, [m.start() for m in marks[1:]] + [len(text)], strict=False):
        yield mark[1], text[mark.end() : end].strip().rstrip(",")


class Values:
    """The parameters of one instance, which its `caller` made with the settings in `given`."""

    def __init__(
        self, cards: Sequence[str], caller: "Values | None", given: str, varying: Iterable[str] = ()
    ) -> None:
        self._cards, self._caller, self._given = cards, caller, given
        self._known = {name.lower(): math.nan for name in varying}

    @cached_property
    def _texts(self) -> dict[str, tuple[str, "Values"]]:
        own = (card for card in self._cards if keyword(card) in (".subckt", ".param"))
        texts = {name: (text, self) for card in own for name, text in assignments(card.lower())}
        return texts | {
            name: (text, self._caller or self) for name, text in assignments(self._given.lower())
        }

    def _named(self, name: str) -> float:
        if name not in self._known:
            self._known[name] = math.nan  # in case it refers to itself
            if name in self._texts:
                text, scope = self._texts[name]
                self._known[name] = scope.of(text)
            elif self._caller:
                self._known[name] = self._caller._named(name)
        return self._known[name]

    def of(self, text: str) -> float:
        """NaN where it varies, or is beyond plain arithmetic."""

        def atom(match: re.Match[str]) -> str:
            number = spice_number(match[0])
            return f"({self._named(match[0]) if number is None else number!r})"

        try:
            with np.errstate(all="ignore"):
                return float(Formula(_ATOM.sub(atom, re.sub("[{}']", " ", text.lower())), {})({}))
        except (InputError, ArithmeticError, RecursionError):
            return math.nan
