"""Finds the `.lib` cards whose sections a corner replaces."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastrare.base.errors import InputError, unknown
from fastrare.models.spice.files import Files, Inclusion, Part, is_reference, target
from fastrare.models.spice.syntax import MOST_DEPTH, Card

CORNER = "corner"  # its name in a sweep
Corner = str | Sequence[str] | Mapping[str, str]
Sections = Sequence[tuple[str | None, str]]


def label_of(corner: Corner) -> str:
    """As one text, which `wanted_sections` reads too: "ss+res_low", or "typical=ff"."""
    return "+".join(f"{old}={new}" if old else new for old, new in wanted_sections(corner))


def wanted_sections(corner: Corner | None) -> list[tuple[str | None, str]]:
    """Each new section, after the one that it replaces if that was said."""
    if corner is None:
        return []
    pairs: list[tuple[str | None, Any]]
    if isinstance(corner, str):
        parts = (part.rpartition("=") for part in corner.split("+"))
        pairs = [(old.strip().lower() or None, new) for old, _, new in parts]
    elif isinstance(corner, Mapping):
        pairs = [(str(old).lower(), new) for old, new in corner.items()]
    else:
        pairs = [(None, new) for new in (corner if isinstance(corner, list | tuple) else [corner])]
    if not all(isinstance(new, str) for _, new in pairs):
        raise InputError(f"corner must name a .lib section, or several, not {corner!r}.")
    return [(old, new.strip().lower()) for old, new in pairs]


def redirections(files: Files, corners: Sequence[Sections]) -> dict[Card, str]:
    return {card: new for each in corners for card, new in _redirections(files, each).items()}


def _redirections(files: Files, wanted: Sections) -> dict[Card, str]:
    found: dict[Card, str] = {}
    for old, new in wanted:
        for card in _replaced(files, old, new):
            if found.setdefault(card, new) != new:
                raise card.refusal(f"The corners {found[card]!r} and {new!r} both replace this.")
    return found


def _replaced(files: Files, old: str | None, new: str) -> list[Card]:
    """The outermost that can be: a kit's sections call on others of its own."""
    level = _library_cards(files, [files.main])
    known: dict[str, Part] = {}
    for _ in range(MOST_DEPTH):
        by_library: dict[int, list[Card]] = {}
        for card in level:
            sections = files.sections(card)
            known |= sections
            if new in sections and old in (None, target(card)[1]):
                by_library.setdefault(id(sections[new]), []).append(card)
        if by_library:
            return [card for cards in by_library.values() for card in _alike(files, cards, new)]
        level = _library_cards(files, [files.part(card, target(card)[1]) for card in level])
    if old is not None and new in known:
        raise InputError(f"No .lib card of {files.main.file} uses a section {old!r} to replace.")
    if not known:
        raise InputError(f"corner names a .lib section, but {files.main.file} uses no library.")
    raise unknown("corner", new, known)


def _library_cards(files: Files, parts: list[Part]) -> list[Card]:
    """Those that name a section, in these parts and the files that they include."""
    found, seen = [], set()
    while parts:
        if id(part := parts.pop()) in seen:
            continue
        seen.add(id(part))
        for card in filter(is_reference, part.cards):
            if target(card)[1]:
                found.append(card)
            else:
                parts.append(files.part(card, None))
    return found


def _alike(files: Files, cards: list[Card], new: str) -> list[Card]:
    """A netlist may take transistors, resistors and so on from sections of one library. A corner
    stands in for the section that defines the same names."""
    sections = {target(card)[1]: card for card in cards}
    if len(sections) == 1:
        return cards

    def names(card: Card, section: str | None) -> set[str]:
        read = files.cards(Inclusion(files.part(card, section)), {})
        return {name for each, _ in read for name in each.defines}

    wanted, likeness = names(cards[0], new), {}
    for section, card in sections.items():
        own = names(card, section)
        likeness[section] = len(own & wanted) / max(len(own | wanted), 1)
    best, second = sorted(likeness, key=likeness.__getitem__, reverse=True)[:2]
    if likeness[best] == likeness[second]:
        raise sections[best].refusal(
            f"The corner {new!r} could replace this or {second!r}. Say which, as in "
            f"corner={{{best!r}: {new!r}}}."
        )
    return [card for card in cards if target(card)[1] == best]
