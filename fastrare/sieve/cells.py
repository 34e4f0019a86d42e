"""Bounds on each group of a branch, over its own cells and over slices of the shared axes."""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fastrare import _engine
from fastrare.sieve.groups import Grouping
from fastrare.sieve.rotation import Rotated
from fastrare.sieve.sums import REACH

# The first cells' edges on one side, by the number of axes.
_EDGES: dict[int, list[float]] = {
    1: [n / 2 for n in range(1, 18)],
    2: [1, 2, 3, 4.5, 6.5],
    3: [1.5, 4],
    4: [2.5],
}
MOST_BYTES = 150 * 2**20
TABLE_BYTES, AXIS_BYTES = 60, 64  # for each cell: in each slice, and for each axis
CELL_STEPS = 25  # for a cell's place in the tables


def first_boxes(axes: int) -> np.ndarray:
    side = [*_EDGES.get(axes, []), REACH]
    edges = [*(-end for end in side[::-1]), 0.0, *side]
    boxes = list(itertools.product(itertools.pairwise(edges), repeat=axes))
    return np.array(boxes, float).reshape(len(boxes), axes, 2)


def halved(boxes: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """With each chosen box split across its widest axis."""
    if not boxes.shape[1]:
        return boxes
    lower, upper, rows = boxes[chosen], boxes[chosen], np.arange(np.count_nonzero(chosen))
    axes = (lower[..., 1] - lower[..., 0]).argmax(axis=1)
    lower[rows, axes, 1] = upper[rows, axes, 0] = lower[rows, axes].mean(axis=1)
    return np.concatenate([boxes[~chosen], lower, upper])


@dataclass(frozen=True)
class Tables:
    """Each is (slices, cells). The cells of one kind of group follow those of another."""

    low: np.ndarray  # of the group's part of the sum
    high: np.ndarray
    possible: np.ndarray  # whether its conditions can all hold
    sure: np.ndarray


class Cells:
    """Groups that are alike are of one kind, and have their cells and their bounds in common."""

    def __init__(self, grouping: Grouping, needs_all: bool = True) -> None:
        """A group needs all its conditions to hold, or else any of them."""
        self._holds = np.all if needs_all else np.any
        alike = Counter(group.rotated for group in grouping.groups)
        self.kinds: list[Rotated] = list(alike)
        self.counts = np.array(list(alike.values()))
        places = {kind: place for place, kind in enumerate(self.kinds)}
        self.kind_of = np.array([places[group.rotated] for group in grouping.groups])
        self.slices = first_boxes(len(grouping.shared))
        self.boxes = [first_boxes(kind.axes - len(grouping.shared)) for kind in self.kinds]

    @property
    def starts(self) -> np.ndarray:
        """Of each kind's cells, and then their end."""
        return np.cumsum([0, *map(len, self.boxes)])

    @property
    def size(self) -> int:
        return len(self.slices) * int(self.starts[-1])

    @property
    def has_room(self) -> bool:
        """For another round of splits."""
        ends = sum(boxes.shape[0] * boxes.shape[1] for boxes in self.boxes)
        return 2 * (self.size * TABLE_BYTES + ends * AXIS_BYTES) < MOST_BYTES

    @property
    def cost(self) -> float:
        """Of `tables`, in steps."""
        each = zip(self.kinds, self.boxes, strict=True)
        steps = (len(b) * (kind.cost * (1 + 2 * (kind.axes > 1)) + CELL_STEPS) for kind, b in each)
        return len(self.slices) * float(sum(steps))

    def masses(self) -> tuple[np.ndarray, np.ndarray]:
        """Bounds on those of the slices, and of the cells, each as (n, 2)."""
        return _engine.box_masses(self.slices), np.vstack([*map(_engine.box_masses, self.boxes)])

    def tables(self) -> Tables:
        shape, starts = (len(self.slices), self.starts[-1]), self.starts
        found = Tables(
            np.empty(shape), np.empty(shape), np.empty(shape, bool), np.empty(shape, bool)
        )
        for place, (kind, boxes) in enumerate(zip(self.kinds, self.boxes, strict=True)):
            own = slice(starts[place], starts[place + 1])
            pairs = np.concatenate(
                [np.repeat(self.slices, len(boxes), 0), np.tile(boxes, (shape[0], 1, 1))], axis=1
            )
            ends = kind.enclosure.bounds(pairs, by_slopes=kind.axes > 1)
            low, high, nan = (part.reshape(shape[0], len(boxes), -1) for part in ends)
            low, high = np.where(nan, -np.inf, low), np.where(nan, np.inf, high)
            found.low[:, own], found.high[:, own] = low[..., 0], high[..., 0]
            found.possible[:, own] = self._holds(low[..., 1:] <= 0, axis=2)
            found.sure[:, own] = self._holds(high[..., 1:] <= 0, axis=2)
        return found

    def split(self, slice_doubts: np.ndarray, cell_doubts: np.ndarray, least: float) -> bool:
        """Those whose doubt is above the mean, in the kinds whose doubt comes to over `least`."""
        starts, size = self.starts, self.size
        for place, boxes in enumerate(self.boxes):
            doubts = cell_doubts[starts[place] : starts[place + 1]]
            if doubts.sum() > least:
                self.boxes[place] = halved(boxes, doubts >= 0.999 * doubts.mean())
        if slice_doubts.sum() > least:
            self.slices = halved(self.slices, slice_doubts >= 0.999 * slice_doubts.mean())
        return self.size > size
