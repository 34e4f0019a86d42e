"""What a netlist can give as outputs, and how their values are read from ngspice's log."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from fastrare.base.errors import unknown
from fastrare.models.spice.control import ALTERATIONS, Block, Step, assignment, commands_of, written
from fastrare.models.spice.loops import Sample
from fastrare.models.spice.provenance import words_of
from fastrare.models.spice.syntax import Card

# Nothing that could start another command, or write a file.
_EXPRESSION = re.compile(r"[\w.#@\[\](),+\-*/^:! ]+")
_BY_FORMULA = re.compile(r"\.meas\w*\s+\w+\s+\S+\s+(?:param|expr)", re.I)
_NOISE_TOTALS = "onoise_total", "inoise_total"


@dataclass(frozen=True)
class Source:
    """Where an output gets its value."""

    name: str  # as it is written
    card: Card | None = None  # the command after which it is read, or None for the end
    expression: str | None = None  # which is printed there. A measurement prints itself
    loop: Card | None = None  # in which it gets several values


def key(name: str) -> str:
    return "".join(name.lower().split())


def printed_by(card: Card) -> list[str]:
    """The expressions of a `print` command or a `.print` card."""
    text = re.sub(r"\s>.*", "", " ".join(card.words[1 + (card.keyword == ".print") :]))
    text = re.sub(r"\s*([-+*/^])\s*", r"\1", text)
    items, depth = [""], 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter in " ," and depth == 0:
            items.append("")
        else:
            items[-1] += letter
    listings = "", "col", "line", "all", "allv", "alli", "ally"
    return [item for item in items if item.lower() not in listings and "$" not in item]


class Outputs:
    def __init__(self, cards: Sequence[Card], sample: Sample) -> None:
        self._sample, self._cards = sample, cards
        self._measured: dict[str, Source] = {}
        self._printed: dict[str, Source] = {}
        self._assigned: dict[str, Source] = {}
        self._collected: dict[str, Source] = {}  # one element a pass of a Monte Carlo loop
        self._started: set[str] = set()  # vectors that get a first value outside any loop
        self.measures = [c for c in cards if c.keyword.startswith(".meas") and len(c.words) > 2]
        self._measured = {key(card.words[2]): Source(card.words[2]) for card in self.measures}
        for card in cards:
            if card.keyword == ".print" and card.name in ("op", "tf"):
                self._printed |= {key(text): Source(text, None, text) for text in printed_by(card)}
        loops = [step for step in sample.steps if isinstance(step, Block) and step.is_loop]
        self._in_loops = {name for card in commands_of(loops) for name in written(card)}
        self._gather(sample.steps, None)

    def _gather(self, steps: Sequence[Step], loop: Card | None) -> None:
        for card in steps:
            if isinstance(card, Block):
                self._gather(card.body, loop or (card.head if card.is_loop else None))
            elif card.keyword == "meas" and len(card.words) > 2:
                self._measured[key(card.words[2])] = Source(card.words[2], card, None, loop)
            elif card.keyword == "print":
                self._printed |= {key(t): Source(t, card, t, loop) for t in printed_by(card)}
            elif parts := assignment(card):
                self._note_assignment(card, parts[0], parts[1], loop)
            for measure in self.measures if isinstance(card, Card) else ():
                if card.keyword in ("run", measure.name):  # type: ignore[union-attr]
                    name = measure.words[2]
                    self._measured[key(name)] = Source(name, measure, None, loop)

    def _note_assignment(self, card: Card, name: str, index: str, loop: Card | None) -> None:
        if (counters := words_of(index)) & self._sample.statistics.keys():
            several = loop if counters & self._in_loops else None  # else the last value counts
            self._collected[key(name)] = Source(name, card, name + index, several)
        elif not index:
            if not loop:
                self._started.add(key(name))
            several = None if key(name) in self._started else loop
            self._assigned[key(name)] = Source(name, card, name, several)

    @property
    def has_measurements(self) -> bool:
        return any(map(self._is_single, self._measured.values()))

    def _is_single(self, source: Source) -> bool:
        words = words_of(source.name)
        counts = bool(words & self._sample.statistics.keys()) and key(source.name) in self._assigned
        counts &= source not in self._collected.values()
        return not (
            source.loop or "$" in source.name or counts or source.card in self._sample.prelude
        )

    def default(self) -> list[str]:
        """The measurements, or else what is printed, or else what `let` works out."""
        kinds = self._measured, self._printed, self._collected, self._assigned
        for sources in kinds:
            if names := [source.name for source in sources.values() if self._is_single(source)]:
                return names
        several = (source for sources in kinds for source in sources.values() if source.loop)
        return [source.name for source in several][:1]  # which `source` refuses, with the reason

    def source(self, name: str) -> Source:
        wanted = key(name)
        if wanted in self._sample.statistics and wanted not in self._collected:
            raise self._sample.statistics[wanted].refusal(
                f"{name} rests on many passes of the Monte Carlo loop, but an output is of one sample."
            )
        sources = [
            sources[wanted]
            for sources in (self._measured, self._collected, self._printed, self._assigned)
            if wanted in sources
        ]
        if single := [source for source in sources if not source.loop]:
            self._refuse_stale(single[0].card)
            return single[0]
        if sources and sources[0].loop:
            raise sources[0].loop.refusal(
                f"{name} gets a value in each pass of this loop, but an output is one number. Keep "
                "the worst in a vector that `let` sets before the loop, and name that."
            )
        if any(_matches(source.name, wanted) for source in self._measured.values()):
            return Source(name)
        if _EXPRESSION.fullmatch(name) and (not name.isidentifier() or self._is_vector(wanted)):
            return Source(name, None, name)
        known = self._measured | self._collected | self._printed | self._assigned
        raise unknown("output", name, (source.name for source in known.values()))

    def _refuse_stale(self, measure: Card | None) -> None:
        """ngspice works out a `.meas` with `param=` once, and repeats that value until a reset."""
        if not (measure and _BY_FORMULA.match(measure.text)):
            return
        has_run = is_altered = False
        stale: Card | None = None
        for card in commands_of(self._sample.steps):
            if card.keyword == "reset":
                has_run = is_altered = False
            elif card.keyword in ("run", measure.name):
                has_run, stale = True, card if is_altered else None
            is_altered |= has_run and card.keyword in ALTERATIONS
        if stale:
            raise stale.refusal(
                f"{measure.words[2]} would keep the value of the analysis before this one, as it is a "
                ".meas with param=. Put a reset between them, or work it out with let."
            )

    def _is_vector(self, name: str) -> bool:
        """Of those that an analysis makes by itself."""
        cards = [*self._cards, *commands_of(self._sample.steps)]
        kinds = {card.keyword.lstrip(".") for card in cards}
        nodes = {
            word for c in self._cards if c.keyword[0] != "." for word in c.text.lower().split()
        }
        return (
            ("noise" in kinds and name in _NOISE_TOTALS)
            or ("tf" in kinds and name == "transfer_function")
            or ("op" in kinds and name in nodes)
        )


def _matches(written: str, name: str) -> bool:
    """Whether a name with variables in it, such as `delay_$corner`, can become this one."""
    pieces = re.split(r"\{\$&?\w+\}|\$\{\w+\}|\$&?\w+", key(written))
    return len(pieces) > 1 and bool(re.fullmatch(".+".join(map(re.escape, pieces)), name))


def measured(name: str, log: str) -> float:
    found = re.findall(rf"^{re.escape(name)}\s*=\s*(\S+)", log, re.I | re.M)
    return _number(found[-1]) if found else math.nan


def printed(log: str) -> float:
    """The one real number that a `print` gave."""
    found = re.findall(r" = (\S+) *$", log, re.M)
    return _number(found[0]) if len(found) == 1 else math.nan


def _number(text: str) -> float:
    real, _, imaginary = text.partition(",")
    try:
        return float(real) if float(imaginary or 0) == 0 else math.nan
    except ValueError:
        return math.nan
