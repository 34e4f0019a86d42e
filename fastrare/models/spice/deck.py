"""A netlist made ready for samples: its inputs, its deck, and the commands that give its outputs."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fastrare.base.errors import Caveat, InputError, unknown
from fastrare.inputs.distributions import Distribution, Uniform
from fastrare.models.spice.corners import Sections
from fastrare.models.spice.instances import Circuit, Outside
from fastrare.models.spice.mismatch import Lifted, free_name, lift, standard_draw
from fastrare.models.spice.netlist import Netlist
from fastrare.models.spice.readout import Readout
from fastrare.models.spice.script import Script
from fastrare.models.spice.session import DECK, sample_loop
from fastrare.models.spice.values import Value

_CIRCUIT = "fastrare-circuit.inc"
TEMPERATURE, _TEMPERATURE_PARAMETER = "temperature", "fastrare_temperature"


@dataclass(frozen=True)
class Settings:
    """What the user gives beside the netlist."""

    path: Path
    corner: Sequence[Sections]  # each in place of those before it, where they clash
    temperature: float | None
    parameters: Mapping[str, float]
    mismatch: bool
    named: Sequence[str] = ()  # top-level parameters that are a problem's inputs
    keeps_idle: bool = False
    varies_temperature: bool = False  # whether it is one of a problem's inputs
    # The mean and width by which these inputs keep their units, whichever parameters vary.
    units: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    def script(self, netlist: Netlist) -> Script:
        taken = {*self.parameters, *(name.lower() for name in self.named)}
        has_temperature = self.varies_temperature or self.temperature is not None
        return Script(netlist, self.mismatch, taken, has_temperature)

    def last_cards(self, values: Mapping[str, float] | None = None) -> list[str]:
        """For one sample's `values`, or for any. The last `.temp` card holds, whatever options say."""
        if self.varies_temperature:
            degrees = repr(values[TEMPERATURE]) if values else f"{{{_TEMPERATURE_PARAMETER}}}"
            return [f".temp {degrees}"]
        return [] if self.temperature is None else [f".temp {self.temperature!r}"]


