"""Turns a netlist's random functions into top-level parameters, one for each instance.

Each instance that differs from others gets its own copy of its subcircuit. What nothing uses is left out.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import count, islice

from fastrare.base.text import spice_number
from fastrare.inputs.distributions import Distribution, Normal, Uniform
from fastrare.models.spice.common_models import CommonModels, with_moved_models
from fastrare.models.spice.instances import Circuit, Instance
from fastrare.models.spice.netlist import Scope
from fastrare.models.spice.syntax import (
    RANDOM_ARGUMENTS,
    Bracket,
    Card,
    Tree,
    Word,
    call_parts,
    has_draw,
    is_assigned,
    is_draw,
    names_used,
    text_of,
    walk,
)
from fastrare.models.spice.uses import own_name
from fastrare.models.spice.values import Values

PREFIX = "fastrare_"
Units = Mapping[str, tuple[float, float]]
_NO_BRACES = str.maketrans("", "", "{}' ")


@dataclass
class Lifted:
    cards: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)  # of each input
    # parameter = (input − a) / b
    units: dict[str, tuple[float, float]] = field(default_factory=dict)
    found: dict[str, Distribution] = field(default_factory=dict)
    shared: list[str] = field(default_factory=list)  # random parameters that are used twice
    negative: list[str] = field(default_factory=list)  # inputs whose spread is below zero
    idle: list[str] = field(default_factory=list)  # draws that have no spread or no effect
    functions: set[str] = field(default_factory=set)  # the random ones that were met
    used: set[str] = field(default_factory=set)  # every name that the cards rest on
    copies: dict[str, list[str]] = field(default_factory=dict)  # of each subcircuit
    # Of the inputs in top-level parameters and models: how many places of the circuit each reaches.
    reach: dict[str, int] = field(default_factory=dict)

    def settings(self, inputs: Mapping[str, float]) -> dict[str, float]:
        """The value of each parameter."""
        units = ((name, *self.units.get(name, (0, 1))) for name in self.parameters)
        return {self.parameters[name]: (float(inputs[name]) - a) / b for name, a, b in units}


def lift(
    circuit: Circuit, named: Sequence[str], changed: Mapping[str, float], units: Units
) -> Lifted:
    """`named` are top-level parameters to take from outside, and `changed` have new values.

    The inputs in `units` have those.
    """
    lifter = _Lifter(circuit, named, changed, units)
    uses = names_used([item for command in circuit.outside.commands for item in command.tree])
    cards = lifter.expand(circuit.top, "", uses)
    lifter.result.cards = [*lifter.common_models.cards, *cards]
    return lifter.result


@lru_cache(maxsize=4096)
def _names_in_model(card: Card) -> Counter[str]:
    return names_used(card.tree[3:])


@dataclass
class _Definitions:
    """Those of one instance, which are written only if something uses them. Each has its place."""

    parameters: dict[str, tuple[int, Card]] = field(default_factory=dict)
    others: dict[str, list[tuple[int, Card]]] = field(default_factory=dict)  # models and functions
    moved: dict[Card, str] = field(default_factory=dict)  # models that are written elsewhere


class _Lifter:
    def __init__(
        self, circuit: Circuit, named: Sequence[str], changed: Mapping[str, float], units: Units
    ) -> None:
        self._units = units
        self.result, self._circuit, self._changed = Lifted(), circuit, changed
        self._named = {name.lower(): name for name in named}
        self._written: dict[Instance, tuple[str, Counter[str]]] = {}  # as what; and what it uses
        self._subcircuits: dict[Instance, list[str]] = {}  # the copies that are defined in each
        self._copies: dict[tuple[Instance | None, Scope, str], str] = {}  # by their text
        self._in_bins: dict[tuple[str, str, int], str] = {}  # inputs that bins share
        self.common_models = CommonModels()
        self._draws = 0  # with an effect, so far

    def expand(self, instance: Instance, path: str, uses: Counter[str]) -> list[str]:
        """Its cards. `uses` gains how often they use each name from outside."""
        cards: list[str] = []
        definitions = _Definitions(moved=self.common_models.moved(instance))
        for place, card in enumerate(instance.cards):
            word = card.keyword
            if word == ".param" and not card.is_function:
                for name in card.assigned:
                    definitions.parameters[name] = len(cards), card  # the last holds
                    cards.append("")
            elif (word == ".model" or card.is_function) and card.name:
                if word != ".model" or card in instance.used_models:
                    name = Word("name", card.name).name
                    definitions.others.setdefault(name, []).append((len(cards), card))
                    cards.append("")
            else:
                head, tree = "", card.tree
                if place in instance.children:
                    before, _, after, tree = call_parts(card)
                    called = self._copy(instance.children[place], f"{path}{word}.", tree, uses)
                    head = before + called + after
                uses.update(names_used(tree))
                prefix = path if word[0] == "." else f"{path}{word}."
                text = head + self._replaced(card, tree, prefix, instance.values)
                cards.append(with_moved_models(text, definitions.moved) if word[0] == "m" else text)
        self._settle(instance, cards, definitions, uses, path)
        start = int(instance.caller is not None)
        inner = self._subcircuits.pop(instance, [])
        return [*cards[:start], *inner, *filter(None, cards[start:])]

    def _copy(self, child: Instance, path: str, settings: Tree, uses: Counter[str]) -> str:
        """The name of a subcircuit that is just this instance's."""
        if child not in self._written:
            # One setting on an X card may be worked out from another.
            used = Counter(name for name in names_used(settings) if name in child.scope.parameters)
            header, *cards = self.expand(child, path, used)
            name, ports = child.scope.cards[0].name, header.split(None, 2)[2:]
            key = child.owner, child.scope, "\n".join([*ports, *cards])
            if key not in self._copies:
                copies = self.result.copies.setdefault(name, [])
                copies.append(f"{PREFIX}{len(self._copies)}_{name}" if copies else name)
                self._copies[key] = copies[-1]
                self._subcircuits.setdefault(child.owner or child, []).extend(
                    [" ".join([".subckt", copies[-1], *ports]), *cards, ".ends"]
                )
            self._written[child] = self._copies[key], used
        name, used = self._written[child]
        uses.update(used)
        return name

    def _settle(
        self,
        instance: Instance,
        cards: list[str],
        definitions: _Definitions,
        uses: Counter[str],
        path: str,
    ) -> None:
        """Fills in the definitions that are used, directly or through others."""
        values, others = instance.values, definitions.others
        waiting = [*uses, *(name for name in others if not name.isidentifier())]
        if not self._circuit.outside.keeps_idle:
            waiting = [*(Word("name", card.name).name for card in instance.used_models), *waiting]
        done, random, direct = set(), [], uses.copy()
        inputs: dict[str, list[str]] = {}  # that each definition makes
        users: dict[str, list[str]] = {}  # the definitions that use each name
        while waiting:
            if (name := waiting.pop()) in done:
                continue
            done.add(name)
            found: dict[object, Counter[str]] = {}
            before = len(self.result.parameters)
            if name in definitions.parameters:
                place, card = definitions.parameters[name]
                draws = self._draws
                cards[place], value = self._parameter_card(card, name, path, values)
                found[card] = names_used(value)
                if self._draws > draws:
                    random.append(name)
            for place, card in others.get(name, ()):
                if card.keyword == ".model":
                    prefix = f"{path}{instance.used_models[card]}."
                    # Of bins that share a name, only one is really used.
                    found[prefix] = found.get(prefix, Counter()) | _names_in_model(card)
                    among_bins = not self._circuit.outside.keeps_idle and "." in card.name
                    if card not in definitions.moved:
                        cards[place] = self._replaced(card, card.tree, prefix, values, among_bins)
                elif card.is_random:
                    raise card.refusal("Move the random function to where this one is called.")
                else:
                    found[card] = names_used(card.tree)
                    cards[place] = card.text
            inputs[name] = [*islice(self.result.parameters, before, None)] if not path else []
            for used in found.values():
                uses.update(used)
                waiting += used
                for other in used:
                    users.setdefault(other, []).append(name)
        for name, own in inputs.items():
            self.result.reach |= dict.fromkeys(own, _reach(name, direct, users) if own else 0)
        self.result.shared += [own_name(path + name) for name in random if uses[name] > 1]
        self.result.used |= done
        for name in definitions.parameters:
            uses.pop(name, None)

    def _parameter_card(self, card: Card, name: str, path: str, values: Values) -> tuple[str, Tree]:
        """Its text, and the value as the netlist has it."""
        if not path and name in self._named:
            return f".param {name} = {{{self._parameter(self._named[name])}}}", []
        if not path and name in self._changed:
            return f".param {name} = {self._changed[name]!r}", []
        if name not in card.values:
            return "", []
        value = card.values[name]
        if not has_draw(value):
            return f".param {name} = {text_of(value).strip()}", value
        # ngspice takes the whole of a random value as one expression, whatever braces it has.
        text = self._replaced(card, value, f"{path}{name}", values)
        return f".param {name} = {{{text.translate(_NO_BRACES)}}}", value

    def _parameter(self, name: str) -> str:
        return self.result.parameters.setdefault(name, f"{PREFIX}{len(self.result.parameters)}")

    def _replaced(
        self, card: Card, tree: Tree, prefix: str, values: Values, among_bins: bool = False
    ) -> str:
        """The text of this part of a card, with each random call replaced, from the last to the first."""
        if not card.is_random:
            return card.text if tree is card.tree else text_of(tree)
        names, assigned = {}, ""  # of each call: that of the parameter which it is a part of
        for item in walk(tree):
            if is_assigned(item):
                assigned = item.name
            elif is_draw(item):
                names[id(item)] = own_name(prefix + assigned).rstrip(".")
        repeats: Counter[str] = Counter()

        def replaced(item: Word | Bracket, in_expression: bool) -> Word | Bracket:
            if isinstance(item, Word):
                return item
            inside = in_expression or item.opening in "{'" or id(item) in names
            new = item._replace(items=[replaced(part, inside) for part in item.items[::-1]][::-1])
            if id(item) not in names:
                return new
            if not item.closing:
                raise card.refusal("A bracket is never closed.")
            if len(item.arguments()) != RANDOM_ARGUMENTS[item.name]:
                raise card.refusal(f"{item.name} takes {RANDOM_ARGUMENTS[item.name]} arguments.")
            texts = [text_of(part).translate(_NO_BRACES) for part in new.arguments()]
            name, draw = names[id(item)], None
            self.result.functions.add(item.name)
            if self._has_effect(item, texts, values):
                repeats[name] += 1
                draw = self._draw(item, name, values, repeats[name] if among_bins else None)
            else:
                self.result.idle.append(name)
            value = _value(item.name, texts, draw)
            return Word("other", value if in_expression else f"{{{value}}}")

        needs_no_braces = card.keyword.startswith(("b", ".param", ".if", ".elseif"))
        return text_of([replaced(item, needs_no_braces) for item in tree[::-1]][::-1])

    def _has_effect(self, item: Bracket, texts: Sequence[str], values: Values) -> bool:
        is_on = self._circuit.outside.mismatch and 0 not in map(spice_number, texts[1:])
        return is_on and self._circuit.has_effect(values.key(item))

    def _draw(self, item: Bracket, name: str, values: Values, in_bin: int | None) -> str:
        """The parameter of a new input or, for the same call in another bin, of that one's."""
        self._draws += 1
        if in_bin is None:
            return self._new_input(item, name, values)
        if (key := (name, item.name, in_bin)) not in self._in_bins:
            self._in_bins[key] = self._new_input(item, name, values)
        return self._in_bins[key]

    def _new_input(self, item: Bracket, name: str, values: Values) -> str:
        """ngspice works out the spread itself. What it is thought to be only gives the input its units."""
        name = free_name(name, self.result.parameters, self._named)
        arguments = [values.of(argument) for argument in item.arguments()]
        if any(argument.number < 0 for argument in arguments[1:]) and "gauss" in item.name:
            self.result.negative.append(name)
        numbers = [argument.number if argument.plain else math.nan for argument in arguments]
        mean, spread, sigmas = [*numbers, 1.0][:3]
        width = spread / sigmas * (mean if item.name in ("gauss", "unif") else 1) if sigmas else 0.0
        if item.name == "limit" or not (
            math.isfinite(mean) and 1e-12 * abs(mean) < abs(width) < math.inf
        ):
            mean, width = 0.0, 1.0
        mean, width = self._units.get(name, (mean, width))
        ends = {"low": mean - abs(width), "high": mean + abs(width)}
        self.result.found[name] = (
            Uniform(**ends) if "unif" in item.name else Normal(mean=mean, std=abs(width))
        )
        self.result.units[name] = mean, width
        return self._parameter(name)


