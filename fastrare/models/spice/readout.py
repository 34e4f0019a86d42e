"""A sample's commands with marks between them, by which its log is read."""

import math
import re
from collections.abc import Iterable, Mapping

from fastrare.models.simulator import CallFailed
from fastrare.models.spice.control import ALTERATIONS, ANALYSES, LOOPS, assignment
from fastrare.models.spice.outputs import Source, key, measured, printed
from fastrare.models.spice.provenance import Provenance
from fastrare.models.spice.syntax import Card

_MARK = re.compile(r"^fastrare_(command|output|status) ?(.*)\n?", re.M)
_BROKEN = re.compile(r"simulation\(s\) aborted|timestep too small", re.I)
_ERROR = re.compile(r"^ *error\b.*|^Warning from checkvalid.*", re.I | re.M)
_NOT_MEASURED = re.compile(r"^ *\.?meas\w* +\w+ +(\S+) .*failed!|^(\S+) *= +failed", re.I | re.M)
_UNKNOWN_COMMAND = re.compile(r"^.*no such command available.*", re.M)


class BrokenAnalysis(CallFailed):
    """After which ngspice's state is not to be trusted."""


class FailedCommand(CallFailed):
    """One that changes the circuit, or that ngspice does not know."""


class Readout:
    def __init__(
        self,
        lines: Iterable[tuple[Card | None, str]],
        sources: Mapping[str, Source],
        provenance: Provenance,
    ) -> None:
        self._sources = sources
        self._rests_on = {
            name: provenance.of(source.expression or name) for name, source in sources.items()
        }
        self._with_defaults: set[int] = set()  # measurements that the script is ready to see fail
        self._commands: list[tuple[str, str]] = []  # the keyword and the place of each
        self.lines: list[str] = []
        for card, text in lines:
            if card and card.keyword != "print":
                self.lines.append(f"echo fastrare_command {len(self._commands)}")
                if card in provenance.with_defaults:
                    self._with_defaults.add(len(self._commands))
                self._commands.append((card.keyword, f"{card.place} ({card.text[:80]})"))
            if not card or card.keyword != "print":
                self.lines.append(text)
            if card and card.keyword in ANALYSES:
                # After an aborted analysis a measurement still prints a plausible number.
                self.lines.append("echo fastrare_status $sim_status")
            if card:
                self._print_after(card)
        self._print_after(None)

    def _print_after(self, card: Card | None) -> None:
        parts = assignment(card) if card else None
        for number, source in enumerate(self._sources.values()):
            # A vector that is set in several places has the value of the last that ran.
            is_set_here = bool(parts and key(parts[0] + parts[1]) == key(source.expression or ""))
            is_assigned = bool(source.card and assignment(source.card))
            if source.expression and (is_set_here if is_assigned else source.card is card):
                self.lines += [
                    f"echo fastrare_output {number}",
                    "set numdgt=15",
                    f"if length({source.expression}) = 1",
                    f"print {source.expression}",
                    "end",
                ]

    def outputs(self, log: str) -> dict[str, float]:
        """Raises `CallFailed` unless every one has a value."""
        pieces = _MARK.split(log.partition("fastrare_end\n")[0])
        marks = list(zip(pieces[1::3], pieces[2::3], pieces[3::3], strict=True))
        plain = "".join(pieces[::3])
        statuses = [number.strip() for kind, number, _ in marks if kind == "status"]
        if set(statuses) != {"0"} or _BROKEN.search(plain):
            raise BrokenAnalysis("ngspice did not finish the analysis.", plain)
        values, spoiled, unmeasured = {}, "", set[str]()
        for kind, number, text in marks:
            if not (kind == "command" and int(number) in self._with_defaults):
                unmeasured.update("".join(names).lower() for names in _NOT_MEASURED.findall(text))
            if kind == "output":
                values[int(number)] = math.nan if spoiled else printed(text)
            elif kind == "command":
                spoiled = self._judged(int(number), text, plain) or spoiled
        said = "".join(text for kind, _, text in marks if kind != "output")
        found = {
            name: values.get(number, math.nan) if source.expression else measured(name, said)
            for number, (name, source) in enumerate(self._sources.items())
        }
        # A condition on a measurement that failed is only false, and a vector keeps its last value.
        found |= {name: math.nan for name, names in self._rests_on.items() if names & unmeasured}
        if missing := [name for name, value in found.items() if math.isnan(value)]:
            raise CallFailed(self._why_missing(missing, spoiled, unmeasured), plain, found)
        return found

    def _judged(self, number: int, said: str, log: str) -> str:
        """ngspice goes on after a command that fails, with the circuit or the vector as it was.

        Gives the place of a `let` or a condition that failed.
        """
        keyword, place = self._commands[number]
        error = _ERROR.search(said)
        if fault := _UNKNOWN_COMMAND.search(said) or (keyword in (*ALTERATIONS, "set") and error):
            raise FailedCommand(f"ngspice could not carry out {place}: {fault[0].strip()}", log)
        if keyword in ("if", *LOOPS):
            return place if error and "checkvalid" not in said else ""
        return place if error and keyword == "let" else ""

    def _why_missing(self, names: list[str], spoiled: str, unmeasured: set[str]) -> str:
        reason = f"ngspice could not measure {', '.join(names)}."
        causes = {cause for name in names for cause in self._rests_on[name] & unmeasured}
        if causes := causes - {name.lower() for name in names}:
            return f"{reason} It rests on {', '.join(sorted(causes))}, whose measurement failed."
        if not any(self._sources[name].expression for name in names):
            return reason
        if spoiled:
            return f"{reason} It could not carry out {spoiled}."
        return f"{reason} An output must be one real number."
