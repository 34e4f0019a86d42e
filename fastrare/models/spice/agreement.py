"""The check before a run: a call repeats, and gives what the designer's own files give in ngspice."""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property
from typing import NamedTuple

from fastrare.base.errors import Caveat, ModelError
from fastrare.models.simulator import CallFailed, Point
from fastrare.models.spice.deck import Deck, Settings
from fastrare.models.spice.mismatch import stand_in
from fastrare.models.spice.netlist import Netlist
from fastrare.models.spice.plain import own_files
from fastrare.models.spice.readout import FailedCommand, Readout
from fastrare.models.spice.session import LoadFailed, Session, sample_loop
from fastrare.models.spice.syntax import has_draw
from fastrare.models.spice.uses import has_long_limit

# Every draw is also moved to these standard normal values. The first shows one that is lost or
# misread, and the others what only happens far out.
NEAR, FAR = 0.5, (3.0, -3.0)
DIGITS = 2e-6  # a measurement has seven
SHARE_OF_SPREAD = 0.01  # by which two values of an output may differ beyond that
MOST_AT_ONCE = 4  # plain ngspice processes, each of which may hold a whole kit

Outputs = dict[str, float]


class Trial(NamedTuple):
    normal: float  # of every draw
    design: Point
    point: Point

    def __str__(self) -> str:
        draws = (
            f"with every draw at {self.normal:+g} sigma" if self.normal else "at the nominal point"
        )
        return ", ".join([draws, *(f"{name} = {value:g}" for name, value in self.design.items())])


class Agreement:
    """`call` simulates our deck. The first of `points` is nominal, and the others are typical.

    `designs` are other values of the constants that the run will try.
    """

    def __init__(
        self,
        call: Callable[[Point], Outputs],
        deck: Deck,
        points: Sequence[Point],
        designs: Sequence[Point],
    ) -> None:
        self._call, self._deck, self._typical = call, deck, points[1:]
        self.calls = 0
        wanted: list[tuple[float, Point]] = [(0.0, {})]
        wanted += [(normal, {}) for normal in (NEAR, *FAR) if deck.inputs]
        wanted += [(NEAR, design) for design in designs]
        self._trials = [
            Trial(normal, design, {**points[0], **design, **deck.draws_at(normal)})
            for normal, design in wanted
        ]

    def _ours(self, point: Point) -> Outputs:
        self.calls += 1
        return self._despite_failure(lambda: self._call(point), point is self._trials[0].point)

    def _despite_failure(self, call: Callable[[], Outputs], is_nominal: bool) -> Outputs:
        """An output that has no value is NaN. Only the nominal analysis has to finish."""
        try:
            return call()
        except CallFailed as failure:
            if failure.outputs is not None:
                return dict(failure.outputs)
            if is_nominal or isinstance(failure, LoadFailed | FailedCommand):
                raise
            return dict.fromkeys(self._deck.sources, math.nan)

    @cached_property
    def found(self) -> list[Outputs]:
        return [self._ours(trial.point) for trial in self._trials]

    def forget(self) -> None:
        """The calls so far, as they are made in another way from now on."""
        vars(self).pop("found", None)
        vars(self).pop("_spreads", None)

    @cached_property
    def _spreads(self) -> Outputs:
        typical, nominal = [self._ours(point) for point in self._typical], self.found[0]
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
        """How the nominal call and the first far one differ, when they follow other calls."""
        for index in (0, 2) if self._deck.inputs else (0,):
            if difference := self._difference(
                self.found[index], self._ours(self._trials[index].point)
            ):
                return difference
        return None

    def with_own_files(
        self, netlist: Netlist, settings: Settings, start: Callable[[Mapping[str, str]], Session]
    ) -> list[Caveat]:
        """Raises `ModelError` if they give other outputs."""
        deck, script = self._deck, settings.script(netlist)
        sources = {name: script.outputs.source(name) for name in deck.sources}
        readout = Readout(script.lines(), sources, script.provenance)
        # Ours is the first block, and ends ngspice before it comes to the designer's.
        control = [
            ".control",
            *script.early,
            *sample_loop((), deck.vectors.values(), readout.lines),
            ".endc",
        ]
        used = {*deck.lifted.used, *deck.lifted.copies}
        is_clip_shaped = "limit" in deck.lifted.functions and any(
            map(has_long_limit, netlist.top.all_cards())
        )

        def plain(trial: Trial) -> Outputs:
            """In a process of its own, which no earlier sample can have changed."""
            changed = {
                **settings.parameters,
                **{name: trial.point[name] for name in settings.named},
            }
            last = [_overriding(netlist, name.lower(), value) for name, value in changed.items()]
            last += settings.last_cards(trial.point)
            normal = trial.normal if settings.mismatch else 0.0
            first = [
                stand_in(name, normal, is_clip_shaped) for name in sorted(deck.lifted.functions)
            ]
            files = own_files(netlist.files, settings.path.parent, used, [*control, *first], last)
            with closing(start(files)) as session:
                values = [trial.point[name] for name in deck.vectors]
                return self._despite_failure(
                    lambda: readout.outputs(session.sample(values)), trial is self._trials[0]
                )

        try:
            with ThreadPoolExecutor(MOST_AT_ONCE) as threads:
                theirs = list(threads.map(plain, self._trials))
        except CallFailed as failure:
            return [unchecked(f"ngspice fails on {settings.path} itself. {_gist(failure)}")]
        for trial, ours, outputs in zip(self._trials, self.found, theirs, strict=True):
            if difference := self._difference(ours, outputs):
                raise ModelError(
                    f"fastrare and ngspice read {settings.path} differently: {trial}, {difference} "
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
