"""Which limits must be passed for a system to fail: gates, and the text that describes them."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, islice, product
from typing import Any, NamedTuple

from fastrare.base.errors import InputError

MAX_LENGTH, MAX_NESTING = 200_000, 100
NOT = "~"
Join = Callable[[Any, Any], Any]

# A name is in quotes, or a word, which may go on as in v(out) or y[3].
_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"[^"]*"|'[^']*')|(?P<sign>\|\|?|&&?|~|(?:and|or|AND|OR|at_least)\b)"""
    r"|(?P<word>\w[\w.]*(?:\([\w.,]+\)|\[\w+\])?)|(?P<other>\S)|(?P<end>$))"
)
_SPELLINGS = {"||": "|", "or": "|", "OR": "|", "&&": "&", "and": "&", "AND": "&"}


@dataclass(frozen=True)
class Gate:
    """It fails if at least `needed` of its members do. A member is a gate, or a limit's number."""

    needed: int
    members: "tuple[Gate | int, ...]"

    @classmethod
    def any_of(cls, count: int) -> "Gate":
        return cls(1, tuple(range(count)))

    @classmethod
    def all_of(cls, count: int) -> "Gate":
        return cls(count, tuple(range(count)))

    @property
    def is_series(self) -> bool:
        """Whether any one limit is enough."""
        return self.needed == 1 and all(isinstance(m, int) or m.is_series for m in self.members)

    @property
    def limits(self) -> set[int]:
        return set().union(*({m} if isinstance(m, int) else m.limits for m in self.members))

    def join(self, values: Any, either: Join, both: Join) -> Any:
        """The gate's value from each limit's. For margins, `either` is min and `both` is max."""
        own = [
            values[m] if isinstance(m, int) else m.join(values, either, both) for m in self.members
        ]
        if self.needed in (1, len(own)):
            return reduce(either if self.needed == 1 else both, own)
        at_least: list[Any] = []  # 1, 2, … of the members so far
        for value in own:
            with_it = [value, *(both(fewer, value) for fewer in at_least[: self.needed - 1])]
            at_least = [*map(either, at_least, with_it), *with_it[len(at_least) :]]
        return at_least[-1]

    def cut_sets(self, most: int, among: Collection[int] | None = None) -> list[tuple[int, ...]]:
        """The minimal sets of limits that fail it together. With more than `most`, that many and one."""
        found = list(islice(self._cuts(most, among), most + 1))
        if len(found) <= most:
            found = [cut for cut in dict.fromkeys(found) if not any(other < cut for other in found)]
        return [tuple(sorted(cut)) for cut in found]

    def _cuts(self, most: int, among: Collection[int] | None) -> Iterator[frozenset[int]]:
        ways = [
            list(islice(member._cuts(most, among), most + 1))
            if isinstance(member, Gate)
            else [frozenset([member])]
            for member in self.members
            if isinstance(member, Gate) or among is None or member in among
        ]
        for chosen in combinations(filter(None, ways), self.needed):
            for parts in product(*chosen):
                yield frozenset().union(*parts)

    def renumbered(self, numbers: Sequence[int]) -> "Gate":
        members = (
            numbers[m] if isinstance(m, int) else m.renumbered(numbers) for m in self.members
        )
        return Gate(self.needed, tuple(members))

    def text(self, names: "Sequence[Member]") -> str:
        parts = [
            NOT * names[m].is_negated + repr(names[m].name) if isinstance(m, int) else m.text(names)
            for m in self.members
        ]
        return f"at_least({self.needed}, {', '.join(parts)})"


class Member(NamedTuple):
    """An output's failure or, if `is_negated`, its not failing."""

    name: str
    is_negated: bool


def parse_system(text: str) -> tuple[Gate, list[Member]]:
    """The gate, and what its numbers stand for. ~ binds most tightly, and then &.

    A ~ is moved inward to the outputs, by De Morgan's laws.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"system may have {MAX_LENGTH:,} characters, not {len(text):,}.")
    parser = _Parser(text)
    top = parser.either(0)
    parser.expect("", "|, & or the end")
    return top if isinstance(top, Gate) else Gate(1, (top,)), list(parser.numbers)


class _Parser:
    """Recursive descent through the text of `system=`."""

    def __init__(self, text: str) -> None:
        self._text, self._matches = text, _TOKEN.finditer(text)
        self.numbers: dict[Member, int] = {}
        self._is_negated = False
        self._advance()

    def _advance(self) -> None:
        match = next(self._matches)
        self._kind = str(match.lastgroup)
        self._token, self._start = match[self._kind], match.start(self._kind)

    def _error(self, message: str) -> InputError:
        around = self._text[max(0, self._start - 20) : self._start + 20].strip()
        return InputError(f"{message}, at character {self._start + 1} of system ({around!r}).")

    def _unexpected(self, wanted: str) -> InputError:
        found = repr(self._token[:20]) if self._token else "the end"
        return self._error(f"Expected {wanted} but found {found}")

    def _take(self, sign: str) -> bool:
        found = _SPELLINGS.get(self._token, self._token) == sign
        if found and sign:
            self._advance()
        return found

    def expect(self, sign: str, wanted: str) -> None:
        if not self._take(sign):
            raise self._unexpected(wanted)

    def either(self, depth: int) -> Gate | int:
        if depth > MAX_NESTING:
            raise self._error(f"The nesting passes the limit of {MAX_NESTING} levels")
        members = [self._both(depth)]
        while self._take("|"):
            members.append(self._both(depth))
        return self._gate(1, members) if len(members) > 1 else members[0]

    def _both(self, depth: int) -> Gate | int:
        members = [self._member(depth)]
        while self._take("&"):
            members.append(self._member(depth))
        return self._gate(len(members), members) if len(members) > 1 else members[0]

    def _gate(self, needed: int, members: list[Gate | int]) -> Gate:
        return Gate(len(members) + 1 - needed if self._is_negated else needed, tuple(members))

    def _member(self, depth: int) -> Gate | int:
        outside = self._is_negated
        while self._take(NOT):
            self._is_negated = not self._is_negated
        member, self._is_negated = self._operand(depth), outside
        return member

    def _operand(self, depth: int) -> Gate | int:
        if self._take("("):
            inner = self.either(depth + 1)
            self.expect(")", "')'")
            return inner
        if self._take("at_least"):
            return self._at_least(depth)
        if self._kind not in ("quoted", "word"):
            raise self._unexpected("an output's name, at_least or '('")
        name = self._token[1:-1] if self._kind == "quoted" else self._token
        self._advance()
        return self.numbers.setdefault(Member(name, self._is_negated), len(self.numbers))

    def _at_least(self, depth: int) -> Gate:
        self.expect("(", "'('")
        if not re.fullmatch("[0-9]{1,9}", self._token):
            raise self._unexpected("a whole number, as in at_least(2, a, b, c),")
        needed, members = int(self._token), list[Gate | int]()
        self._advance()
        while self._take(","):
            members.append(self.either(depth + 1))
        if not 1 <= needed <= len(members):
            raise self._error(f"at_least cannot take {needed} of {len(members)} members")
        if len(set(members)) < len(members):
            raise self._error("at_least has the same member twice")
        self.expect(")", "',' or ')'")
        return self._gate(needed, members)