class Deck:
    """It holds no more of a kit than it uses, as it is sent to workers."""

    def __init__(self, netlist: Netlist, settings: Settings, outputs: Sequence[str]) -> None:
        script = settings.script(netlist)
        self.lifted = lifted = _lifted(netlist, settings, script)
        if settings.varies_temperature:
            lifted.parameters[TEMPERATURE] = _TEMPERATURE_PARAMETER
        self.inputs: dict[str, Distribution] = dict(lifted.found)
        self.vectors: dict[str, str] = {}  # of the inputs that commands draw
        self._model_draws: list[str] = []  # those of them that alter a model or a parameter
        for own, vector in script.draws.vectors.items():
            name = free_name(own, lifted.parameters, self.vectors)
            self.vectors[name], self.inputs[name] = vector, script.draws.found[own]
            self._model_draws += [name] * (own in script.draws.for_models)
        self.sources = {name: script.outputs.source(name) for name in outputs}
        self.readout = Readout(script.lines(lifted.copies), self.sources, script.provenance)
        self._clean_up = script.clean_up
        self.leaves_changes = script.leaves_changes
        self._commands = [text for _, text in script.lines(lifted.copies)]
        self._early, self._cards = script.early, [*lifted.cards, *settings.last_cards()]

    @property
    def names(self) -> list[str]:
        """Of all values that a sample takes."""
        return [*self.lifted.parameters, *self.vectors]

    def die_wide(self, random: Sequence[str]) -> list[str]:
        """Those of top-level parameters and models, and the temperature. But a netlist that draws
        nothing for each instance has its mismatch in the ones that reach a single device."""
        reach = self.lifted.reach | dict.fromkeys([TEMPERATURE, *self._model_draws], 2)
        has_own_mismatch = any(name not in reach for name in random)
        return [name for name in random if name in reach and (has_own_mismatch or reach[name] > 1)]

    def draws_at(self, normal: float) -> dict[str, float]:
        """Each input that was found, at the quantile of this standard normal value."""
        found = {name: float(self.inputs[name].from_normal(normal)) for name in self.vectors}
        for name, (mean, width) in self.lifted.units.items():
            found[name] = mean + width * standard_draw(
                isinstance(self.inputs[name], Uniform), normal
            )
        return found

    def numbers(self, values: Mapping[str, float]) -> list[float]:
        """What a session is sent for one sample."""
        drawn = (float(values[name]) for name in self.vectors)
        return [*self.lifted.settings(values).values(), *drawn]

    def _parameter_cards(self, values: Mapping[str, float]) -> list[str]:
        return [
            f".param {name} = {value!r}" for name, value in self.lifted.settings(values).items()
        ]

    def session_files(self, values: Mapping[str, float]) -> dict[str, str]:
        """The circuit is included, as ngspice may be set to translate PSpice in included files only."""
        parameters = self.lifted.parameters.values()
        # A reset undoes the last sample's `alter`, and lets a `.meas` with `param=` be worked out anew.
        lines = ["reset", *self.readout.lines]
        loop = sample_loop(parameters, self.vectors.values(), lines, self._clean_up)
        deck = ["* samples", *self._parameter_cards(values), f".include {_CIRCUIT}"]
        return {
            DECK: "\n".join([*deck, ".control", *self._early, *loop, ".endc", ".end", ""]),
            _CIRCUIT: "\n".join(["*", *self._cards, ""]),
        }

    def text(self, values: Mapping[str, float]) -> str:
        drawn = [f"let {vector} = {float(values[name])!r}" for name, vector in self.vectors.items()]
        at_end = (s.expression for s in self.sources.values() if s.expression and not s.card)
        commands = [*self._early, *drawn, *self._commands, *(f"print {text}" for text in at_end)]
        control = [] if commands == ["run"] else [".control", *commands, ".endc"]
        cards = ["* one sample", *self._parameter_cards(values), *self._cards]
        return "\n".join([*cards, *control, ".end", ""])

    def notes(self) -> list[str]:
        if not (idle := list(dict.fromkeys(self.lifted.idle))):
            return []
        listed = ", ".join(idle[:5]) + (", …" if len(idle) > 5 else "")
        return [
            f"{len(idle):,} draws have no spread or no effect here, so are no inputs: {listed}."
        ]

    def caveats(self) -> list[Caveat]:
        found = []
        if shared := self.lifted.shared:
            message = (
                f"The random parameter {', '.join(shared[:5])} is used more than once. It has one value "
                "for the whole die here, while ngspice's own Monte Carlo draws one for each use."
            )
            found.append(Caveat("shared-parameter", message))
        if negative := self.lifted.negative:
            message = (
                f"The spread of {', '.join(negative[:5])} is negative. It varies here, as in ngspice "
                "up to 41, while later versions keep it nominal."
            )
            found.append(Caveat("negative-spread", message))
        return found


def _lifted(netlist: Netlist, settings: Settings, script: Script) -> Lifted:
    for name in (*settings.parameters, *settings.named):
        if name.lower() not in netlist.top.parameters:
            raise unknown("top-level .param of the netlist:", name, netlist.top.parameters)
    fixed: dict[str, dict[str, Value]] = {"": {}}
    for (subcircuit, name), number in script.altered().items():
        fixed.setdefault(subcircuit, {})[name] = Value(number, plain=not math.isnan(number))
    fixed[""] |= {name: Value(number, plain=True) for name, number in settings.parameters.items()}
    fixed[""] |= {name.lower(): Value() for name in settings.named}
    outside = Outside(
        settings.mismatch, fixed, script.commands, script.resizes, settings.keeps_idle
    )
    try:
        return lift(Circuit(netlist, outside), settings.named, settings.parameters, settings.units)
    except RecursionError:
        raise InputError(
            f"In {settings.path}, parameters or functions are defined through each other too deeply."
        ) from None


def blamed_place(netlist: Netlist, log: str) -> str:
    """A sentence on where the card is that ngspice could not load, if its log shows that."""
    undefined = re.search(r"Undefined parameter \[(\w+)\]", log, re.I)
    device = re.search(r"^Error on line.*\n\s*(?:\w\.)?([^\s.]+)", log, re.M)
    if undefined:
        wanted = re.compile(rf"\b{undefined[1]}\b", re.I)
    elif device:  # in a subcircuit it is known as m.x1.m1, and the designer wrote x1
        wanted = re.compile(rf"^{re.escape(device[1])}\s", re.I)
    else:
        return ""
    card = next((card for card in netlist.top.all_cards() if wanted.search(card.text)), None)
    lacks_model = "find model" in log or "valid modelname" in log
    hint = " Its model is missing, or has no bin for its size." if lacks_model else ""
    return f" See {card.place} ({card.text[:120]}).{hint}" if card else ""
