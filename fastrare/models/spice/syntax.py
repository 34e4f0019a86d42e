"""A card as a small tree of words and brackets, which gives back its text unchanged."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fastrare.errors import InputError

MOST_DEPTH = 50
_CLOSING = {"(": ")", "{": "}", "'": "'"}
_TOKEN = re.compile(
    r"(?P<assigned>[a-z_]\w*\s*=(?!=))|(?P<opening>(?:[a-z_]\w*\s*)?\(|[{'])|(?P<name>[a-z_][\w.]*)"
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?[\w.]*)|(?P<other>[\w.]+|\s+|.)",
    re.I | re.S,
)


class Word(NamedTuple):
    kind: str  # "assigned" for `name =`, "name", "number" or "other"
    text: str

    @property
    def name(self) -> str:
        """In lower case. A binned model, name.1, is known by its first part."""
        return self.text.rstrip("= \t").partition(".")[0].lower()


class Bracket(NamedTuple):
    opening: str  # with the function's name, if it is a call
    items: Sequence["Word | Bracket"]
    closing: str  # empty if it is never closed

    @property
    def name(self) -> str:
        return self.opening[:-1].strip().lower()

    @property
    def text(self) -> str:
        return self.opening + text_of(self.items) + self.closing

    def arguments(self) -> list[list["Word | Bracket"]]:
        found: list[list[Word | Bracket]] = [[]]
        for item in self.items:
            if item == Word("other", ","):
                found.append([])
            else:
                found[-1].append(item)
        return found


Tree = Sequence[Word | Bracket]


@dataclass(frozen=True)
class Card:
    """One logical line. Most of a kit's are never used, so it is parsed when first needed."""

    text: str

    @property
    def words(self) -> list[str]:
        return self.text.split()

    @cached_property
    def keyword(self) -> str:
        return self.text.split(None, 1)[0].lower()

    @cached_property
    def tree(self) -> Tree:
        return parse(self.text)


def parse(text: str) -> Tree:
    """Brackets that do not match are kept as they stand, for ngspice to judge."""
    stack: list[tuple[str, list[Word | Bracket]]] = [("", [])]

    def close(closing: str) -> None:
        opening, items = stack.pop()
        stack[-1][1].append(Bracket(opening, items, closing))

    for match in _TOKEN.finditer(text):
        if match[0] == _CLOSING.get(stack[-1][0][-1:]):
            close(match[0])
        elif match.lastgroup != "opening":
            stack[-1][1].append(Word(str(match.lastgroup), match[0]))
        elif len(stack) <= MOST_DEPTH:
            stack.append((match[0], []))
        else:
            raise InputError(f"Brackets nest over {MOST_DEPTH} deep in {text[:200]!r}.")
    while len(stack) > 1:
        close("")
    return stack[0][1]


def text_of(tree: Tree) -> str:
    return "".join(item.text for item in tree)


def walk(tree: Tree) -> Iterator[Word | Bracket]:
    """In the order of the text."""
    for item in tree:
        yield item
        if isinstance(item, Bracket):
            yield from walk(item.items)


def is_assigned(item: Word | Bracket) -> bool:
    return isinstance(item, Word) and item.kind == "assigned"


def names_used(tree: Tree) -> Counter[str]:
    named = (item for item in walk(tree) if isinstance(item, Bracket) or item.kind == "name")
    return Counter(item.name for item in named if item.name)


def assignments(tree: Tree) -> Iterator[tuple[str, Tree]]:
    """The names and values of `a = 1 b = {a + 1}`, which may all stand in brackets."""
    items: list[Word | Bracket] = []
    for item in tree:
        inner = item.items if isinstance(item, Bracket) else ()
        items += inner if any(map(is_assigned, inner)) else [item]
    marks = [i for i, item in enumerate(items) if is_assigned(item)]
    for start, end in zip(marks, [*marks[1:], len(items)], strict=False):
        value = items[start + 1 : end]
        while value and not value[-1].text.strip(", \t"):
            value.pop()
        yield items[start].name, value
