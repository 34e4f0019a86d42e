"""A netlist's files: their cards, their library sections, and what they include."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from fastrare.base.errors import InputError
from fastrare.base.text import read_text
from fastrare.models.spice.startup import read_startup
from fastrare.models.spice.syntax import MOST_DEPTH, Card

MOST_BYTES = 64 * 2**20
MOST_CARDS = 2_000_000
COMMAND_MARK = "*#"  # a command outside .control
_COMMENT = re.compile(r""";|(?:^|[\s,])\$|//(?=[^"]*$)""")
_COMMENT_AMONG_VARIABLES = re.compile(r";|(?:^|\s)\$(?:\s|$)|(?:^|\s)//")
_PATH = re.compile(r"""\S+\s+(?:"([^"]*)"|'([^']*)'|(\S+))\s*(\S*)""")
_OTHER_SPELLINGS = {".macro": ".subckt", ".eom": ".ends"}


@dataclass(frozen=True)
class Part:
    """A file outside its library sections, or one of those."""

    file: Path
    cards: list[Card]
    opening: Card | None = None  # the `.lib` line of a section
    last_line: int | None = None


@dataclass(eq=False)
class Inclusion:
    """A part as one netlist reads it, with what each of its `.include` and `.lib` cards brought."""

    part: Part
    redirected: bool = False  # it is another section than the card names
    included: dict[Card, "Inclusion"] = field(default_factory=dict)
    top_cards: list[Card] = field(default_factory=list)  # those outside subcircuits, and .subckt
    inside_subcircuit: bool = False

    def all(self) -> Iterator["Inclusion"]:
        yield self
        for inner in self.included.values():
            yield from inner.all()


def is_reference(card: Card) -> bool:
    return card.keyword.startswith((".inc", ".lib"))


def target(card: Card) -> tuple[str, str | None]:
    """The file that a reference names, and its section."""
    if not (parts := _PATH.match(card.text)):
        raise card.refusal("This names no file.")
    section = parts[4].strip("\"'").lower() if card.keyword.startswith(".lib") else ""
    return parts[1] or parts[2] or parts[3] or "", section or None


