"""Reads a netlist, with all that it includes, into cards and subcircuits."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fastrare.base.errors import InputError
from fastrare.models.spice.corners import Sections, redirections
from fastrare.models.spice.files import COMMAND_MARK, MOST_CARDS, Files, Inclusion
from fastrare.models.spice.syntax import MOST_DEPTH, Bracket, Card, Tree


@dataclass(eq=False)
class Scope:
    """The top level, or a subcircuit with its `.subckt` line as the first card."""

    cards: list[Card] = field(default_factory=list)
    subcircuits: dict[str, "Scope"] = field(default_factory=dict)

    def all_cards(self) -> Iterator[Card]:
        yield from self.cards
        for inner in self.subcircuits.values():
            yield from inner.all_cards()

    @cached_property
    def parameters(self) -> dict[str, Card]:
        """The card that defines each. The last holds."""
        cards = (c for c in self.cards if c.keyword in (".subckt", ".param") and not c.is_function)
        return {name: card for card in cards for name in card.assigned}

    def value(self, name: str) -> Tree | None:
        card = self.parameters.get(name)
        return card.values.get(name) if card else None

    @cached_property
    def functions(self) -> dict[str, tuple[list[str], Tree]]:
        """The arguments and the body of each."""
        found: dict[str, tuple[list[str], Tree]] = {}
        for card in (card for card in self.cards if card.is_function):
            for i, head in enumerate(card.tree):
                if isinstance(head, Bracket):
                    names = ["".join(w.text for w in a).strip().lower() for a in head.arguments()]
                    found[head.name] = names, [w for w in card.tree[i + 1 :] if w.text != "="]
                    break
        return found


@dataclass
class Netlist:
    top: Scope
    control: list[Card]  # the commands of its .control blocks
    files: Inclusion
    limit_clips: bool = False  # as in PSpice, or by a function of its own

    @property
    def has_devices(self) -> bool:
        return any(card.keyword[0] != "." for card in self.top.cards)

    def digest(self) -> str:
        words = " ".join(card.text for card in [*self.top.all_cards(), *self.control])
        return hashlib.sha256(" ".join(words.lower().split()).encode()).hexdigest()


def read_netlist(path: Path, corner: Sequence[Sections] = ()) -> Netlist:
    """A script with no circuit of its own is read together with the one that it sources."""
    files = Files(path)
    sources = [card for card in files.main.cards if card.keyword == "source"]
    if not sources or (script := _read(files, path, ())).has_devices:
        return _read(files, path, corner)
    if len(circuits := {files.found(card) for card in sources}) > 1:
        raise sources[-1].refusal(
            "A sample simulates one circuit, and this script sources several."
        )
    circuit = circuits.pop()
    try:
        netlist = _read(Files(circuit, path.parent), circuit, corner)
    except InputError as error:
        raise sources[0].refusal(str(error)) from None
    if netlist.control or not netlist.has_devices:
        raise sources[0].refusal("What is sourced must be a circuit, with no commands of its own.")
    netlist.control = [c.saying("reset") if c.keyword == "source" else c for c in script.control]
    return netlist


def _read(files: Files, path: Path, corner: Sequence[Sections]) -> Netlist:
    netlist = Netlist(Scope(), [], Inclusion(files.main))
    scopes, openers = [netlist.top], [netlist.files]
    control: Card | None = None  # which opened the block
    for count, (card, source) in enumerate(files.cards(netlist.files, redirections(files, corner))):
        word = card.keyword
        if count > MOST_CARDS:
            raise InputError(
                f"{path} passes the limit of {MOST_CARDS:,} cards, with what it includes."
            )
        if len(scopes) == 1:
            source.top_cards.append(card)
        elif source is not openers[-1]:
            source.inside_subcircuit = True
        if word in (".control", ".endc"):
            control = card if word == ".control" else None
        elif control or word.startswith(COMMAND_MARK):
            netlist.control.append(card.saying(card.text.removeprefix(COMMAND_MARK).strip()))
        elif word == ".subckt":
            if not card.name or len(scopes) > MOST_DEPTH:
                raise card.refusal(f"This has no name, or is nested over {MOST_DEPTH} deep.")
            scopes.append(Scope([card]))
            openers.append(source)
            scopes[-2].subcircuits.setdefault(card.name, scopes[-1])
        elif word == ".ends":
            if len(scopes) == 1:
                raise card.refusal("This .ends has no .subckt.")
            scopes.pop()
            openers.pop()
        elif word not in (".end", ".title"):
            scopes[-1].cards.append(card)
    if not netlist.has_devices:  # a script ends with its file
        control = None
    if unended := control or (scopes[-1].cards[0] if len(scopes) > 1 else None):
        raise unended.refusal("This is never ended.")
    netlist.limit_clips = files.startup.pspice or any(
        card.is_function and card.name == "limit" for card in netlist.top.all_cards()
    )
    return netlist
