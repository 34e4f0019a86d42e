"""A card as a small tree of words and brackets, which gives back its text unchanged."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from fastrare.base.errors import InputError

MOST_DEPTH = 50
RANDOM_ARGUMENTS = {"agauss": 3, "gauss": 3, "aunif": 2, "unif": 2, "limit": 2}
CONDITIONS = ".if", ".elseif"
_MAY_BE_RANDOM = re.compile(r"(?:gauss|unif|limit)\s*\(")
_ASSIGNED = re.compile(r"\b([a-z_]\w*)\s*=(?!=)")
_EXPRESSION = re.compile(r"\{[^{}]*\}|'[^']*'")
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


@dataclass(frozen=True, eq=False)
class Card:
    """One logical line. Most of a kit's are never used, so it is parsed when first needed."""

    text: str
    file: Path | None = None
    line: int = 0
    last_line: int = 0

    @property
    def words(self) -> list[str]:
        return self.text.split()

    @cached_property
    def keyword(self) -> str:
        word = self.text.split(None, 1)[0].lower()
        if word[0] != ".":
            return word
        word = word.partition("(")[0]
        return ".param" if word.startswith(".para") else word

    @property
    def name(self) -> str:
        """Of a subcircuit, a model or a function, in lower case."""
        return "".join(self.text.split(None, 2)[1:2]).partition("(")[0].lower()

    @cached_property
    def tree(self) -> Tree:
        try:
            return parse(self.text, compares=self.keyword in CONDITIONS)
        except InputError as error:
            raise self.refusal(str(error)) from None

    @cached_property
    def is_random(self) -> bool:
        return bool(_MAY_BE_RANDOM.search(self.text.lower())) and has_draw(self.tree)

    @property
    def is_function(self) -> bool:
        """A `.func`, or a `.param` with arguments."""
        if self.keyword != ".param":
            return self.keyword == ".func"
        return bool(re.match(r"\S+\s+\w+\s*\(", self.text))

    @property
    def defines(self) -> list[str]:
        """The names that it gives a meaning. The bins of a model share one."""
        if self.keyword in (".subckt", ".model") or self.is_function:
            return [self.name.partition(".")[0] if self.keyword == ".model" else self.name]
        return self.assigned if self.keyword == ".param" else []

    @property
    def assigned(self) -> list[str]:
        """The keys of `values`, found without parsing it."""
        return _ASSIGNED.findall(_EXPRESSION.sub("", self.text.lower()))

    @cached_property
    def values(self) -> dict[str, Tree]:
        return dict(assignments(self.tree))

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"

    def saying(self, text: str) -> "Card":
        """Other text, from the same place."""
        return Card(text, self.file, self.line, self.last_line)

    def refusal(self, why: str) -> InputError:
        return InputError(f"{self.place}: {why} It reads: {self.text[:120]}")


def parse(text: str, compares: bool = False) -> Tree:
    """Brackets that do not match are kept as they stand, for ngspice to judge.

    `a = b` is a comparison in braces and quotes, and everywhere if `compares`.
    """
    stack: list[tuple[str, list[Word | Bracket]]] = [("", [])]

    def close(closing: str) -> None:
        opening, items = stack.pop()
        stack[-1][1].append(Bracket(opening, items, closing))

    for match in _TOKEN.finditer(text):
        if match[0] == _CLOSING.get(stack[-1][0][-1:]):
            close(match[0])
        elif match.lastgroup == "assigned" and (
            compares or any(opening in ("{", "'") for opening, _ in stack)
        ):
            name = match[0].rstrip("= \t")
            stack[-1][1].extend([Word("name", name), Word("other", match[0][len(name) :])])
        elif match.lastgroup != "opening":
            stack[-1][1].append(Word(str(match.lastgroup), match[0]))
        elif len(stack) <= MOST_DEPTH:
            stack.append((match[0], []))
        else:
            raise InputError(f"Brackets nest over {MOST_DEPTH} deep.")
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


def is_draw(item: Word | Bracket) -> bool:
    """A call of a random function. A `limit` that is left with three arguments clips."""
    if not isinstance(item, Bracket) or item.name not in RANDOM_ARGUMENTS:
        return False
    return item.name != "limit" or len(item.arguments()) != 3


def has_draw(tree: Tree) -> bool:
    return any(map(is_draw, walk(tree)))


def without_braces(tree: Tree) -> list[Word | Bracket]:
    """ngspice takes braces and quotes out of an expression, and puts no brackets in their place."""
    items: list[Word | Bracket] = []
    for item in tree:
        if isinstance(item, Word):
            items.append(item)
        elif item.opening in "{'":
            items += without_braces(item.items)
        else:
            items.append(item)
    return items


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


def call_parts(card: Card) -> tuple[str, str, str, Tree]:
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
