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
# A script clears its old results with this. A sample writes none, so they stay.
_REMOVES_FILES = re.compile(r"shell\s+(?:rm|del)\s", re.I)
# The variables that can change a result: the options of ngspice's cktsopt.c, and those that its
# devices, its reading of a circuit and its post-processing look up.
POST_PROCESSING = frozenset(
    """units polydegree dpolydegree polysteps fourgridsize nfreqs nperiods specwindow specwindoworder
    mtimeavgwindow csnumprec""".split()
)
_SIMULATOR_VARIABLES = POST_PROCESSING | frozenset(
    """temp tnom scale gmin gshunt rshunt cshunt reltol abstol vntol trtol chgtol pivtol pivrel itl1
    itl2 itl3 itl4 itl5 itl6 srcsteps gminsteps gminfactor noopiter oldlimit method maxord xmu defm
    defl defw defad defas minbreak bypass trytocompact badmos3 copynodesets nodedamping absdv reldv
    noopac epsmin sparse klu ltereltol lteabstol ltetrtol newtrunc maxopalter maxevtiter noopalter
    ramptime convlimit convstep convabsstep autopartial autostop diode_cj0 diode_rser dyngmin interp
    nostepsizelimit sqrnoise enable_noisy_r wnflag xtrtol ngbehavior""".split()
)
_OWN_SETTINGS = re.compile(r"\b(?:num_threads|rndseed|seed)\s*=\s*\S+", re.I)
_OTHER_CIRCUIT = "source", "circbyline", "setcirc", "edit", "snload", "aspice", "rspice"
_SAME_AS = {"mc_source": "reset", "begin": "if 1"}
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
            ended = blocks.pop()
            if ended.head.text == _SAME_AS["begin"] and not any(map(is_else, ended.body)):
                (blocks[-1].body if blocks else top)[-1:] = ended.body
        elif word in ("set", "option", "options"):
            steps += without_settings(card, _OWN_SETTINGS)
        elif word not in _WITHOUT_EFFECT and not _REMOVES_FILES.match(card.text):
            steps.append(card)
    if blocks:
        raise blocks[-1].head.refusal("This is never ended.")
    return top


def is_else(step: Step) -> bool:
    return isinstance(step, Card) and step.keyword == "else"


def without_settings(card: Card, settings: re.Pattern[str]) -> list[Card]:
    """Nothing, if it sets no more than these."""
    rest = card.saying(settings.sub("", card.text))
    return [rest] if len(rest.words) > 1 else []


def _usual_spelling(card: Card) -> Card:
    text = re.sub(r"(?i)^(if|while|dowhile)\(", r"\1 (", card.text)
    if re.match(r"[a-zA-Z_]\w*\s+=", text):
        text = f"let {text}"
    text = _SAME_AS.get(card.keyword, text)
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


def written(card: Card) -> list[str]:
    """The vectors and variables that a command sets."""
    if parts := assignment(card):
        return [parts[0].lower()]
    if card.keyword in ("foreach", "meas"):
        return card.text.lower().split()[1 + (card.keyword == "meas") :][:1]
    return variables_set(card)


def is_simulator_setting(card: Card) -> bool:
    """A `set` that is meant for ngspice, as against the script's own book-keeping."""
    return not _SIMULATOR_VARIABLES.isdisjoint(variables_set(card))
