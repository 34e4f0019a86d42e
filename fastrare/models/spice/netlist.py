"""Reads a netlist, with all that it includes, into cards and subcircuits."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from fastrare.errors import InputError
from fastrare.models.spice.syntax import MOST_DEPTH, Card
from fastrare.text import read_text

MOST_BYTES = 64 * 2**20
MOST_CARDS = 2_000_000
_COMMENT = re.compile(r";.*|(?:^|\s)\$(?:\s.*|$)|(?:^|\s)//.*")
_PATH = re.compile(r"""\S+\s+(?:"([^"]*)"|'([^']*)'|(\S+))\s*(\S*)""")


@dataclass(eq=False)
class Scope:
    """The top level, or a subcircuit with its `.subckt` line as the first card."""

    cards: list[Card] = field(default_factory=list)
    subcircuits: dict[str, "Scope"] = field(default_factory=dict)


@dataclass
class Netlist:
    top: Scope
    control: list[Card]  # the commands of its .control blocks


def read_netlist(path: Path) -> Netlist:
    netlist, in_control = Netlist(Scope(), []), False
    scopes = [netlist.top]
    for count, card in enumerate(_Reader().cards(path, None, ())):
        word = card.keyword
        if count > MOST_CARDS:
            raise InputError(
                f"{path} passes the limit of {MOST_CARDS:,} cards, with what it includes."
            )
        if word in (".control", ".endc"):
            in_control = word == ".control"
        elif in_control:
            netlist.control.append(card)
        elif word == ".subckt":
            if len(card.words) < 2 or len(scopes) > MOST_DEPTH:
                raise InputError(
                    f"In {path}, {card.text[:80]!r} has no name, or is nested over {MOST_DEPTH} deep."
                )
            scopes.append(Scope([card]))
            scopes[-2].subcircuits.setdefault(card.words[1].lower(), scopes[-1])
        elif word == ".ends":
            if len(scopes) == 1:
                raise InputError(f"{path} has an .ends with no .subckt.")
            scopes.pop()
        elif word not in (".end", ".title"):
            scopes[-1].cards.append(card)
    if len(scopes) > 1 or in_control:
        raise InputError(
            f"In {path}, {'.control' if in_control else scopes[-1].cards[0].text[:80]!r} is never ended."
        )
    return netlist


class _Reader:
    def __init__(self) -> None:
        self._lines = cache(_logical_lines)
        self._read = 0

    def cards(
        self, path: Path, section: str | None, outer: tuple[tuple[Path, str | None], ...]
    ) -> Iterator[Card]:
        here = path.resolve(), section
        if here in outer or len(outer) > MOST_DEPTH:
            raise InputError(f"{path} includes itself, or is included over {MOST_DEPTH} deep.")
        lines, current, seen = self._lines(here[0], not outer), None, section is None
        self._read += len(lines) + 50
        if self._read > 5 * MOST_CARDS:
            raise InputError(f"With {path}, the netlist passes the limit of {MOST_CARDS:,} cards.")
        for card in lines:
            word, parts = card.keyword, _PATH.match(card.text)
            if word == ".lib" and parts and not parts[4]:
                current = (parts[1] or parts[2] or parts[3] or "").lower()
                seen |= current == section
            elif word == ".endl":
                current = None
            elif current != section:
                continue
            elif word in (".include", ".inc", ".lib") and parts:
                name = os.path.expandvars(
                    os.path.expanduser(parts[1] or parts[2] or parts[3] or "")
                )
                folders = path.parent, (outer[0][0] if outer else path).parent
                options = [
                    folder / spelling
                    for folder in folders
                    for spelling in (name, name.replace("\\", "/"))
                ]
                found = next((option for option in options if os.path.exists(option)), options[0])
                wanted = parts[4].strip("\"'").lower() if word == ".lib" else None
                yield from self.cards(found, wanted, (*outer, here))
            elif word == ".end" and not outer:
                return
            else:
                yield card
        if not seen:
            raise InputError(f"The library {path} has no section {section!r}.")


def _logical_lines(path: Path, titled: bool) -> list[Card]:
    """Without comments, and with continuations joined. A netlist's first line is its title."""
    lines = read_text(path, "netlist", MOST_BYTES).split("\n")
    lines = lines[1:] if titled and not lines[0].startswith(".") else lines
    cards: list[list[str]] = []
    joining = False
    for line in lines:
        line = _COMMENT.sub("", line).strip()
        if not line or line.startswith("*"):
            continue
        if cards and (joining or line.startswith("+")):
            cards[-1].append(line.removeprefix("+").removesuffix("\\\\"))
        else:
            cards.append([line.removesuffix("\\\\")])
        joining = line.endswith("\\\\")
    return [Card(text) for parts in cards if (text := " ".join(parts).strip())]