class Files:
    def __init__(self, netlist: Path, folder: Path | None = None) -> None:
        """`folder` is where ngspice starts, if not beside the netlist."""
        self._netlist, self.startup = netlist, read_startup(folder or netlist.parent)
        self._parts = cache(self._read_parts)
        self._cards_read = 0

    @property
    def main(self) -> Part:
        return self._parts(self._netlist)[None]

    def cards(
        self, inclusion: Inclusion, sections: Mapping[Card, str], outer: tuple[Part, ...] = ()
    ) -> Iterator[tuple[Card, Inclusion]]:
        """In ngspice's order. `sections` has other sections for some `.lib` cards."""
        outer = (*outer, inclusion.part)
        self._count(inclusion.part)
        for card in inclusion.part.cards:
            if not is_reference(card):
                yield card, inclusion
                continue
            part = self.part(card, sections.get(card) or target(card)[1])
            if len(outer) > MOST_DEPTH or any(part is other for other in outer):
                raise card.refusal(
                    f"{part.file} includes itself, or is included over {MOST_DEPTH} deep."
                )
            inclusion.included[card] = inner = Inclusion(part, card in sections)
            yield from self.cards(inner, sections, outer)

    def _count(self, part: Part) -> None:
        self._cards_read += len(part.cards) + 50  # so that empty files count too
        if self._cards_read > 5 * MOST_CARDS:
            raise InputError(
                f"With {part.file}, the netlist passes the limit of {MOST_CARDS:,} cards."
            )

    def part(self, card: Card, section: str | None) -> Part:
        """Of the file that `card` names."""
        if section is None:
            return self._parts_named(card)[None]
        if found := self._parts_named(card).get(section) or self.sections(card).get(section):
            return found
        known = ", ".join(list(self.sections(card))[:60]) or "none"
        raise card.refusal(f"The library has no section {section!r}. It has: {known}.")

    def sections(self, card: Card) -> dict[str, Part]:
        """Of the library that `card` names, with those of the files that it includes."""
        found: dict[str, Part] = {}
        waiting, seen = [card], set()
        while waiting:
            parts = self._parts_named(waiting.pop(0))
            if parts[None].file not in seen:
                seen.add(parts[None].file)
                found = {name: part for name, part in parts.items() if name} | found
                waiting += [c for c in parts[None].cards if is_reference(c) and not target(c)[1]]
        return found

    def found(self, card: Card) -> Path:
        """The file that a reference names."""
        name = os.path.expandvars(os.path.expanduser(target(card)[0]))
        own_folder = (card.file or self._netlist).parent
        options = [
            folder / spelling
            for folder in (*self.startup.folders, own_folder)
            for spelling in (name, name.replace("\\", "/"))
        ]
        return next(filter(os.path.exists, options), own_folder / name)

    def _parts_named(self, card: Card) -> dict[str | None, Part]:
        found = self.found(card)
        try:
            is_netlist = found.exists() and found.samefile(self._netlist)
            return self._parts(self._netlist if is_netlist else _real_folder(found))
        except (InputError, OSError, ValueError) as error:
            raise card.refusal(str(error)) from None

    def _read_parts(self, file: Path) -> dict[str | None, Part]:
        """`.lib name` opens a section if an `.endl` closes it. Otherwise it includes a file."""
        outside: list[Card] = []
        parts: dict[str | None, Part] = {None: Part(file, outside)}
        opened: list[Card] = []
        for card in _cards(file, file == self._netlist, self.startup.pspice):
            if card.keyword == ".lib" and not target(card)[1]:
                outside += opened
                opened = [card]
            elif card.keyword != ".endl":
                (opened or outside).append(card)
            elif opened:
                section = Part(file, opened[1:], opened[0], card.line - 1)
                parts.setdefault(target(opened[0])[0].lower(), section)
                opened = []
        outside += opened
        return parts


def _real_folder(file: Path) -> Path:
    """One spelling for a file. A link to it stays, as includes start from the link's folder."""
    return file.parent.resolve() / file.name


def read_lines(file: Path) -> list[str]:
    return read_text(file, "netlist", MOST_BYTES).split("\n")


def _cards(file: Path, titled: bool, pspice: bool) -> list[Card]:
    """Without comments, and with continuations joined. ngspice reads on past `.end`."""
    found: list[tuple[list[str], list[int]]] = []
    joining = in_control = False
    for number, raw in enumerate(read_lines(file), 1):
        line = raw.strip()
        if number == 1 and titled and not raw.startswith("."):
            continue
        is_command = raw.startswith(COMMAND_MARK) and line[2:].lstrip()[:1].isalpha()
        if not line or (line[0] in "*#" and not is_command):
            continue
        if "$" in line or ";" in line or "//" in line:
            with_variables = (
                in_control or is_command or pspice or line[:4].lower() in (".inc", ".lib")
            )
            comment = _COMMENT_AMONG_VARIABLES if with_variables else _COMMENT
            if not (line := comment.split(line, 1)[0].rstrip()):
                continue
        if found and (joining or line[0] == "+"):
            found[-1][0].append(line.removeprefix("+").removesuffix("\\\\"))
            found[-1][1][1] = number
        else:
            word = line.split(None, 1)[0].lower()
            in_control = word == ".control" or (in_control and word != ".endc")
            if word in _OTHER_SPELLINGS:
                line = _OTHER_SPELLINGS[word] + line[len(word) :]
            found.append(([line.removesuffix("\\\\")], [number, number]))
        joining = line.endswith("\\\\")
    texts = ((" ".join(pieces).strip(), lines) for pieces, lines in found)
    return [Card(text, file, *lines) for text, lines in texts if text]
