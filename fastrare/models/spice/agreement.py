"""The check before a run: a call repeats, and gives what the designer's own files give in ngspice."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property

from fastrare.errors import Caveat, ModelError
from fastrare.models.simulator import CallFailed
from fastrare.models.spice.deck import Deck, Settings
from fastrare.models.spice.mismatch import stand_in
from fastrare.models.spice.netlist import Netlist
from fastrare.models.spice.plain import own_files
from fastrare.models.spice.readout import Readout
from fastrare.models.spice.session import Session, sample_loop
from fastrare.models.spice.syntax import has_draw

# Every draw is also moved by this many of its spreads, which shows one that is lost or misread.
SHIFT = 0.5
DIGITS = 2e-6  # a measurement has seven
SHARE_OF_SPREAD = 0.01  # by which two values of an output may differ beyond that

Point = Mapping[str, float]


class Agreement:
    """`call` simulates our deck. The first of `points` is nominal, and the others are typical."""

    def __init__(
        self, call: Callable[[Point], dict[str, float]], deck: Deck, points: Sequence[Point]
    ) -> None:
        self._call, self._deck, self._typical = call, deck, points[1:]
        self.calls = 0
        self._nominal = {**points[0], **deck.middles}
        moved = {name: a + SHIFT * b for name, (a, b) in deck.lifted.units.items()}
        self._points = {0.0: self._nominal} | ({SHIFT: self._nominal | moved} if moved else {})

    def _ours(self, point: Point) -> dict[str, float]:
        """An output that could not be measured is NaN."""
        self.calls += 1
        return _despite_failure(lambda: self._call(point))

    @cached_property
    def found(self) -> dict[float, dict[str, float]]:
        return {shift: self._ours(point) for shift, point in self._points.items()}

    def forget(self) -> None:
        """The calls so far, as they are made in another way from now on."""
        vars(self).pop("found", None)
        vars(self).pop("_spreads", None)

    @cached_property
    def _spreads(self) -> dict[str, float]:
        typical, nominal = [self._ours(point) for point in self._typical], self.found[0.0]
        distances = {
            name: [abs(each[name] - nominal[name]) for each in typical] for name in nominal
        }
        return {name: max(filter(math.isfinite, d), default=0.0) for name, d in distances.items()}

    def _difference(self, ours: Point, other: Point) -> str | None:
        """In words."""
        for name, value in ours.items():
            if math.isclose(value, other[name], rel_tol=DIGITS):
                continue
            if math.isnan(value) and math.isnan(other[name]):
                continue
            if not abs(value - other[name]) <= SHARE_OF_SPREAD * self._spreads[name]:
                return f"{name} is {value:.7g} against {other[name]:.7g}"
        return None

    def unrepeated(self) -> str | None:
        """How a second call at the nominal point differs from the first."""
        return self._difference(self.found[0.0], self._ours(self._nominal))

    def with_own_files(
        self, netlist: Netlist, settings: Settings, start: Callable[[Mapping[str, str]], Session]
    ) -> list[Caveat]:
        """Raises `ModelError` if they give other outputs."""
        deck, script = self._deck, settings.script(netlist)
        readout = Readout(
            script.lines(), {name: script.outputs.source(name) for name in deck.sources}
        )
        loop = sample_loop((), deck.vectors.values(), readout.lines)
        changed = {**settings.parameters, **{n: self._nominal[n] for n in settings.named}}
        last = [_overriding(netlist, name.lower(), value) for name, value in changed.items()]
        last += settings.last_cards(self._nominal)

        def plain(shift: float) -> dict[str, float]:
            functions = [stand_in(name, repr(shift)) for name in sorted(deck.lifted.functions)]
            # Ours is the first block, and ends ngspice before it comes to the designer's.
            first = [".control", *script.early, *loop, ".endc", *functions]
            used = {*deck.lifted.used, *deck.lifted.copies}
            session = start(own_files(netlist.files, used, first, last))
            try:
                log = session.sample(self._nominal[name] for name in deck.vectors)
            finally:
                session.close()
            return _despite_failure(lambda: readout.outputs(log))

        try:
            with ThreadPoolExecutor() as threads:
                theirs = dict(zip(self._points, threads.map(plain, self._points), strict=True))
        except CallFailed as failure:
            return [unchecked(f"ngspice fails on {settings.path} itself. {_gist(failure)}")]
        for shift, outputs in theirs.items():
            if difference := self._difference(self.found[shift], outputs):
                where = (
                    f"with every draw moved by {shift} spreads" if shift else "at the nominal point"
                )
                raise ModelError(
                    f"fastrare and ngspice read {settings.path} differently: {where}, {difference} "
                    "from ngspice alone. `Ngspice.deck` gives the netlist as fastrare reads it."
                )
        return []


def _overriding(netlist: Netlist, name: str, value: float) -> str:
    """ngspice makes a function of a random parameter, which only another such can replace."""
    if has_draw(netlist.top.value(name) or ()):
        return f".param {name} = {{agauss({value!r},0,1)}}"
    return f".param {name} = {value!r}"


def unchecked(why: str) -> Caveat:
    return Caveat(
        "unchecked-netlist", f"The netlist could not be checked against plain ngspice: {why}"
    )


def _gist(failure: CallFailed) -> str:
    first, *log = str(failure).splitlines()
    return " ".join([first, *[line.strip() for line in log if "rror" in line][:3]])


def _despite_failure(call: Callable[[], dict[str, float]]) -> dict[str, float]:
    try:
        return call()
    except CallFailed as failure:
        if failure.outputs is None:
            raise
        return dict(failure.outputs)
