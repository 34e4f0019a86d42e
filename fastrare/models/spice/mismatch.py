"""Turns a netlist's random functions into top-level parameters, one for each instance.

Each subcircuit that has any is cloned for each of its instances. What nothing uses is left out.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from fastrare.errors import InputError, unknown
from fastrare.inputs.distributions import Distribution, Normal, Uniform
from fastrare.models.spice.netlist import MOST_DEPTH, Scope, keyword
from fastrare.models.spice.values import ASSIGNED, Values, assignments
from fastrare.text import spice_number

MOST_INSTANCES = 100_000
PREFIX = "fastrare_"
_RANDOM = re.compile(r"(?<![\w.])(a?gauss|a?unif|limit)\s*\(", re.I)
_NAME = re.compile(r"(?<![\w.])[a-z_][\w]*", re.I)
_ARGUMENTS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}


@dataclass
class Lifted:
    cards: list[str] = field(default_factory=list)
    parameters: dict[str, str] = field(default_factory=dict)  # of each input
    units: dict[str, tuple[float, float]] = field(
        default_factory=dict
    )  # parameter = (input − a) / b
    found: dict[str, Distribution] = field(default_factory=dict)
    shared: list[str] = field(
        default_factory=list
    )  # random parameters that are used more than once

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
    copied: dict[str, Counter[str]] = field(
        default_factory=dict
    )  # subcircuits, and the names they use


def lift(top: Scope, named: Sequence[str], mismatch: bool, commands: Iterable[str]) -> Lifted:
    """`named` are top-level parameters to take from outside. Without `mismatch` the rest is nominal."""
    lifter = _Lifter(named, mismatch)
    lifter.result.cards = lifter.expand(
        _Frame(top, None, Values(top.cards, None, "", named)), "", 0, " ".join(commands)
    )[0]
    return lifter.result


def _uses(text: str) -> Counter[str]:
    return Counter(_NAME.findall(ASSIGNED.sub(" ", text).lower()))


def _call(text: str, start: int) -> tuple[list[str], int]:
    """The arguments from `start` on, and where the call ends."""
    depth, arguments = 0, [""]
    for end in range(start, len(text)):
        depth += (text[end] in "({") - (text[end] in ")}")
        if depth < 0:
            return [argument.strip() for argument in arguments], end + 1
        if depth > MOST_DEPTH:
            break
        if text[end] == "," and not depth:
            arguments.append("")
        else:
            arguments[-1] += text[end]
    raise InputError(
        f"A bracket is never closed, or nests over {MOST_DEPTH} deep, in {text[:200]!r}."
    )


def _is_random(text: str) -> bool:
    """With three arguments, `limit` only clips."""
    return any(
        m[1].lower() != "limit" or len(_call(text, m.end())[0]) == 2 for m in _RANDOM.finditer(text)
    )


def _subcircuit(card: str) -> re.Match[str]:
    """The name that an X card calls: its last word before any parameter."""
    head = re.split(r"(?i)\sparams:|\s[a-z_]\w*\s*=", card, maxsplit=1)[0]
    return list(re.finditer(r"[^\s()]+", head))[-1]


class _Lifter:
    def __init__(self, named: Iterable[str], mismatch: bool) -> None:
        self.result, self._mismatch, self._instances = Lifted(), mismatch, 0
        self._named = {name.lower(): name for name in named}
        self._calls = 0  # random ones met so far

    def expand(
        self, frame: _Frame, path: str, depth: int, commands: str = ""
    ) -> tuple[list[str], Counter[str]]:
        """The scope's cards, and how often they use each name from outside."""
        self._instances += 1
        if depth > MOST_DEPTH or self._instances > MOST_INSTANCES:
            raise InputError(
                f"At {path[:80]} the netlist passes the limit of {MOST_INSTANCES:,} instances or "
                f"{MOST_DEPTH} levels. Does a subcircuit call itself?"
            )
        uses = _uses(commands)
        cards: list[str] = []
        parameters: list[tuple[int, str, str]] = []  # place, name, value
        later: list[tuple[int, str]] = []  # models and functions, which may be unused
        for card in frame.scope.cards:
            word = keyword(card)
            if word == ".param" and not re.match(r"\S+\s+\w+\s*\(", card):
                for name, value in assignments(card):
                    parameters.append((len(cards), name, value))
                    cards.append("")
            elif word in (".model", ".func", ".param") and len(card.split()) > 1:
                later.append((len(cards), card))
                cards.append("")
            else:
                if word.startswith("x"):
                    card = self._instance(card, frame, path, depth, uses)
                uses.update(_uses(card))
                cards.append(
                    self._replaced(card, path if word[0] == "." else f"{path}{word}.", frame.values)
                )
        self._settle(cards, parameters, later, uses, path, frame.values)
        start = int(frame.outer is not None)
        return [*cards[:start], *frame.cards, *filter(None, cards[start:])], uses

    def _instance(self, card: str, frame: _Frame, path: str, depth: int, uses: Counter[str]) -> str:
        called, owner = _subcircuit(card), frame
        name = called[0].lower()
        while name not in owner.scope.subcircuits:
            if owner.outer is None:
                raise unknown(f"subcircuit in {card[:60]!r}:", name, owner.scope.subcircuits)
            owner = owner.outer
        if name in owner.copied:
            uses.update(owner.copied[name])
            return card
        before, inner = (
            self._calls,
            _Frame(
                scope := owner.scope.subcircuits[name],
                owner,
                Values(scope.cards, frame.values, card[called.end() :]),
            ),
        )
        cards, used = self.expand(inner, f"{path}{keyword(card)}.", depth + 1)
        uses.update(used)
        if self._calls == before:
            owner.copied[name] = used
        else:
            clone = f"{PREFIX}{self._instances}_{depth}_{name}"
            cards[0] = " ".join([".subckt", clone, *cards[0].split(None, 2)[2:]])
            card = card[: called.start()] + clone + card[called.end() :]
        owner.cards += [*cards, ".ends"]
        return card

    def _settle(
        self,
        cards: list[str],
        parameters: list[tuple[int, str, str]],
        later: list[tuple[int, str]],
        uses: Counter[str],
        path: str,
        values: Values,
    ) -> None:
        """Fills in the definitions that are used, directly or through others."""
        defined = {
            name.lower(): (place, value) for place, name, value in parameters
        }  # the last holds
        others: dict[str, list[tuple[int, str]]] = {}
        for place, card in later:
            name = re.split(r"[.(]", card.split()[1].lower())[0]  # a binned model is name.1
            others.setdefault(name, []).append((place, card))
        named = self._named if not path else {}
        for name in named.keys() - defined.keys():
            raise unknown("top-level .param of the netlist:", named[name], defined)
        waiting = [*uses, *(name for name in others if not _NAME.fullmatch(name))]
        done, random = set(), []
        while waiting:
            if (name := waiting.pop()) in done:
                continue
            done.add(name)
            texts = []
            if name in named:
                cards[defined[name][0]] = f".param {name} = {{{self._parameter(named[name])}}}"
            elif name in defined:
                place, value = defined[name]
                random += [name] * _is_random(value)
                texts.append(value)
                cards[place] = self._replaced(f".param {name} = {value}", path, values)
            for place, card in others.get(name, ()):
                if keyword(card) != ".model" and _is_random(card):
                    raise InputError(
                        f"Move the random function out of {card[:80]!r}, to where that is called."
                    )
                texts.append(card.split(None, 2)[-1] if keyword(card) == ".model" else card)
                cards[place] = self._replaced(card, f"{path}{card.split()[1].lower()}.", values)
            for text in texts:
                uses.update(used := _uses(text))
                waiting += used
        self.result.shared += [path + name for name in random if uses[name] > 1 and self._mismatch]
        for name in defined:
            uses.pop(name, None)

    def _parameter(self, name: str) -> str:
        return self.result.parameters.setdefault(name, f"{PREFIX}{len(self.result.parameters)}")

    def _replaced(self, card: str, prefix: str, values: Values) -> str:
        for match in reversed(list(_RANDOM.finditer(card))):  # so inner calls come first
            kind, (arguments, end) = match[1].lower(), _call(card, match.end())
            if kind == "limit" and len(arguments) == 3:
                continue
            if len(arguments) != _ARGUMENTS[kind]:
                raise InputError(f"{kind} takes {_ARGUMENTS[kind]} arguments, in {card[:200]!r}.")
            before = card[: match.start()]
            names = ASSIGNED.findall(before)
            value = self._value(
                kind, arguments, (prefix + "".join(names[-1:]).lower()).rstrip("."), values
            )
            inside = before.count("{") > before.count("}") or before.count("'") % 2
            bare = not inside and not re.match(r"(?i)b|\.(param|if|elseif)\b", card)
            card = before + (f"{{{value}}}" if bare else value) + card[end:]
        return card

    def _value(self, kind: str, arguments: list[str], name: str, values: Values) -> str:
        """ngspice works out the spread itself. What it is thought to be only gives the input its units."""
        arguments = [*arguments, "1"][:3]
        nominal, variation, sigmas = (f"({re.sub('[{} ]', '', text)})" for text in arguments)
        if not self._mismatch or 0 in map(spice_number, arguments[1:]):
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
        return f"({nominal}+{f'{nominal}*' * relative}{variation}*{draw})"
