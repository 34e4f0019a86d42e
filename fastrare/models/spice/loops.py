"""Takes the body of a designer's Monte Carlo loop as one sample.

It is a loop that draws anew and analyses, and whose passes differ by their draws alone. If a
pass depends on the count or on an earlier pass, as in a sweep or a bisection, the whole loop
belongs to a sample.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from fastrare.models.spice.control import (
    ALTERATIONS,
    ANALYSES,
    Block,
    Step,
    analyses,
    assignment,
    commands_of,
    is_else,
    is_simulator_setting,
    written,
)
from fastrare.models.spice.draws import DRAW
from fastrare.models.spice.syntax import Card

_NOT_VARIABLES = re.compile(r"\b(?:i|v|vdb|vm|vp|vr|vi)\([^()$]*\)|@[^\s\[$]+\[\w+\]")


@dataclass
class Sample:
    steps: list[Step] = field(default_factory=list)
    # Names that count the passes or sum them up, and the command that sets each.
    statistics: dict[str, Card] = field(default_factory=dict)
    prelude: set[Card] = field(default_factory=set)  # the commands before a Monte Carlo loop


def one_sample(steps: Sequence[Step]) -> Sample:
    sample = Sample()

    def unwrapped(steps: Sequence[Step], outermost: bool) -> list[Step]:
        found: list[Step] = []
        for place, step in enumerate(steps):
            if isinstance(step, Card):
                found.append(step)
                continue
            block = Block(step.head, unwrapped(step.body, False))
            carried = _carried(block)
            samples = block.is_loop and analyses(block.body) and _draws_anew(block.body)
            if not samples or _sweeps(block.body, carried):
                found.append(block)
                continue
            sample.statistics |= carried
            if outermost and not analyses(found):
                sample.prelude |= set(commands_of(found))
            found += _first_value(block.head) + _as_later_passes(
                list(_one_pass(block.body, carried)), found
            )
            if outermost and not analyses(rest := steps[place + 1 :]):
                own = {name for card in commands_of(block.body) for name in written(card)}
                later = {name: card for card in commands_of(rest) for name in written(card)}
                sample.statistics |= {name: later[name] for name in later.keys() - own}
                break
        return found

    sample.steps = unwrapped(steps, True)
    return sample


def _read(card: Card) -> set[str]:
    """Without the index of a vector that is set."""
    if parts := assignment(card):
        text = parts[2]
    elif card.keyword in ("set", "setcs", "foreach", "meas", *ANALYSES):
        return set(re.findall(r"(?:\$[{&]*|(?<==)\s*)([a-z_]\w*)", card.text.lower()))
    elif card.keyword in ALTERATIONS and "=" in card.text:
        changed, _, text = card.text.partition("=")
        text += " ".join(["", *re.findall(r"\$[{&]*(\w+)", changed)])
    else:
        text = " ".join(card.words[1:])
    return set(re.findall(r"\b[a-z_]\w*", _NOT_VARIABLES.sub("", text.lower())))


def _carried(loop: Block) -> dict[str, Card]:
    """The names whose values depend on which pass it is."""
    writers = {name: card for card in commands_of(loop.body) for name in written(card)}
    carried = dict.fromkeys(written(loop.head), loop.head)

    def find_read_first(steps: Sequence[Step], fresh: set[str]) -> None:
        for step in steps:
            card = step.head if isinstance(step, Block) else step
            carried.update({name: writers[name] for name in _read(card) & writers.keys() - fresh})
            fresh |= set(written(card))
            if isinstance(step, Block):
                otherwise = _branches(step)[1]
                each = [set(fresh), set(fresh)]
                find_read_first(_branches(step)[0], each[0])
                find_read_first(otherwise, each[1])
                fresh |= each[0] if step.is_loop else each[0] & each[1]

    def spread(steps: Sequence[Step], under_carried: bool) -> None:
        for step in steps:
            card = step.head if isinstance(step, Block) else step
            depends = under_carried or bool(_read(card) & carried.keys())
            if depends:
                carried.update({name: card for name in written(card) if name not in carried})
            if isinstance(step, Block):
                spread(step.body, depends and not _spares_first_pass(step))

    find_read_first(loop.body, set())
    spread(loop.body, False)
    return carried


def _branches(block: Block) -> tuple[list[Step], list[Step]]:
    middle = next((i for i, step in enumerate(block.body) if is_else(step)), len(block.body))
    return block.body[:middle], block.body[middle + 1 :]


def _draws_anew(steps: Sequence[Step]) -> bool:
    return any(card.keyword == "reset" or DRAW.search(card.text) for card in commands_of(steps))


def _spares_first_pass(block: Block) -> bool:
    """Such as `if run > 0` around the draws, which leaves one pass nominal."""
    compares_with_start = re.fullmatch(
        r"if\W+\w+\W*(?:[<>=]+|gt|ge|lt|ne|eq)\s*[01]\W*", block.head.text, re.I
    )
    return bool(compares_with_start) and sum(map(_draws_anew, _branches(block))) == 1


def _sweeps(steps: Sequence[Step], carried: dict[str, Card]) -> bool:
    def acts(card: Card) -> bool:
        return is_simulator_setting(card) or card.keyword in (*ANALYSES, *ALTERATIONS, "meas")

    for step in steps:
        if isinstance(step, Card):
            rests_on_circuit = step.keyword in ALTERATIONS and "@" in step.text.partition("=")[2]
            if acts(step) and (_read(step) & carried.keys() or rests_on_circuit):
                return True
        elif _sweeps(step.body, carried) or (
            _read(step.head) & carried.keys()
            and not _spares_first_pass(step)
            and any(map(acts, commands_of(step.body)))
        ):
            return True
    return False


def _as_later_passes(body: list[Step], before: Sequence[Step]) -> list[Step]:
    """What a pass does to the circuit after its last analysis is the set-up of the next one."""
    end = max((i + 1 for i, step in enumerate(body) if analyses([step])), default=len(body))
    moved: list[Step] = []
    needed: set[str] = set()
    for step in reversed(body[end:]):
        cards = list(commands_of([step]))
        if any(
            c.keyword in (*ALTERATIONS, "reset") or needed.intersection(written(c)) for c in cards
        ):
            moved.insert(0, step)
            needed.update(*map(_read, cards))
    if not any(card.keyword in ALTERATIONS for card in commands_of([*before, *moved])):
        return body  # a sample begins with a reset anyway
    return [*moved, *body[:end], *(step for step in body[end:] if step not in moved)]


def _first_value(head: Card) -> list[Step]:
    if head.keyword != "foreach" or len(head.words) < 3:
        return []
    return [head.saying(f"set {head.words[1]} = {head.words[2]}")]


def _one_pass(steps: Sequence[Step], carried: dict[str, Card]) -> Iterator[Step]:
    for step in steps:
        if isinstance(step, Card):
            if step.keyword not in ("break", "continue"):
                yield step
        elif step.is_loop:
            yield step
        elif _read(step.head) & carried.keys() and _spares_first_pass(step):
            yield from _one_pass(next(filter(_draws_anew, _branches(step))), carried)
        else:
            yield Block(step.head, list(_one_pass(step.body, carried)))
