"""The designer's own files as ngspice reads them by itself, to compare our deck with."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

from fastrare.models.spice.files import Inclusion, read_lines
from fastrare.models.spice.session import DECK
from fastrare.models.spice.syntax import Card, Tree, text_of

# ngspice takes up to half a minute over a whole kit. From this many characters on, it gets only
# those of the kit's files that the circuit rests on.
LARGE = 2_000_000
LONG_LIST = 20_000  # characters of one .param card
_DEFINITIONS = ".subckt", ".model", ".param", ".func", ".end"
_NAME = re.compile(r"[a-z_]\w*")


def own_files(
    main: Inclusion, folder: Path, used: Collection[str], first: Sequence[str], last: Sequence[str]
) -> dict[str, str]:
    """The netlist with the cards `first` and `last` added, and copies of files that must change.

    ngspice starts in `folder`, and `used` has the names that the circuit rests on.
    """
    size = sum(len(card.text) for inclusion in main.all() for card in inclusion.part.cards)
    needed, names = _needed(main, used) if size > LARGE else (None, set())
    files: dict[str, str] = {}

    def changes(inclusion: Inclusion) -> bool:
        inner = list(inclusion.all())[1:]
        if needed is None:
            return any(each.redirected for each in inner)
        return any(_long_lists(each) for each in inclusion.all()) or any(
            each not in needed or each.redirected or each.part.opening for each in inner
        )

    def reference(card: Card, inner: Inclusion, is_in_main: bool) -> str | None:
        if needed is not None and inner not in needed:
            return "*"
        if changes(inner) or (inner.part.opening and (inner.redirected or needed is not None)):
            files[name := f"fastrare-{len(files)}.inc"] = ""
            files[name] = "\n".join(copied(inner))
            return f".include {name}"
        if is_in_main:
            return None
        if inner.part.opening:
            return f'.lib "{inner.part.file}" {inner.part.opening.words[1]}'
        return f'.include "{inner.part.file}"'

    def copied(inclusion: Inclusion) -> list[str]:
        part = inclusion.part
        lines = read_lines(part.file)
        texts = {
            card: reference(card, each, inclusion is main and part.file.parent == folder)
            for card, each in inclusion.included.items()
        }
        for card in _long_lists(inclusion) if needed is not None else ():
            kept = (f"{n} = {text_of(value)}" for n, value in card.values.items() if n in names)
            texts[card] = "\n".join(f".param {setting}" for setting in kept) or "*"
        for card, text in texts.items():
            if text:
                lines[card.line - 1 : card.last_line] = [text, *"*" * (card.last_line - card.line)]
        return [*lines[part.opening.last_line if part.opening else 0 : part.last_line], ""]

    title, *lines = copied(main)
    if title.startswith("."):  # which is taken as a card
        title, lines = "*", [title, *lines]
    lines = ["*" if line.lower().split()[:1] == [".end"] else line for line in lines]
    return files | {DECK: "\n".join([title, *first, *lines, *last, ".end", ""])}


def _long_lists(inclusion: Inclusion) -> list[Card]:
    """ngspice's time grows with the square of the parameters, so only those in use are kept of these."""
    return [c for c in inclusion.top_cards if c.keyword == ".param" and len(c.text) > LONG_LIST]


def _needed(main: Inclusion, used: Collection[str]) -> tuple[set[Inclusion], set[str]]:
    """ngspice works out all parameters and reads all models in a file, so these may need more files."""
    everything = list(main.all())
    defined = {each: {name for c in each.top_cards for name in c.defines} for each in everything}
    names, needed = set(used), set()

    def is_needed(inclusion: Inclusion) -> bool:
        acts = any(not card.keyword.startswith(_DEFINITIONS) for card in inclusion.top_cards)
        return acts or inclusion.inside_subcircuit or not names.isdisjoint(defined[inclusion])

    listed: dict[str, list[Tree]] = {}  # the values in long lists, until they are needed
    while (
        new := [e for e in everything if e not in needed and is_needed(e)]
    ) or names & listed.keys():
        needed.update(new)
        for each in new:
            for card in each.top_cards:
                if card.keyword == ".param" and len(card.text) > LONG_LIST:
                    for name, value in card.values.items():
                        listed.setdefault(name, []).append(value)
                elif card.keyword in (".param", ".model", ".func"):
                    names.update(_NAME.findall(card.text.lower()))
        for value in [value for name in names & listed.keys() for value in listed.pop(name)]:
            names.update(_NAME.findall(text_of(value).lower()))
    return {each for each in everything if not needed.isdisjoint(each.all())}, names
