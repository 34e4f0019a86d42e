"""Spells out the draws that ngspice makes where a netlist does not show them.

It turns a `.param` with a random function into a macro, so in a subcircuit each use draws anew,
and a value on the X card is passed over. And its `limit(a, b, c)` does not clip: it is a ± c.
"""

import re
from collections import Counter
from collections.abc import Mapping

from fastrare.models.spice.netlist import Scope
from fastrare.models.spice.syntax import Bracket, Card, Tree, Word, has_draw, is_assigned, text_of

MOST_USES = 10_000  # of the random parameters of one subcircuit
_USE = re.compile(r"fastrare_use\d+_")


def own_name(name: str) -> str:
    """With each use of a parameter called as the netlist calls it."""
    return _USE.sub("", name)


def as_ngspice_draws(scope: Scope, is_top: bool, limit_clips: bool) -> Scope:
    """A parameter at the top level stays one draw, for the whole die."""
    if not limit_clips:
        scope = Scope([_with_random_limits(card) for card in scope.cards], scope.subcircuits)
    random = {
        name: card
        for name, card in ({} if is_top else scope.parameters).items()
        if card.is_random and has_draw(card.values.get(name, ()))
    }
    return Scope(_Uses(random).spelt_out(scope.cards), scope.subcircuits) if random else scope


def has_long_limit(card: Card) -> bool:
    return _with_random_limits(card).text != card.text


def _with_random_limits(card: Card) -> Card:
    """A behavioural source has functions of its own."""

    def rewritten(item: Word | Bracket) -> Word | Bracket:
        if isinstance(item, Word):
            return item
        item = item._replace(items=[rewritten(part) for part in item.items])
        if item.name != "limit" or len(parts := item.arguments()) != 3:
            return item
        return item._replace(items=[*parts[0], Word("other", ","), *parts[2]])

    if card.keyword[0] in "beg" or not re.search(r"(?i)limit\s*\(", card.text):
        return card
    return card.saying(text_of([rewritten(item) for item in card.tree]))


class _Uses:
    def __init__(self, random: Mapping[str, Card]) -> None:
        self._random = random
        self._mention = re.compile(rf"\b(?:{'|'.join(random)})\b", re.I)
        self._names: dict[tuple[object, str, int], str] = {}  # by where each use stands
        self._counts: Counter[str] = Counter()
        self._added: list[Card] = []

    def spelt_out(self, cards: list[Card]) -> list[Card]:
        """The first use of each keeps the parameter's own card, and the others get one each."""
        return [*map(self._card, cards), *self._added]

    def _card(self, card: Card) -> Card:
        if not self._mention.search(card.text):
            return card
        # Only one of a model's bins is used, so they share their draws.
        place = card.name.partition(".")[0] if card.keyword == ".model" else card
        return card.saying(self._text(card.tree, card, place, Counter(), False))

    def _text(
        self, tree: Tree, card: Card, place: object, met: Counter[str], is_value: bool
    ) -> str:
        text = ""
        for item in tree:
            if isinstance(item, Bracket):
                holds_values = (is_value or item.opening in "{'") and item.name not in ("v", "i")
                inside = self._text(item.items, card, place, met, holds_values)
                text += item.opening + inside + item.closing
            elif is_assigned(item):
                is_value = True
                text += (
                    f"fastrare_use0_{item.text}"
                    if self._random.get(item.name) is card
                    else item.text
                )
            elif is_value and item.kind == "name" and (name := item.text.lower()) in self._random:
                met[name] += 1
                text += self._use((place, name, met[name]), name)
            else:
                text += item.text
        return text

    def _use(self, where: tuple[object, str, int], name: str) -> str:
        if where not in self._names:
            card, number = self._random[name], self._counts[name]
            self._names[where] = use = f"fastrare_use{number}_{name}"
            self._counts[name] += 1
            if len(self._names) > MOST_USES:
                raise card.refusal(f"Random parameters are used over {MOST_USES:,} times here.")
            if number:
                value = self._text(card.values[name], card, use, Counter(), True)
                self._added.append(card.saying(f".param {use} = {value.strip()}"))
        return self._names[where]
