"""The commands of a netlist's `.control` blocks, as a tree of loops and conditions."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fastrare.models.spice.syntax import MOST_DEPTH, Card

ANALYSES = "run", "op", "dc", "ac", "tran", "noise", "tf", "sp", "pz", "sens", "disto", "pss"
ALTERATIONS = "alter", "altermod", "alterparam", "option", "options"
LOOPS = "repeat", "while", "dowhile", "foreach"
# These only show or store results, or seed draws that are inputs here.
_WITHOUT_EFFECT = frozenset(
    "plot gnuplot hardcopy asciiplot iplot bltplot pyplot write wrdata wrs2p wrnodev echo display show "
    "showmod listing rusage status version inventory setseed remcirc snsave eprint eprvcd".split()
)
_OWN_SETTINGS = re.compile(r"\b(?:num_threads|rndseed|seed)\s*=\s*\S+", re.I)
_OTHER_CIRCUIT = "source", "circbyline", "setcirc", "edit", "snload", "aspice", "rspice"
_ASSIGNMENT = re.compile(r"let\s+([^\s=\[]+)\s*(\[[^=]*\])?\s*=(.*)", re.I)


@dataclass(frozen=True)
class Block:
    head: Card
    body: list["Card | Block"]  # an `else` stands among the rest

    @property
    def is_loop(self) -> bool:
        return self.head.keyword in LOOPS


Step = Card | Block


def read_steps(commands: Sequence[Card]) -> list[Step]:
    """Up to a `quit`, and without the commands that cannot change an output."""
    top: list[Step] = []
    blocks: list[Block] = []
    for card in map(_usual_spelling, commands):
        word, steps = card.keyword, blocks[-1].body if blocks else top
        if word in ("quit", "exit") and not blocks:
            break
        if word in _OTHER_CIRCUIT:
            raise card.refusal(
                "A sample simulates this netlist alone. Use .include, or name the other file."
            )
        if word in (*LOOPS, "if"):
            if len(blocks) >= MOST_DEPTH:
                raise card.refusal(f"Loops and conditions nest over {MOST_DEPTH} deep.")
            blocks.append(Block(card, []))
            steps.append(blocks[-1])
        elif word == "end":
            if not blocks:
                raise card.refusal("This ends no loop or condition.")
            blocks.pop()
        elif word in ("set", "option", "options"):
            steps += without_settings(card, _OWN_SETTINGS)
        elif word not in _WITHOUT_EFFECT:
            steps.append(card)
    if blocks:
        raise blocks[-1].head.refusal("This is never ended.")
    return top


def without_settings(card: Card, settings: re.Pattern[str]) -> list[Card]:
    """Nothing, if it sets no more than these."""
    rest = card.saying(settings.sub("", card.text))
    return [rest] if len(rest.words) > 1 else []


def _usual_spelling(card: Card) -> Card:
    text = re.sub(r"(?i)^(if|while|dowhile)\(", r"\1 (", card.text)
    if re.match(r"[a-zA-Z_]\w*\s+=", text):
        text = f"let {text}"
    if card.keyword == "mc_source":
        text = "reset"
    # ngspice takes the ! for a look into its history of commands, and loses the line.
    return card.saying(text.replace("!=", "<>"))


def commands_of(steps: Sequence[Step]) -> Iterator[Card]:
    """In the order of the text, with the line that opens each block."""
    for step in steps:
        if isinstance(step, Block):
            yield step.head
            yield from commands_of(step.body)
        else:
            yield step


def analyses(steps: Sequence[Step]) -> bool:
    return any(card.keyword in ANALYSES for card in commands_of(steps))


def assignment(card: Card) -> tuple[str, str, str] | None:
    """The vector without its plot, any index in its brackets, and the value of a `let`."""
    found = _ASSIGNMENT.match(card.text)
    return (found[1].rpartition(".")[2], found[2] or "", found[3]) if found else None


def variables_set(card: Card) -> list[str]:
    if card.keyword not in ("set", "setcs"):
        return []
    return re.findall(r"(\w+)\s*=", card.text.lower()) or card.text.lower().split()[1:]


def simulator_settings(steps: Sequence[Step]) -> set[Card]:
    """Those `set` commands that are meant for ngspice, as the script never reads them back."""
    cards = list(commands_of(steps))
    read = {name for card in cards for name in re.findall(r"\$[{?#]?(\w+)", card.text.lower())}
    return {
        card
        for card in cards
        for name in variables_set(card)
        if name == "temp" or not (name in read or name.startswith("curplot"))
    }
