"""Moves a transistor's model out of its subcircuit, where it is the same for many instances.

ngspice spends most of a sample on reading models, and a kit may give each instance its own.
"""

import re

from fastrare.models.spice.instances import Instance
from fastrare.models.spice.syntax import Bracket, Card, Tree, Word, walk

NAME = "fastrare_model"


class CommonModels:
    def __init__(self) -> None:
        self._names: dict[tuple[Card, tuple[tuple[str, float], ...]], str] = {}
        self._used: dict[Card, tuple[list[str], set[str]]] = {}  # parameters and functions
        self.cards: list[str] = []

    def moved(self, instance: Instance) -> dict[Card, str]:
        """Those of its models that now stand at the top level, and their names there.

        Only a bin moves, and only if it is the one that all its devices use: ngspice picks among
        bins by other rules outside a subcircuit.
        """
        if instance.caller is None or instance.children:
            return {}
        found = {}
        for name, bins in instance.models.items():
            used = [card for card in bins if card in instance.used_models]
            is_one_bin = len(used) == 1 < len(bins) and used[0].name != name
            if not is_one_bin or used[0].is_random:
                continue
            if (numbers := self._local_numbers(used[0], instance)) is not None:
                found[used[0]] = self._name(used[0], numbers)
        return found

    def _local_numbers(self, card: Card, instance: Instance) -> dict[str, float] | None:
        """The values that it takes from subcircuits. None if one may vary."""
        if card not in self._used:
            items = list(walk(card.tree[3:]))
            names = {item.text.lower() for item in items if getattr(item, "kind", "") == "name"}
            self._used[card] = sorted(names), {i.name for i in items if isinstance(i, Bracket)}
        names_used, functions = self._used[card]
        scopes = [each.scope for each in instance.callers() if each.caller]
        local = [name for name in names_used if any(name in scope.parameters for scope in scopes)]
        values = {name: instance.values.named(name) for name in local}
        has_own_function = any(functions & scope.functions.keys() for scope in scopes)
        if has_own_function or not all(value.known for value in values.values()):
            return None
        return {name: value.number for name, value in values.items()}

    def _name(self, card: Card, numbers: dict[str, float]) -> str:
        if (key := (card, tuple(numbers.items()))) not in self._names:
            self._names[key] = name = f"{NAME}{len(self._names)}"
            settings = _with_numbers(card.tree, numbers, False).split(None, 2)[2]
            self.cards.append(f".model {name}.0 {settings}")
        return self._names[key]


def _with_numbers(tree: Tree, numbers: dict[str, float], in_expression: bool) -> str:
    text = ""
    for item in tree:
        if isinstance(item, Bracket):
            inside = _with_numbers(item.items, numbers, in_expression or item.opening in "{'")
            text += item.opening + inside + item.closing
        elif item == Word("name", item.text) and item.text.lower() in numbers:
            text += ("({!r})" if in_expression else "{{{!r}}}").format(numbers[item.text.lower()])
        else:
            text += item.text
    return text


def with_moved_models(text: str, moved: dict[Card, str]) -> str:
    """A transistor's card. Its model stands after its nodes, which may have the same name."""
    for model, name in moved.items():
        own = re.escape(model.name.rpartition(".")[0])
        text = re.sub(rf"(?i)^([^=]*\s){own}(?=\s)", rf"\g<1>{name}", text)
    return text
