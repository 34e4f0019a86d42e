"""An envelope of boxes: all those that interval arithmetic cannot prove safe."""

import math

import numpy as np

from fastrare import _engine
from fastrare.sieve.effort import FAIR_EFFORT
from fastrare.sieve.rotation import Basis, Rotated
from fastrare.sieve.sums import REACH
from fastrare.sieve.variates import normals_within, pick

MOST_AXES = 12
SPLITS_AT_ONCE = 40_000  # so that Ctrl-C is soon heard
BOX_STEPS = 30  # for a box's mass and its keeping
MOST_BYTES = 120 * 2**20  # of all pavings of one sieve, whose arrays may then hold twice that


class Room:
    """The memory that is left for boxes."""

    def __init__(self) -> None:
        self.left = MOST_BYTES


class Boxes:
    """The paving of one function, which fails between `low` and `high`. Like branches share it."""

    def __init__(
        self,
        rotated: Rotated,
        room: Room,
        ends: tuple[float, float] = (-math.inf, 0.0),
        measuring: bool = False,
    ) -> None:
        self.rotated, self._room, self._ends = rotated, room, ends
        self.paving = _engine.Paving(rotated.enclosure, *ends, REACH, measuring)
        self.users, self.is_finished = 0, False
        evaluations = 6 + rotated.axes * (1 if measuring else 3)
        self._split_cost = evaluations * (rotated.cost + BOX_STEPS)
        self._splits = 0
        self._take_stock()

    def refine(self, effort: float, threads: int) -> None:
        box_bytes, before = 16 * self.rotated.axes + 48, self._splits
        while (
            not self.is_finished and (wanted := int(effort / self._split_cost) - self._splits) > 0
        ):
            wanted, size = (
                min(wanted, SPLITS_AT_ONCE, self._room.left // box_bytes),
                len(self.paving),
            )
            made = self.paving.refine(max(wanted, 0), threads)
            self._room.left -= (len(self.paving) - size) * box_bytes
            self._splits, self.is_finished = self._splits + made, made < max(wanted, 1)
        if self._splits > before:
            self._take_stock()

    def _take_stock(self) -> None:
        self._cumulative = [np.cumsum(self.paving.boxes(sure)[1]) for sure in (False, True)]
        self.bounds = self.paving.bounds()

    def mass(self, sure: bool) -> float:
        """Of the boxes that are sure to fail, or of the undecided ones."""
        return float(self._cumulative[sure][-1]) if len(self._cumulative[sure]) else 0.0

    def points(self, sure: bool, n: int, random: np.random.Generator) -> np.ndarray:
        if not n:
            return np.empty((0, self.rotated.axes))
        boxes = self.paving.boxes(sure)[0][pick(self._cumulative[sure], n, random)]
        return normals_within(boxes[..., 0], boxes[..., 1], random)

    def undecided_failing(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Those of `n` points in the undecided boxes that are not plainly safe."""
        points = self.points(False, n, random)
        y, (low, high) = self.rotated(points)[:, 0], self._ends
        return points[~((y < low) | (y > high))]


class Paved:
    """An `Envelope` of one paving, on the axes of a basis."""

    fair_effort = FAIR_EFFORT

    def __init__(self, boxes: Boxes, basis: Basis) -> None:
        self._boxes, self.bases = boxes, [basis]
        boxes.users += 1

    @property
    def mass(self) -> float:
        return self._boxes.mass(False) + self._boxes.mass(True)

    @property
    def draw_cost(self) -> float:
        return 20 + 10 * self._boxes.rotated.axes + self._boxes.rotated.cost / 10

    def refine(self, effort: float, threads: int) -> None:
        self._boxes.refine(effort * self._boxes.users, threads)

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        sure = int(random.binomial(n, self._boxes.mass(True) / self.mass)) if n else 0
        points = (
            self._boxes.points(True, sure, random),
            self._boxes.undecided_failing(n - sure, random),
        )
        return random.permutation(np.vstack(points))
