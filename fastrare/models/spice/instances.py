"""The circuit's instances, with the branches, models and draws that each really uses."""

import math
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial

from fastrare.base.errors import unknown
from fastrare.models.spice.bins import Size, used_bins
from fastrare.models.spice.netlist import Netlist, Scope
from fastrare.models.spice.syntax import (
    CONDITIONS,
    MOST_DEPTH,
    Card,
    Tree,
    assignments,
    call_parts,
    is_assigned,
)
from fastrare.models.spice.uses import as_ngspice_draws
from fastrare.models.spice.values import Value, Values

MOST_INSTANCES = 100_000
_WORDS = re.compile(r"[^\s=,(){}\[\]'\"@:]+")
_NOISE_SOURCE = re.compile(r"\s(trnoise|trrandom)\b", re.I)


@dataclass(frozen=True)
class Outside:
    """What the user and the control commands do to the circuit."""

    mismatch: bool = True
    fixed: Mapping[str, Mapping[str, Value]] = field(default_factory=dict)  # by subcircuit, or ""
    commands: Sequence[Card] = ()
    resizes: bool = False  # then any bin may be needed
    keeps_idle: bool = False  # every draw is an input, with or without an effect


@dataclass(eq=False)
class Instance:
    scope: Scope
    owner: "Instance | None"  # in which it is defined
    caller: "Instance | None"
    values: Values
    cards: list[Card] = field(default_factory=list)
    children: dict[int, "Instance"] = field(default_factory=dict)  # by place in `cards`
    models: dict[str, list[Card]] = field(default_factory=dict)  # the bins of one go together
    sizes: dict[str, list[Size]] = field(default_factory=dict)  # of each used model's devices
    used_models: dict[Card, str] = field(default_factory=dict)  # and the names that they draw under
    is_random: bool = False
    plain_children: dict[Hashable, "Instance"] = field(default_factory=dict)  # alike, so made once

    def around(self) -> Iterator["Instance"]:
        """Itself and those in which it is defined."""
        yield self
        if self.owner:
            yield from self.owner.around()

    def callers(self) -> Iterator["Instance"]:
        yield self
        if self.caller:
            yield from self.caller.callers()


