"""The commands that simulate one sample, and what they do to the circuit."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from fastrare.base.errors import InputError
from fastrare.models.spice.control import (
    ALTERATIONS,
    ANALYSES,
    POST_PROCESSING,
    Block,
    Step,
    analyses,
    assignment,
    commands_of,
    is_simulator_setting,
    read_steps,
    variables_set,
    without_settings,
)
from fastrare.models.spice.draws import Draws, written_out
from fastrare.models.spice.loops import one_sample
from fastrare.models.spice.netlist import Netlist
from fastrare.models.spice.outputs import Outputs
from fastrare.models.spice.provenance import Provenance
from fastrare.models.spice.syntax import Card
from fastrare.models.spice.values import literal

_TEMPERATURE = re.compile(r"\btemp\s*=\s*\S+", re.I)
_ALTERED_PARAMETER = re.compile(r"alterparam\s+(?:(\S+)\s+)?([^\s=]+)\s*=\s*(.*)")
_RESIZES = re.compile(r"^altermod\b|^alter\b[^=]*[\s\[](?:[lw]|nf)\s*[\]=]|\bscale\s*=", re.I)
_VARIABLE = re.compile(r"\$[{?#]?(\w+)")
_GIVES_OUTPUTS = *ANALYSES, "meas", "let", "print"


class Script:
    """The user gives the parameters in `taken`, and perhaps the temperature, in place of the set-up's."""

    def __init__(
        self, netlist: Netlist, mismatch: bool, taken: Collection[str], has_temperature: bool
    ) -> None:
        path, cards = netlist.files.part.file, netlist.top.cards
        early = [card for card in netlist.control if card.keyword.startswith("pre_")]
        self.early = [_with_full_path(card, path.parent) for card in early]
        steps = read_steps([card for card in netlist.control if card not in early])
        sample, self.draws = one_sample(written_out(steps)), Draws(mismatch)
        steps = _with_analysis(sample.steps, cards, path)
        if has_temperature:
            _refuse_temperature_sweeps([*cards, *commands_of(steps)])
        steps = list(_without_overridden(steps, taken, has_temperature, True))
        sample.steps = self.steps = self.draws.replaced(steps)
        self.commands = list(commands_of(self.steps))
        _refuse_leaving_the_sample(self.commands)
        self.outputs = Outputs(cards, sample)
        self.provenance = Provenance(self.steps, self.outputs.measures)
        first = next(i for i, step in enumerate(self.steps) if analyses([step]))
        self._set_up = [step for step in self.steps[:first] if isinstance(step, Card)]

    @property
    def resizes(self) -> bool:
        return any(_RESIZES.search(card.text) for card in self.commands)

    @property
    def leaves_changes(self) -> bool:
        """Whether a sample would begin with settings that the last one made."""
        lasting = [
            card
            for card in self.commands
            if card.keyword in ("alterparam", "option", "options") or is_simulator_setting(card)
        ]
        return not all(map(self._is_in_force_at_once, lasting))

    @property
    def clean_up(self) -> list[str]:
        """The commands that forget a sample's variables, and those of its vectors that are in no plot."""
        vectors = {parts[0] for card in self.commands if (parts := assignment(card))}
        own = (card for card in self.commands if not is_simulator_setting(card))
        read = {name for card in self.commands for name in _VARIABLE.findall(card.text.lower())}
        variables = {name for card in own for name in variables_set(card)} & read
        found = [f"unlet {name}" for name in sorted(vectors) if name.isidentifier()]
        return found + [
            f"unset {name}" for name in sorted(variables) if not name.startswith("curplot")
        ]

    def _is_in_force_at_once(self, card: Card) -> bool:
        if card in self.steps and POST_PROCESSING.issuperset(variables_set(card) or [""]):
            earlier = commands_of(self.steps[: self.steps.index(card)])
            is_reading = (
                c.keyword not in (*ANALYSES, *ALTERATIONS, "set", "save", "reset") for c in earlier
            )
            return card in self._set_up or not any(is_reading)
        if card not in self._set_up:
            return False
        later = self._set_up[self._set_up.index(card) :]
        return card.keyword != "alterparam" or any(each.keyword == "reset" for each in later)

    def altered(self) -> dict[tuple[str, str], float]:
        """By subcircuit, or "", and parameter: its value in every analysis, or NaN."""
        found: dict[tuple[str, str], float] = {}
        for card in self.commands:
            if parts := altered_parameter(card):
                number = literal(parts[2]) if self._is_in_force_at_once(card) else None
                is_settled = number is not None and parts[:2] not in found and not parts[0]
                found[parts[:2]] = number if is_settled else math.nan  # type: ignore[assignment]
        return found

    def lines(
        self, copies: Mapping[str, Sequence[str]] | None = None
    ) -> Iterator[tuple[Card | None, str]]:
        """Each line, after the command that it is for. `copies` has each subcircuit's names."""

        def of(steps: Sequence[Step]) -> Iterator[tuple[Card | None, str]]:
            for step in steps:
                if isinstance(step, Block):
                    yield step.head, step.head.text
                    yield from of(step.body)
                    yield None, "end"
                elif (parts := altered_parameter(step)) and copies and parts[0] in copies:
                    for name in copies[parts[0]]:
                        yield step, f"alterparam {name} {parts[1]} = {parts[2]}"
                else:
                    yield (None if step.keyword == "else" else step), step.text

        return of(self.steps)