def _reach(name: str, direct: Counter[str], users: Mapping[str, list[str]]) -> int:
    """The uses by devices of a definition, and of all that rest on it. Each of those counts for at
    least one where no device names it, as is so for a model's bins."""
    found, waiting = {name}, [name]
    while waiting:
        new = set(users.get(waiting.pop(), ())) - found
        found |= new
        waiting += new
    return sum(direct[each] or (each not in users) for each in found)


def free_name(name: str, *taken: Mapping[str, object]) -> str:
    options = (name if i == 1 else f"{name}#{i}" for i in count(1))
    return next(option for option in options if not any(option in names for names in taken))


def _value(function: str, arguments: Sequence[str], draw: str | None) -> str:
    """A random function's value, in terms of its draw in standard units."""
    nominal, variation, sigmas = (f"({text})" for text in [*arguments, "1"][:3])
    if draw is None:
        return nominal
    if function == "limit":
        draw = f"sgn({draw})"
    if "gauss" in function:  # process kits switch it off with a third argument of 0
        variation = f"{variation}*sgn({sigmas})/max(abs({sigmas}),1e-30)"
    if function in ("gauss", "unif"):
        variation = f"{nominal}*{variation}"
    return f"({nominal}+{variation}*{draw})"


def stand_in(function: str, normal: float, is_clip_shaped: bool = False) -> str:
    """A `.func` card that takes the place of a random function, whose every call then draws the
    quantile of this standard normal value. `is_clip_shaped` is for a `limit` of three arguments."""
    arguments = [PREFIX + letter for letter in "abc"[: RANDOM_ARGUMENTS[function]]]
    value = _value(function, arguments, f"({standard_draw('unif' in function, normal)!r})")
    if is_clip_shaped and function == "limit":
        arguments.insert(1, f"{PREFIX}unused")
    return f".func {function}({','.join(arguments)}) {{{value}}}"


def standard_draw(is_uniform: bool, normal: float) -> float:
    return math.erf(normal / math.sqrt(2)) if is_uniform else normal
