"""The random functions of the control language, each call of which becomes an input."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from fastrare.base.text import spice_number
from fastrare.inputs.distributions import Distribution, Exponential, Normal, Uniform
from fastrare.models.spice.control import Block, Step, analyses, assignment, commands_of, written
from fastrare.models.spice.mismatch import PREFIX, free_name
from fastrare.models.spice.syntax import MOST_DEPTH, Bracket, Card, Tree, Word, parse, text_of

MOST_CHARACTERS = 10**6  # of a command with its definitions written out
DRAW = re.compile(r"\b(?:sgauss|sunif|rnd|exponential|poisson)\s*\(", re.I)
# Each function's draw, the middle of that, and its value in terms of the draw and its argument.
_FUNCTIONS: dict[str, tuple[Distribution, float, str]] = {
    "sgauss": (Normal(), 0.0, "{draw}"),
    "sunif": (Uniform(low=-1, high=1), 0.0, "{draw}"),
    "rnd": (Uniform(low=0, high=1), 0.5, "floor({draw}*floor({argument}))"),
    "exponential": (Exponential(mean=1), math.log(2), "({draw}*({argument}))"),
}
MOST_PASSES = 10_000  # of a loop that is written out
_JUMPS = "break", "continue", "goto"
_COUNTS = re.compile(r"(?:do)?while[\s(]+(\w+)\s*(<=|<|\blt\b|\ble\b)\s*([\w.]+)[\s)]*")
_Definitions = dict[tuple[str, int], tuple[list[str], Tree]]


def written_out(steps: Sequence[Step]) -> list[Step]:
    """With each use of a random `define` replaced by its body, so that every draw can be seen."""
    definitions: _Definitions = {}

    def expanded(tree: Tree, given: Mapping[str, str], card: Card, depth: int) -> str:
        text = ""
        for item in tree:
            if isinstance(item, Word):
                text += given.get(item.text.lower(), item.text)
                continue
            arguments = [expanded(part, given, card, depth) for part in item.arguments()]
            if (key := (item.name, len(arguments))) in definitions and depth < MOST_DEPTH:
                names, body = definitions[key]
                bound = {name: f"({a.strip()})" for name, a in zip(names, arguments, strict=True)}
                text += f"({expanded(body, bound, card, depth + 1).strip()})"
            else:
                text += item.opening + ",".join(arguments) + item.closing
            if len(text) > MOST_CHARACTERS:
                raise card.refusal(f"Written out, this passes {MOST_CHARACTERS:,} characters.")
        return text

    def without_definitions(steps: Sequence[Step]) -> Iterator[Step]:
        for step in steps:
            card = step.head if isinstance(step, Block) else step
            heads = [i for i, item in enumerate(card.tree) if isinstance(item, Bracket)]
            if card.keyword != "define" or not heads:
                card = card.saying(expanded(card.tree, {}, card, 0)) if definitions else card
                is_block = isinstance(step, Block)
                yield Block(card, list(without_definitions(step.body))) if is_block else card  # type: ignore[union-attr]
                continue
            head, body = card.tree[heads[0]], card.tree[heads[0] + 1 :]
            if isinstance(head, Bracket) and DRAW.search(text := expanded(body, {}, card, 0)):
                names = [text_of(argument).strip().lower() for argument in head.arguments()]
                definitions[head.name, len(names)] = names, parse(text.lstrip(" ="))
            else:
                yield card

    return list(without_definitions(steps))


@dataclass
class Draws:
    """They reach ngspice as constant vectors."""

    mismatch: bool
    vectors: dict[str, str] = field(default_factory=dict)  # of each input
    found: dict[str, Distribution] = field(default_factory=dict)
    for_models: set[str] = field(default_factory=set)  # those that alter a model or a parameter

    def replaced(self, steps: Sequence[Step], loop: Card | None = None) -> list[Step]:
        found: list[Step] = []
        for step in steps:
            if isinstance(step, Card):
                found.append(self._command(step, loop))
            elif passes := _unrolled(step, found):
                found += self.replaced(passes, loop)
            else:
                inner = step.head if step.is_loop else loop
                found.append(
                    Block(self._command(step.head, inner), self.replaced(step.body, inner))
                )
        return found

    def _command(self, card: Card, loop: Card | None) -> Card:
        if card.keyword == "compose" and re.search(r"(?i)\b(gauss|unif|random)\s*=", card.text):
            raise card.refusal("This draws numbers that are no inputs. Use sgauss(0) or sunif(0).")
        if not DRAW.search(card.text):
            return card
        if loop:
            raise card.refusal(
                f"This draws anew in each pass of the loop at line {loop.line}, which is no Monte "
                "Carlo loop, as its passes depend on its count or on each other. Draw before it."
            )

        def text(item: Word | Bracket) -> str:
            if isinstance(item, Word):
                return item.text
            inside = "".join(map(text, item.items))
            if not DRAW.fullmatch(item.opening):
                return item.opening + inside + item.closing
            return self._value(item.name, inside, card)

        return card.saying("".join(map(text, card.tree)))

    def _value(self, function: str, argument: str, card: Card) -> str:
        if function not in _FUNCTIONS:
            raise card.refusal(f"{function} cannot be an input. Use sgauss, sunif or rnd.")
        if spice_number(argument.strip("() ")) is None:
            raise card.refusal(
                f"The argument of {function} must be a number, as a vector gives many draws."
            )
        distribution, middle, value = _FUNCTIONS[function]
        if not self.mismatch:
            return value.format(draw=middle, argument=argument)
        name = free_name(_subject(card), self.vectors)
        self.vectors[name] = f"{PREFIX}draw{len(self.vectors)}"
        self.found[name] = distribution
        if card.keyword in ("altermod", "alterparam"):
            self.for_models.add(name)
        return value.format(draw=self.vectors[name], argument=argument)


def _subject(card: Card) -> str:
    """What a command changes: `r2` for `alter r2 = …`, and `m1.w` for `alter @m1[w] = …`."""
    if parts := assignment(card):
        return parts[0].lower()
    words = re.findall(r"[\w.]+", card.text.lower().partition("=")[0])
    return ".".join(words[1:]) if "=" in card.text and len(words) > 1 else card.keyword


def _unrolled(block: Block, before: Sequence[Step]) -> list[Step]:
    """The passes of a loop that only draws, as for each of some devices, if their number is plain."""
    words, cards = block.head.words, list(commands_of(block.body))
    if "$" in block.head.text or analyses(block.body) or not block.is_loop:
        return []
    if not any(DRAW.search(card.text) for card in cards):
        return []
    if any(isinstance(step, Block) or step.keyword in _JUMPS for step in block.body):
        return []
    if block.head.keyword != "foreach":
        passes = _passes(block.head, cards, before)
        return [card.saying(card.text) for _ in range(passes) for card in cards]
    name = re.escape(words[1])
    variable = re.compile(rf"\{{\${name}\}}|\$\{{{name}\}}|\${name}\b", re.I)
    return [
        card.saying(value.join(variable.split(card.text))) for value in words[2:] for card in cards
    ]


def _passes(head: Card, body: Sequence[Card], before: Sequence[Step]) -> int:
    """Of `repeat 8`, or of `while k < n` where k counts up by one. 0 for any other loop."""
    values: dict[str, float | None] = {}
    for step in before:
        for card in commands_of([step]):
            if parts := assignment(card):
                values[parts[0].lower()] = spice_number(parts[2]) if card is step else None
    count = spice_number(head.name) if head.keyword == "repeat" else None
    if counts := _COUNTS.fullmatch(head.text.lower()):
        counter, relation, end = counts.groups()
        first, last = values.get(counter), values.get(end, spice_number(end))
        changes = ["".join(c.text.lower().split()) for c in body if {counter, end} & {*written(c)}]
        if first is not None and last is not None and changes == [f"let{counter}={counter}+1"]:
            count = (
                math.floor(last - first) + 1
                if relation in ("<=", "le")
                else math.ceil(last - first)
            )
    return int(count) if count and 0 < count <= MOST_PASSES else 0