class Circuit:
    def __init__(self, netlist: Netlist, outside: Outside) -> None:
        self.outside = outside
        self._as_drawn = cache(partial(as_ngspice_draws, limit_clips=netlist.limit_clips))
        top = self._as_drawn(netlist.top, True)
        self._live: set[Hashable] = set()
        self._count = 0
        values = Values(top, None, {}, outside.fixed.get("", {}), outside.mismatch)
        self._scale = math.nan if outside.resizes else _scale(top, values)
        self.top = Instance(top, None, None, values)
        self._fill(self.top, outside.commands)

    def has_effect(self, draw: Hashable) -> bool:
        return self.outside.keeps_idle or draw in self._live

    def _fill(self, instance: Instance, commands: Sequence[Card] = ()) -> None:
        keeps_idle, cards = self.outside.keeps_idle, instance.scope.cards
        instance.cards = list(cards if keeps_idle else _active(cards, instance.values))
        for card in instance.cards:
            if card.keyword == ".model":
                instance.models.setdefault(_without_bin(card.name), []).append(card)
        for place, card in enumerate(instance.cards):
            if card.keyword.startswith("x"):
                instance.children[place] = child = self._child(instance, card)
                instance.is_random |= child.is_random
            elif card.keyword[0] in "vi" and (found := _NOISE_SOURCE.search(card.text)):
                raise card.refusal(
                    f"{found[1]} draws numbers that are no inputs, so a call would not repeat. "
                    "Take it out, or measure the noise with a noise analysis."
                )
            elif card.keyword not in (".subckt", ".param", ".func", ".model"):
                self._use(instance, card)
        for card in commands:
            self._use(instance, card)
        self._settle_models(instance)
        in_use = (c for c in instance.cards if c.keyword != ".model" or c in instance.used_models)
        instance.is_random |= any(card.is_random for card in in_use)

    def _child(self, caller: Instance, card: Card) -> Instance:
        _, called, _, settings = call_parts(card)
        name = called.lower()
        owner = next((each for each in caller.around() if name in each.scope.subcircuits), None)
        if owner is None:
            raise card.refusal(str(unknown("subcircuit", name, self.top.scope.subcircuits)))
        scope, given = (
            self._as_drawn(owner.scope.subcircuits[name], False),
            dict(assignments(settings)),
        )
        # Only a caller that has parameters can make one instance differ from another.
        holder = next((each for each in caller.callers() if each.scope.parameters), self.top)
        likeness = owner, scope, "".join(item.text for item in settings)
        if likeness in holder.plain_children:
            return holder.plain_children[likeness]
        self._count += 1
        if self._count > MOST_INSTANCES or len(list(caller.callers())) > MOST_DEPTH:
            raise card.refusal(
                f"The netlist passes the limit of {MOST_INSTANCES:,} instances or {MOST_DEPTH} "
                "levels here. Does a subcircuit call itself?"
            )
        fixed = self.outside.fixed.get(name, {})
        values = Values(scope, caller.values, given, fixed, self.outside.mismatch)
        child = Instance(scope, owner, caller, values)
        self._fill(child)
        if "m" in given and not self.outside.keeps_idle:  # ngspice multiplies every device by it
            self._live |= values.named("m").draws
        if not (child.is_random or card.is_random):
            holder.plain_children[likeness] = child
        return child

    def _use(self, instance: Instance, card: Card) -> None:
        """Notes the draws and the models that a card rests on."""
        self._note(instance.values, card)
        for word in set(_WORDS.findall(card.text.lower())):
            name = _without_bin(word)
            places = (*instance.around(), *instance.callers())
            for holder in dict.fromkeys(each for each in places if name in each.models):
                is_sized = word == name and card.keyword.startswith("m")
                size = self._size(card, instance.values) if is_sized else Size()
                holder.sizes.setdefault(name, []).append(size)

    def _note(self, values: Values, card: Card) -> None:
        if self.outside.keeps_idle:
            return
        for tree in _expressions(card):
            self._live |= values.of(tree).draws

    def _size(self, card: Card, values: Values) -> Size:
        if self.outside.keeps_idle:
            return Size()
        length, width, fingers = (
            values.of(card.values[key]).number if key in card.values else default
            for key, default in zip(("l", "w", "nf"), Size(), strict=True)
        )
        return Size(length * self._scale, width * self._scale, fingers)

    def _settle_models(self, instance: Instance) -> None:
        for name, cards in instance.models.items():
            bases = (card.text.lower().partition("ako:")[2].split()[:1] for card in cards)
            if name in instance.sizes:
                instance.sizes |= {base[0]: [Size()] for base in bases if base}
        for name, cards in instance.models.items():
            sizes = instance.sizes.get(name, [])
            if self.outside.keeps_idle or (sizes and any(card.name == name for card in cards)):
                instance.used_models |= {card: card.name for card in cards}
            elif sizes:
                instance.used_models |= used_bins(cards, _distinct(sizes))
        for card in instance.used_models:
            self._note(instance.values, card)


def _without_bin(name: str) -> str:
    return re.sub(r"\.\d+$", "", name)


def _distinct(sizes: Sequence[Size]) -> list[Size]:
    """Sizes that are not known may differ."""
    unsure = [size for size in sizes if math.isnan(sum(size))]
    return [*dict.fromkeys(size for size in sizes if not math.isnan(sum(size))), *unsure[:2]]


def _expressions(card: Card) -> Iterator[Tree]:
    """Each value that is more than a number, and each word before the first name that has one."""
    for item in card.tree:
        if is_assigned(item):
            break
        if not any(map(is_assigned, getattr(item, "items", ()))):
            yield [item]
    for _, value in assignments(card.tree):
        if any(getattr(item, "kind", "") not in ("number", "other") for item in value):
            yield value


def _scale(top: Scope, values: Values) -> float:
    """Of all sizes. NaN if the cards disagree."""
    options = (card for card in top.cards if card.keyword.startswith(".opt"))
    found = {values.of(card.values["scale"]).number for card in options if "scale" in card.values}
    return math.nan if len(found) > 1 else found.pop() if found else 1.0


def _active(cards: Sequence[Card], values: Values) -> Iterator[Card]:
    """Without the devices and models of `.if` branches that are surely not taken.

    Other cards stay, as ngspice reads some of them before it picks a branch.
    """
    branches: list[tuple[bool, bool]] = []  # may it be taken; has one before it surely been
    for card in cards:
        word = card.keyword
        if word == ".if":
            branches.append((True, False))
        if word in (*CONDITIONS, ".else") and branches:
            test = Value(1.0) if word == ".else" else values.of(card.tree[1:])
            settled = branches[-1][1]
            is_true = test.known and test.number != 0
            branches[-1] = not settled and test.number != 0, settled or is_true
        elif word == ".endif" and branches:
            branches.pop()
        if all(taken for taken, _ in branches) or (word[0] == "." and word != ".model"):
            yield card
