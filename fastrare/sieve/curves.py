"""Encloses the graph of a function of one operand in parallelograms, by interval arithmetic."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.graph.nodes import Row

EVEN_CELLS, HALVED_AT_ONCE, HALVINGS = 36, 4, 5
CELLS = EVEN_CELLS + HALVED_AT_ONCE * HALVINGS
PARTS = 8  # of a cell, each bounded by itself, as the excess falls with the square of the width
LARGEST = 1e100  # beyond it a value counts as unbounded, so that its square is still a number


@dataclass(frozen=True)
class Curve:
    """A function of input 0, whose value is the last row."""

    rows: tuple[Row, ...]

    @cached_property
    def _program(self) -> _engine.Program:
        return _engine.Program(list(self.rows), [len(self.rows) - 1])

    @cached_property
    def _enclosure(self) -> _engine.Enclosure:
        """Of the value, and of the value less a line whose slope and origin are inputs 1 and 2."""
        value = len(self.rows) - 1
        slope, origin, offset, line, rest = range(value + 1, value + 6)
        more = [("input", 1), ("input", 2), ("sub", 0, origin), ("mul", slope, offset)]
        return _engine.Enclosure([*self.rows, *more, ("sub", value, line)], [value, rest], 3)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return cpu.backend().evaluate(self._program, x[:, None])[:, 0]

    @np.errstate(all="ignore")
    def cells(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The columns of a `Strip`."""
        slopes = np.nan_to_num((self(right) - self(left)) / (right - left), posinf=0, neginf=0)
        middles = (left + right) / 2
        edges = np.linspace(left, right, PARTS + 1)
        ends = np.broadcast_arrays(edges[:-1], edges[1:], slopes, slopes, middles, middles)
        found = self._enclosure.bounds(np.stack(ends, axis=2).reshape(-1, 3, 2), by_slopes=True)
        lows, highs, nans = (each.reshape(PARTS, -1, 2) for each in found)
        low, high, nan = lows.min(axis=0), highs.max(axis=0), np.asarray(nans.any(axis=0))
        is_bounded = ~nan[:, 0] & (np.maximum(-low[:, 0], high[:, 0]) < LARGEST)
        # Across a jump, a level box is thinner than one along the chord.
        is_sloped = (high - low)[:, 1] < (high - low)[:, 0]
        bottom, top = (np.where(is_sloped, end[:, 1], end[:, 0]) for end in (low, high))
        thickness = np.where(is_bounded, (top - bottom) / 2, math.inf)
        heights = (top + bottom) / 2
        return np.array(
            [left, right, slopes * is_sloped, heights, thickness, low[:, 0], high[:, 0]]
        )


ZERO = Curve((("input", 0), ("const", 0.0)))


@dataclass(frozen=True, eq=False)
class Strip:
    """In each cell, the curve lies within `thickness` of a line through `heights` at its middle."""

    left: np.ndarray
    right: np.ndarray
    slopes: np.ndarray
    heights: np.ndarray
    thickness: np.ndarray  # infinite where the curve may be NaN or unbounded
    lowest: np.ndarray
    highest: np.ndarray

    @property
    def middles(self) -> np.ndarray:
        return (self.left + self.right) / 2

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.thickness).all())


@lru_cache(maxsize=4096)
def strip_of(curve: Curve, low: float, high: float) -> Strip:
    """Even cells, of which the thickest are halved."""
    edges = np.linspace(low, high, EVEN_CELLS + 1)
    cells = curve.cells(edges[:-1], edges[1:])
    for _ in range(HALVINGS):
        cells = cells[:, np.argsort(-cells[4], kind="stable")]
        left, right = cells[:2, :HALVED_AT_ONCE]
        middles = (left + right) / 2
        halves = curve.cells(np.r_[left, middles], np.r_[middles, right])
        cells = np.hstack([cells[:, HALVED_AT_ONCE:], halves])
    return Strip(*cells[:, np.argsort(cells[0], kind="stable")])
