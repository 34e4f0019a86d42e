"""Works out a netlist's plain arithmetic, to give each random input its physical units."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

from fastrare.errors import InputError
from fastrare.graph.formula import Formula
from fastrare.models.spice.syntax import Bracket, Card, Tree, Word, assignments
from fastrare.text import spice_number


class Values:
    """The parameters of one instance, which its `caller` made with the settings in `given`."""

    def __init__(
        self,
        cards: Sequence[Card],
        caller: "Values | None",
        given: Tree,
        varying: Iterable[str] = (),
    ) -> None:
        self._cards, self._caller, self._given = cards, caller, given
        self._known = {name.lower(): math.nan for name in varying}

    @cached_property
    def _trees(self) -> dict[str, tuple[Tree, "Values"]]:
        own = (card for card in self._cards if card.keyword in (".subckt", ".param"))
        trees = {name: (tree, self) for card in own for name, tree in assignments(card.tree)}
        return trees | {
            name: (tree, self._caller or self) for name, tree in assignments(self._given)
        }

    def _named(self, name: str) -> float:
        if name not in self._known:
            self._known[name] = math.nan  # in case it refers to itself
            if name in self._trees:
                tree, scope = self._trees[name]
                self._known[name] = scope.of(tree)
            elif self._caller:
                self._known[name] = self._caller._named(name)
        return self._known[name]

    def of(self, tree: Tree) -> float:
        """NaN where it varies, or is beyond plain arithmetic."""
        try:
            return float(Formula("".join(map(self._in_numbers, tree)), {})({}))
        except (InputError, ArithmeticError, RecursionError):
            return math.nan

    def _in_numbers(self, item: Word | Bracket) -> str:
        if isinstance(item, Bracket):
            return f"{item.name}({''.join(map(self._in_numbers, item.items))})"
        if item.kind not in ("name", "number"):
            return item.text
        number = spice_number(item.text)
        return f"({self._named(item.text.lower()) if number is None else number!r})"
