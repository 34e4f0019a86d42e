"""One netlist at several corners, as a simulator whose constant input "corner" numbers them."""

from collections.abc import Mapping, Sequence
from typing import Any

from fastrare.base.errors import Caveat, InputError
from fastrare.models.simulator import Point, Simulator
from fastrare.models.spice.corners import CORNER
from fastrare.models.spice.ngspice import Ngspice


class AtCorners(Simulator):
    """Each corner has its own deck and its own processes. All have the same inputs."""

    label = Ngspice.label

    def __init__(self, own: Ngspice, corners: Mapping[str, Ngspice]) -> None:
        for name, corner in corners.items():
            if odd := sorted(own.inputs.keys() ^ corner.inputs.keys()):
                raise InputError(
                    f"The corner {name!r} and the problem's own differ in their random inputs, such "
                    f"as {odd[0]}. Does only one of them switch on mismatch or process spread?"
                )
        self._own, self._names, self._corners = own, list(corners), list(corners.values())

    def _check(self, random: Sequence[str]) -> None:
        """Each corner has checked its own."""

    def _identity(self) -> Mapping[str, Any]:
        return {"corners": [corner._identity() for corner in self._corners]}

    def __call__(self, /, **values: float) -> Any:
        return self._corners[int(values.pop(CORNER))](**values)

    def _verify(self, points: Sequence[Point], designs: Sequence[Point]) -> list[str]:
        points, designs = (
            [{name: value for name, value in point.items() if name != CORNER} for point in each]
            for each in (points, designs)
        )
        designs = [design for design in designs if design]
        notes = [note for corner in self._corners for note in corner._verify(points, designs)]
        return list(dict.fromkeys(notes))

    def _die_wide(self, random: Sequence[str]) -> list[str]:
        return self._own._die_wide(random)

    def _caveats(self) -> list[Caveat]:
        found = (caveat for corner in self._corners for caveat in corner._caveats())
        return list({str(caveat): caveat for caveat in found}.values())

    def _close(self) -> None:
        for corner in self._corners:
            corner._close()

    def __repr__(self) -> str:
        return f"{self._own._settings.path.name} at {', '.join(self._names)}"
