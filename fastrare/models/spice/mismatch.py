"""Turns a netlist's random functions into top-level parameters, one for each instance.

Each subcircuit that has any is cloned for each of its instances. What nothing uses is left out.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fastrare.errors import InputError, unknown
from fastrare.inputs.distributions import Distribution, Normal, Uniform
from fastrare.models.spice.netlist import Scope
from fastrare.models.spice.syntax import (
    MOST_DEPTH,
    Bracket,
    Card,
    Tree,
    Word,
    assignments,
    is_assigned,
    names_used,
    parse,
    text_of,
    walk,
)
from fastrare.models.spice.values import Values
from fastrare.text import spice_number

MOST_INSTANCES = 100_000
PREFIX = "fastrare_"
_NO_BRACES = str.maketrans("", "", "{} ")
_ARGUMENTS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}


@dataclass
class Lifted:
    cards: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)  # of each input
    # parameter = (input − a) / b
    units: dict[str, tuple[float, float]] = field(default_factory=dict)
    found: dict[str, Distribution] = field(default_factory=dict)
    shared: list[str] = field(default_factory=list)  # random parameters that are used twice

    def settings(self, inputs: Mapping[str, float]) -> list[str]:
        """`parameter = value` for each input."""
        units = (
            (p, float(inputs[name]), *self.units.get(name, (0, 1)))
            for name, p in self.parameters.items()
        )
        return [
            f"{parameter} = {(value - offset) / scale!r}"
            for parameter, value, offset, scale in units
        ]


@dataclass
class _Frame:
    """One copy of a scope."""

    scope: Scope
    outer: "_Frame | None"  # where it is defined
    values: Values
    cards: list[str] = field(default_factory=list)
    copied: dict[str, Counter[str]] = field(default_factory=dict)  # subcircuits and what they use


def lift(top: Scope, named: Sequence[str], mismatch: bool, commands: Iterable[Card]) -> Lifted:
    """`named` are top-level parameters to take from outside. Without `mismatch` the rest is nominal."""
    lifter, frame = _Lifter(named, mismatch), _Frame(top, None, Values(top.cards, None, (), named))
    uses = names_used([item for command in commands for item in command.tree])
    lifter.result.cards = lifter.expand(frame, "", 0, uses)[0]
    return lifter.result


def _is_random(item: Word | Bracket) -> bool:
    """With three arguments, `limit` only clips."""
    if not isinstance(item, Bracket) or item.name not in _ARGUMENTS:
        return False
    return item.name != "limit" or len(item.arguments()) != 3


def _call_parts(card: Card) -> tuple[str, str, str, Tree]:
    """An X card's text before the subcircuit's name, that name, the rest up to any settings, and those."""
    items = list(walk(card.tree))
    first = next((i for i in items if is_assigned(i) or i.text.lower() == "params"), None)
    end = next(
        (k for k, item in enumerate(card.tree) if any(i is first for i in walk([item]))),
        len(card.tree),
    )
    head = text_of(card.tree[:end])
    name = head.replace("(", " ").replace(")", " ").split()[-1] if head.strip("() ") else ""
    before, _, after = head.rpartition(name or head or " ")
    return before, name, after, card.tree[end:]


class _Lifter:
    def __init__(self, named: Iterable[str], mismatch: bool) -> None:
        self.result, self._mismatch, self._instances = Lifted(), mismatch, 0
        self._named = {name.lower(): name for name in named}
        self._calls = 0  # random ones met so far

    def expand(
        self, frame: _Frame, path: str, depth: int, uses: Counter[str]
    ) -> tuple[list[str], Counter[str]]:
        """The scope's cards, and how often they use each name from outside, added to `uses`."""
        self._instances += 1
        if depth > MOST_DEPTH or self._instances > MOST_INSTANCES:
            raise InputError(
                f"At {path[:80]} the netlist passes the limit of {MOST_INSTANCES:,} instances or "
                f"{MOST_DEPTH} levels. Does a subcircuit call itself?"
            )
        cards: list[str] = []
        defined: dict[str, tuple[int, Tree]] = {}  # the place and the value of each parameter
        others: dict[str, list[tuple[int, Card]]] = {}  # models and functions, which may be unused
        for card in frame.scope.cards:
            word = card.keyword
            if word == ".param" and not any(isinstance(item, Bracket) for item in card.tree[2:3]):
                for name, value in assignments(card.tree):
                    defined[name] = len(cards), value  # the last holds
                    cards.append("")
            elif word in (".model", ".func", ".param") and len(card.words) > 1:
                name = Word("name", card.words[1].partition("(")[0]).name
                others.setdefault(name, []).append((len(cards), card))
                cards.append("")
            else:
                if word.startswith("x"):
                    card = self._instance(card, frame, path, depth, uses)
                uses.update(names_used(card.tree))
                cards.append(
                    self._replaced(card, path if word[0] == "." else f"{path}{word}.", frame.values)
                )
        self._settle(cards, defined, others, uses, path, frame.values)
        start = int(frame.outer is not None)
        return [*cards[:start], *frame.cards, *filter(None, cards[start:])], uses

    def _instance(
        self, card: Card, frame: _Frame, path: str, depth: int, uses: Counter[str]
    ) -> Card:
        before, called, after, settings = _call_parts(card)
        name, owner = called.lower(), frame
        while name not in owner.scope.subcircuits:
            if owner.outer is None:
                raise unknown(f"subcircuit in {card.text[:60]!r}:", name, owner.scope.subcircuits)
            owner = owner.outer
        if name in owner.copied:
            uses.update(owner.copied[name])
            return card
        calls, scope = self._calls, owner.scope.subcircuits[name]
        inner = _Frame(scope, owner, Values(scope.cards, frame.values, settings))
        cards, used = self.expand(inner, f"{path}{card.keyword}.", depth + 1, Counter())
        uses.update(used)
        if self._calls == calls:
            owner.copied[name] = used
        else:
            clone = f"{PREFIX}{self._instances}_{depth}_{name}"
            cards[0] = " ".join([".subckt", clone, *cards[0].split(None, 2)[2:]])
            card = Card(before + clone + after + text_of(settings))
        owner.cards += [*cards, ".ends"]
        return card

    def _settle(
        self,
        cards: list[str],
        defined: dict[str, tuple[int, Tree]],
        others: dict[str, list[tuple[int, Card]]],
        uses: Counter[str],
        path: str,
        values: Values,
    ) -> None:
        """Fills in the definitions that are used, directly or through others."""
        named = self._named if not path else {}
        for name in named.keys() - defined.keys():
            raise unknown("top-level .param of the netlist:", named[name], defined)
        waiting = [*uses, *(name for name in others if not name.isidentifier())]
        done, random = set(), []
        while waiting:
            if (name := waiting.pop()) in done:
                continue
            done.add(name)
            trees = []
            if name in named:
                cards[defined[name][0]] = f".param {name} = {{{self._parameter(named[name])}}}"
            elif name in defined:
                place, value = defined[name]
                if any(map(_is_random, walk(value))):
                    random.append(name)
                trees.append(value)
                cards[place] = self._replaced(
                    Card(f".param {name} = {text_of(value).strip()}"), path, values
                )
            for place, card in others.get(name, ()):
                if card.keyword != ".model" and any(map(_is_random, walk(card.tree))):
                    raise InputError(
                        f"Move the random function out of {card.text[:80]!r}, to where that is called."
                    )
                trees.append(card.tree[3:] if card.keyword == ".model" else card.tree)
                cards[place] = self._replaced(card, f"{path}{card.words[1].lower()}.", values)
            for tree in trees:
                uses.update(used := names_used(tree))
                waiting += used
        self.result.shared += [path + name for name in random if uses[name] > 1 and self._mismatch]
        for name in defined:
            uses.pop(name, None)

    def _parameter(self, name: str) -> str:
        return self.result.parameters.setdefault(name, f"{PREFIX}{len(self.result.parameters)}")

    def _replaced(self, card: Card, prefix: str, values: Values) -> str:
        """Its text with each random call replaced, from the last to the first."""
        names, assigned = {}, ""  # of each call: that of the parameter which it is a part of
        for item in walk(card.tree):
            if is_assigned(item):
                assigned = item.name
            elif _is_random(item):
                names[id(item)] = (prefix + assigned).rstrip(".")

        def replaced(item: Word | Bracket, in_expression: bool) -> Word | Bracket:
            if isinstance(item, Word):
                return item
            inside = in_expression or item.opening in "{'"
            new = item._replace(items=[replaced(part, inside) for part in item.items[::-1]][::-1])
            if id(item) not in names:
                return new
            if not item.closing:
                raise InputError(f"A bracket is never closed in {card.text[:200]!r}.")
            if len(new.arguments()) != (count := _ARGUMENTS[item.name]):
                raise InputError(f"{item.name} takes {count} arguments, in {card.text[:200]!r}.")
            value = self._value(item.name, new.arguments(), names[id(item)], values)
            return parse(value if in_expression else f"{{{value}}}")[0]

        if not names:
            return card.text
        needs_no_braces = card.keyword.startswith(("b", ".param", ".if", ".elseif"))
        return text_of([replaced(item, needs_no_braces) for item in card.tree[::-1]][::-1])

    def _value(self, kind: str, arguments: Sequence[Tree], name: str, values: Values) -> str:
        """ngspice works out the spread itself. What it is thought to be only gives the input its units."""
        arguments = [*arguments, parse("1")][:3]
        texts = [text_of(argument) for argument in arguments]
        nominal, variation, sigmas = (f"({text.translate(_NO_BRACES)})" for text in texts)
        if not self._mismatch or 0 in map(spice_number, texts[1:]):
            return nominal
        self._calls += 1
        taken: Mapping[str, str] = self.result.parameters
        options = (name if i == 1 else f"{name}#{i}" for i in range(1, 10**6))
        name = next(
            option for option in options if option not in taken and option not in self._named
        )
        relative = kind in ("gauss", "unif")
        mean, spread, count = map(values.of, arguments)
        width = spread / count * (mean if relative else 1) if count else 0.0
        if kind == "limit" or not (
            math.isfinite(mean) and 1e-12 * abs(mean) < abs(width) < math.inf
        ):
            mean, width = 0.0, 1.0
        ends = {"low": mean - abs(width), "high": mean + abs(width)}
        self.result.found[name] = (
            Uniform(**ends) if "unif" in kind else Normal(mean=mean, std=abs(width))
        )
        self.result.units[name] = mean, width
        draw = f"sgn({self._parameter(name)})" if kind == "limit" else self._parameter(name)
        if "gauss" in kind:  # process kits switch it off with a third argument of 0
            variation = f"{variation}*sgn({sigmas})/max(abs({sigmas}),1e-30)"
        return (
            f"({nominal}+{nominal}*{variation}*{draw})"
            if relative
            else f"({nominal}+{variation}*{draw})"
        )