def altered_parameter(card: Card) -> tuple[str, str, str] | None:
    """The subcircuit, or "", the parameter and the value of an `alterparam`."""
    found = _ALTERED_PARAMETER.match(card.text.lower())
    if found and "$" in f"{found[1]}{found[2]}":
        raise card.refusal("The parameter must be named outright, not through a variable.")
    return (found[1] or "", found[2], found[3]) if found else None


def _with_full_path(card: Card, folder: Path) -> str:
    """ngspice looks for a compiled model beside the deck, and ours is elsewhere."""
    name = "".join(card.text.split(None, 1)[1:]).strip("'\"")
    if card.keyword in ("pre_osdi", "pre_codemodel") and name and (folder / name).is_file():
        return f"{card.keyword} '{folder / name}'"
    return card.text


def _with_analysis(steps: list[Step], cards: Sequence[Card], path: Path) -> list[Step]:
    """With a `run` if the cards' analyses are still due, and with nothing after the last output."""
    words = {card.keyword for card in commands_of(steps)}
    on_cards = [card for card in cards if card.keyword[0] == "." and card.keyword[1:] in ANALYSES]
    measured = {card.name for card in cards if card.keyword.startswith(".meas")} - words
    unmeasured = [card for card in on_cards if card.keyword[1:] in measured]
    if "run" not in words and (due := unmeasured if analyses(steps) else on_cards):
        steps = [*steps, due[0].saying("run")]
    if not analyses(steps):
        raise InputError(f"{path} has no analysis, such as .tran, .dc or .op.")
    gives = [any(c.keyword in _GIVES_OUTPUTS for c in commands_of([step])) for step in steps]
    rest = steps[len(gives) - gives[::-1].index(True) :]
    kept = [
        step for step in rest if isinstance(step, Card) and step.keyword in ("setplot", "label")
    ]
    return [*steps[: len(steps) - len(rest)], *kept]


def _refuse_leaving_the_sample(commands: Sequence[Card]) -> None:
    for place, card in enumerate(commands):
        if card.keyword == "load":
            raise card.refusal("A sample cannot rest on the stored results of another run.")
        if card.keyword == "goto" and not any(
            later.keyword == "label" and later.name == card.name for later in commands[place:]
        ):
            raise card.refusal(
                "A goto may only skip ahead within a sample. Write a loop with repeat, while or foreach."
            )


def _refuse_temperature_sweeps(cards: Sequence[Card]) -> None:
    for card in cards:
        if card.keyword in (".dc", "dc") and "temp" in card.text.lower().split():
            raise card.refusal("This sweeps the temperature, so leave temperature= out.")


def _without_overridden(
    steps: Sequence[Step], taken: Collection[str], has_temperature: bool, is_set_up: bool
) -> Iterator[Step]:
    for step in steps:
        if isinstance(step, Block):
            body = _without_overridden(step.body, taken, has_temperature, False)
            yield Block(step.head, list(body))
        else:
            parts = altered_parameter(step)
            is_taken = bool(parts and not parts[0] and parts[1] in taken)
            is_setting = step.keyword in ("set", "option", "options")
            is_temperature = has_temperature and is_setting and _TEMPERATURE.search(step.text)
            if (is_taken or is_temperature) and not is_set_up:
                raise step.refusal(
                    "This changes, in the course of a sample, a value that is also given from outside."
                )
            if is_temperature:
                yield from without_settings(step, _TEMPERATURE)
            elif not is_taken:
                yield step
        is_set_up = is_set_up and not analyses([step])
