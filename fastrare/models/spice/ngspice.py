"""The model that users make."""

import copy
import hashlib
import math
import os
import re
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fastrare.arguments import positive
from fastrare.errors import Caveat, InputError, unknown
from fastrare.models.simulator import CallFailed, Simulator
from fastrare.models.spice.mismatch import lift
from fastrare.models.spice.netlist import read_netlist
from fastrare.models.spice.session import MOST_SAMPLES, Session
from fastrare.models.spice.syntax import Card

_ANALYSES = "op", "dc", "ac", "tran", "noise", "tf", "sp"
_UNWANTED = "quit exit plot gnuplot hardcopy asciiplot write wrdata print destroy".split()
_RUN = Card("run")
_LOOPS = "repeat", "while", "dowhile", "foreach", "reset", "mc_source"
_BROKEN = re.compile(
    r"simulation\(s\) aborted|^fastrare_status(?! 0$)|timestep too small", re.I | re.M
)


class Ngspice(Simulator):
    """Simulates an unchanged `netlist`. Its `.meas` results, or those in `outputs`, are the outputs.

    Each `agauss`, `gauss`, `aunif`, `unif` and `limit` becomes an input for each instance, unless
    `mismatch` is False. A problem's own inputs replace top-level `.param` values of the same name,
    or the distribution of an input that was found. A call fails after `timeout` seconds.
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
    ) -> None:
        self._path = Path(netlist).absolute()
        self._netlist, self._mismatch = read_netlist(self._path), mismatch
        self._timeout, self._program = positive("timeout", timeout), program
        self._commands, measured = self._analysis()
        by_lower = {name.lower(): name for name in measured}
        self.outputs = tuple(
            [outputs] if isinstance(outputs, str) else outputs or by_lower.values()
        )
        for name in self.outputs:
            if name.lower() not in by_lower:
                raise unknown("measurement", name, measured)
        self._lift(())

    def _analysis(self) -> tuple[list[Card], list[str]]:
        """The commands that simulate one sample, and what they measure."""
        cards = self._netlist.top.cards
        control = [line for line in self._netlist.control if line.keyword not in _UNWANTED]
        measured = [
            name for c in cards if c.keyword in (".meas", ".measure") for name in c.words[2:3]
        ]
        own = [name for line in control if line.keyword == "meas" for name in line.words[2:3]]
        analysed = any(card.keyword[0] == "." and card.keyword[1:] in _ANALYSES for card in cards)
        if measured and analysed and not own:
            return [_RUN], measured
        if not measured + own:
            raise InputError(f"{self._path} has no .meas line, so it has no output.")
        if not any(line.keyword in (*_ANALYSES, "run") for line in control):
            raise InputError(f"{self._path} has no analysis, such as .tran or .dc.")
        for line in control:
            if line.keyword in _LOOPS:
                raise InputError(
                    f"The .control block of {self._path} must simulate once, but has {line.text!r}."
                )
        return control, measured + own

    def _lift(self, named: Sequence[str]) -> None:
        self._lifted = lifted = lift(self._netlist.top, named, self._mismatch, self._commands)
        self._idle: list[Session] = []
        self._sessions: set[Session] = set()
        self.inputs: Mapping[str, Any] = lifted.found

    def _prepared(self, inputs: Any) -> tuple["Ngspice", Any]:
        if inputs is not None and not isinstance(inputs, Mapping):
            raise InputError(
                "The inputs of a netlist must be a dict, by the names of its parameters."
            )
        given = {
            k.lower() if str(k).lower() in self.inputs else k: v for k, v in (inputs or {}).items()
        }
        own = copy.copy(self)
        own._lift([str(name) for name in given if name not in self.inputs])
        if not own.inputs and not given:
            raise InputError(
                f"{self._path} has no agauss, gauss, aunif or unif. Name its random parameters as inputs."
            )
        return own, {**own.inputs, **given}

    def _check(self, random: Sequence[str]) -> None:
        for name in random:
            if name not in self._lifted.parameters:
                raise InputError(f"Nothing in {self._path} uses the parameter {name!r}.")

    def _identity(self) -> Mapping[str, Any]:
        def flat(scope: Any) -> list[Card]:
            return [
                *scope.cards,
                *(card for inner in scope.subcircuits.values() for card in flat(inner)),
            ]

        text = (
            " ".join(card.text for card in [*flat(self._netlist.top), *self._netlist.control])
            .lower()
            .split()
        )
        digest = hashlib.sha256(" ".join(text).encode()).hexdigest()
        return {"netlist": digest, "outputs": [name.lower() for name in self.outputs]}

    def _caveats(self) -> list[Caveat]:
        if not (shared := self._lifted.shared):
            return []
        message = (
            f"The random parameter {', '.join(shared[:5])} is used more than once. It has one value "
            "in each sample here, while ngspice's own Monte Carlo draws one for each use."
        )
        return [Caveat("shared-parameter", message)]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_idle": [], "_sessions": set()}

    def deck(self, values: Mapping[str, float]) -> str:
        """A netlist of one sample, such as a corner, that stands on its own."""
        if self._commands == [_RUN]:
            return self._deck(values)
        return self._deck(
            values, [".control", *(command.text for command in self._commands), ".endc"]
        )

    def _deck(self, values: Mapping[str, float], control: Sequence[str] = ()) -> str:
        settings = [f".param {setting}" for setting in self._lifted.settings(values)]
        return "\n".join(["* one sample", *settings, *self._lifted.cards, *control, ".end", ""])

    def _session(self, values: Mapping[str, float]) -> Session:
        try:
            return self._idle.pop()
        except IndexError:
            pass
        if not shutil.which(self._program):
            raise InputError(
                f"{self._program} is not installed. On Debian: apt-get install ngspice"
            )
        session = Session(self._program, self._deck(values), self._path.parent, self._timeout)
        self._sessions.add(session)
        return session

    def __call__(self, /, **values: float) -> dict[str, float]:
        for name in self._lifted.parameters:
            if not math.isfinite(values[name]):  # ngspice would keep the last value
                raise CallFailed(f"The input {name} is {values[name]}.")
        session = self._session(values)
        lines = [f"alterparam {setting}" for setting in self._lifted.settings(values)]
        lines.append("reset")
        for command in self._commands:
            # After an aborted analysis a measurement still prints a plausible number.
            lines.append(command.text)
            if command.keyword in (*_ANALYSES, "run"):
                lines.append("echo fastrare_status $sim_status")
        try:
            log = session.ask("\n".join([*lines, "destroy all", ""]))
            found = {name: _measured(name, log) for name in self.outputs}
            broken = _BROKEN.search(log) or "fastrare_status 0" not in log
            session.samples += 1
            if broken or session.samples >= MOST_SAMPLES:
                session.close()
        finally:
            if session.open:
                self._idle.append(session)
            else:
                self._sessions.discard(session)
        if broken or any(map(math.isnan, found.values())):
            log = "\n".join(
                line
                for line in log.splitlines()
                if not re.search("fastrare_status|alterparam|^ngspice ", line)
            )
            if broken:
                raise CallFailed("ngspice did not finish the analysis.", log)
            failed = ", ".join(name for name, value in found.items() if math.isnan(value))
            raise CallFailed(f"ngspice could not measure {failed}.", log, found)
        return found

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


def _measured(name: str, log: str) -> float:
    found = re.findall(rf"^{re.escape(name)}\s*=\s*(\S+)", log, re.I | re.M)
    try:
        return float(found[-1])
    except (IndexError, ValueError):
        return math.nan
