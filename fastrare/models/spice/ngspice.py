"""The model that users make."""

import copy
import math
import os
import shutil
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fastrare.base.arguments import positive, real
from fastrare.base.errors import Caveat, InputError, ModelError
from fastrare.base.text import spice_number
from fastrare.models.simulator import CallFailed, Point, Simulator
from fastrare.models.spice.agreement import Agreement, unchecked
from fastrare.models.spice.corners import Corner, wanted_sections
from fastrare.models.spice.deck import TEMPERATURE, Deck, Settings, blamed_place
from fastrare.models.spice.netlist import Netlist, read_netlist
from fastrare.models.spice.readout import BrokenAnalysis, FailedCommand
from fastrare.models.spice.session import LoadFailed, Session

ABSOLUTE_ZERO = -273.15


class Ngspice(Simulator):
    """An unchanged netlist as g.

    A problem's own inputs replace top-level `.param` values of the same name, or the distribution
    of an input that was found. One named "temperature" sets that, in °C.

    Args:
        netlist: Its path.
        outputs: By default its `meas` results or, if it has none, what it prints. These, or a
            problem's limits, may also name a `let` vector or an expression such as "v(out)".
        mismatch: Whether each random function that can change the circuit becomes an input for each
            instance.
        timeout: The seconds after which a call fails.
        program: The ngspice to run.
        corner: A `.lib` section, several, or a dict from old to new, in place of the netlist's own.
        temperature: In °C, likewise.
        parameters: Top-level `.param` values, likewise.

    Examples:
        >>> import fastrare as fr
        >>> from pathlib import Path
        >>> lines = ["divider", "v1 in 0 1", "r1 in out {agauss(1k, 30, 3)}", "r2 out 0 1k", ".op"]
        >>> _ = Path("divider.cir").write_text("\\n".join([*lines, ".end"]))
        >>> divider = fr.Problem(fr.Ngspice("divider.cir"), fails_below={"v(out)": 0.49})
        >>> divider.dim, fr.check(divider).outputs
        (1, {'v(out)': 0.5})
    """

    label = "ngspice"

    def __init__(
        self,
        netlist: str | os.PathLike[str],
        *,
        outputs: Sequence[str] | None = None,
        mismatch: bool = True,
        timeout: float = 600.0,
        program: str = "ngspice",
        corner: Corner | None = None,
        temperature: float | None = None,
        parameters: Mapping[str, float | str] | None = None,
    ) -> None:
        self._timeout, self._program = positive("timeout", timeout), program
        self._settings = Settings(
            Path(netlist).absolute(),
            [wanted_sections(corner)],
            _temperature(temperature),
            _parameter_values(parameters),
            mismatch,
        )
        self._digest = self._netlist.digest()
        self._has_chosen_outputs = bool(outputs)
        default = self._settings.script(self._netlist).outputs.default
        self._set_up([outputs] if isinstance(outputs, str) else outputs or default())

    @cached_property
    def _netlist(self) -> Netlist:
        """A worker is not sent it, and reads it again only if it needs it."""
        return read_netlist(self._settings.path, self._settings.corner)

    def _set_up(self, outputs: Sequence[str]) -> None:
        if not isinstance(outputs, Collection) or not all(isinstance(n, str) for n in outputs):
            raise InputError(f"outputs must be a list of names, not {outputs!r}.")
        self._deck = Deck(self._netlist, self._settings, outputs)
        self.outputs = tuple(outputs)
        self.inputs: Mapping[str, Any] = self._deck.inputs
        self._reuses_sessions = not self._deck.leaves_changes
        self._doubts: list[Caveat] | None = None  # once it has been checked
        self._checked: list[Point] = []  # at these design values
        self._idle: list[Session] = []
        self._sessions: set[Session] = set()

    def _changed(self, outputs: Sequence[str], **settings: Any) -> "Ngspice":
        own = copy.copy(self)
        own._netlist, own._settings = self._netlist, replace(self._settings, **settings)
        if own._settings != self._settings or tuple(outputs) != self.outputs:
            own._set_up(outputs)
        return own

    def _in_units_of(self, other: "Ngspice") -> "Ngspice":
        """Its inputs mean what the other's do, and their spreads still follow the parameters."""
        return self._changed(self.outputs, units=other._deck.lifted.units)

    def _at_corner(self, corner: Corner) -> "Ngspice":
        """Its own corner still holds for the libraries that this one leaves alone."""
        own = copy.copy(self)
        own._settings = replace(
            self._settings, corner=[*self._settings.corner, wanted_sections(corner)]
        )
        vars(own).pop("_netlist", None)
        own._digest = own._netlist.digest()
        own._set_up(self.outputs)
        return own

    def _with_idle_inputs(self) -> "Ngspice":
        return self._changed(self.outputs, keeps_idle=True)

    def _prepared(self, inputs: Any, limited: Sequence[str]) -> tuple["Ngspice", Any]:
        if inputs is not None and not isinstance(inputs, Mapping):
            raise InputError(
                "The inputs of a netlist must be a dict, by the names of its parameters."
            )
        found, path = self._found_with(inputs or {}), self._settings.path
        given = {
            k.lower() if str(k).lower() in found.inputs else k: v for k, v in (inputs or {}).items()
        }
        named = [str(name) for name in given if name not in found.inputs]
        varies = TEMPERATURE in named and TEMPERATURE not in self._netlist.top.parameters
        if varies:
            named.remove(TEMPERATURE)
        more = [] if self._has_chosen_outputs else [n for n in limited if n not in self.outputs]
        units = found._deck.lifted.units
        kept = {**found._settings.units, **{name: units[name] for name in given if name in units}}
        own = found._changed(
            [*self.outputs, *more], named=tuple(named), varies_temperature=varies, units=kept
        )
        if not own.outputs:
            raise InputError(
                f"{path} has no .meas line and prints nothing, so it has no output. Name one, as "
                'in outputs=["v(out)"].'
            )
        if not own.inputs and not given:
            raise InputError(
                f"{path} has no agauss, gauss, aunif or unif with any spread. Switch on the kit's "
                "mismatch, or name the random parameters as inputs."
            )
        return own, {**own.inputs, **given}

    def _found_with(self, inputs: Mapping[Any, Any]) -> "Ngspice":
        """A problem may name a draw that has no effect, and then has all of those."""
        known = self.inputs.keys() | self._netlist.top.parameters.keys() | {TEMPERATURE}
        if others := {str(name).lower() for name in inputs} - known:
            with_idle = self._with_idle_inputs()
            if others <= with_idle.inputs.keys():
                return with_idle
        return self

    def _check(self, random: Sequence[str]) -> None:
        for name in set(random).difference(self._deck.names):
            raise InputError(f"Nothing in {self._settings.path} uses the parameter {name!r}.")

    def _identity(self) -> Mapping[str, Any]:
        settings = self._settings
        facts = {"netlist": self._digest, "outputs": [name.lower() for name in self.outputs]}
        given = {"temperature": settings.temperature, "parameters": settings.parameters or None}
        return facts | {key: value for key, value in given.items() if value is not None}

    def _verify(self, points: Sequence[Point], designs: Sequence[Point]) -> list[str]:
        if self._doubts is not None and all(design in self._checked for design in designs):
            return []
        self._checked += designs
        if not shutil.which(self._program):
            self._doubts = [unchecked(f"{self._program} is not installed where the run began.")]
            return self._deck.notes()
        agreement = Agreement(lambda point: self(**point), self._deck, points, designs)
        try:
            self._check_repeats(agreement)
            self._doubts = agreement.with_own_files(self._netlist, self._settings, self._start)
        except LoadFailed as failure:
            reason, _, log = str(failure).partition("\n")
            raise ModelError(f"{reason}{blamed_place(self._netlist, log)}\n{log}") from None
        except FailedCommand as failure:
            raise ModelError(str(failure)) from None
        except CallFailed as failure:
            self._doubts = [unchecked(f"at the nominal point, {str(failure).splitlines()[0]}")]
        note = f"The netlist was checked against plain ngspice in {agreement.calls} calls, outside the count."
        return [*self._deck.notes(), *([] if self._doubts else [note])]

    def _check_repeats(self, agreement: Agreement) -> None:
        if self._reuses_sessions and not agreement.unrepeated():
            return
        self._close()
        self._reuses_sessions = False  # the commands leave something behind
        agreement.forget()
        if difference := agreement.unrepeated():
            raise ModelError(
                f"A call of {self._settings.path} does not repeat: {difference} the second time. "
                "Something in it is random that is no input, or reads the clock or a changing file."
            )

    def _die_wide(self, random: Sequence[str]) -> list[str]:
        return self._deck.die_wide(random)

    def _caveats(self) -> list[Caveat]:
        return [*self._deck.caveats(), *(self._doubts or [])]

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_netlist"}
        return state | {"_idle": [], "_sessions": set()}

    def deck(self, values: Mapping[str, float]) -> str:
        """A netlist of one sample, such as a corner, that stands on its own."""
        return self._deck.text(values)

    def _start(self, files: Mapping[str, str]) -> Session:
        if not shutil.which(self._program):
            raise InputError(
                f"{self._program} is not installed. On Debian: apt-get install ngspice"
            )
        return Session(self._program, files, self._settings.path.parent, self._timeout)

    def _session(self, values: Mapping[str, float]) -> Session:
        try:
            return self._idle.pop()
        except IndexError:
            session = self._start(self._deck.session_files(values))
        self._sessions.add(session)
        return session

    def __call__(self, /, **values: float) -> dict[str, float]:
        for name in self._deck.names:
            if not math.isfinite(values[name]):  # ngspice would keep the last value
                raise CallFailed(f"The input {name} is {values[name]}.")
        if self._settings.varies_temperature and values[TEMPERATURE] <= ABSOLUTE_ZERO:
            raise CallFailed(f"{values[TEMPERATURE]:g} °C is not above absolute zero.")
        session = self._session(values)
        try:
            return self._deck.readout.outputs(session.sample(self._deck.numbers(values)))
        except BrokenAnalysis:
            session.close()
            raise
        finally:
            if session.open and self._reuses_sessions:
                self._idle.append(session)
            else:
                session.close()
                self._sessions.discard(session)

    def _close(self) -> None:
        while self._idle:
            session = self._idle.pop()
            session.close()
            self._sessions.discard(session)
        for session in list(self._sessions):
            session.kill()

    def __del__(self) -> None:
        if "_idle" in vars(self):
            self._close()


def _temperature(given: Any) -> float | None:
    if given is None:
        return None
    if (degrees := real("temperature", given)) <= ABSOLUTE_ZERO:
        raise InputError(f"temperature is in °C, and {degrees:g} is not above absolute zero.")
    return degrees


def _parameter_values(given: Any) -> dict[str, float]:
    if not isinstance(given or {}, Mapping):
        raise InputError(f"parameters must be a dict of .param values, not {given!r}.")
    found = {}
    for name, value in (given or {}).items():
        number = spice_number(value) if isinstance(value, str) else None
        found[str(name).lower()] = real(
            f"The parameter {name}", value if number is None else number
        )
    return found
