"""An envelope for a sum of many terms, or for many conditions, that are independent in each slice."""

import math

import numpy as np

from fastrare import _engine
from fastrare.sieve.cells import Cells, Tables
from fastrare.sieve.effort import FAIR_EFFORT
from fastrare.sieve.groups import Grouping
from fastrare.sieve.tilts import Band, Slice
from fastrare.sieve.variates import normals_within

NEGLIGIBLE = 1e-3  # a share of the mass that is not worth more work
RATE_STEPS = 15  # for each cell, in the search for rates
TIGHT = 0.2  # the steps' share of the logarithm of the mass, below which no cell is split
VALUES_AT_ONCE = 2**20


class Tilted:
    """An `Envelope` by exponential tilting of each group's bounds."""

    fair_effort = FAIR_EFFORT

    def __init__(self, grouping: Grouping) -> None:
        self._cells, self._spent, self._is_finished = Cells(grouping), 0.0, False
        self.bases = [grouping.shared, *(group.basis for group in grouping.groups)]
        self._axes = sum(map(len, self.bases))
        self._rate = 0.0
        self._weigh()

    @property
    def mass(self) -> float:
        return float(self._masses.sum())

    @property
    def draw_cost(self) -> float:
        return 10.0 + 2 * self._axes

    def refine(self, effort: float, threads: int) -> None:
        cells = self._cells
        while not self._is_finished and self._spent + cells.cost < effort:
            least = TIGHT / len(cells.kinds)
            self._is_finished = not (cells.has_room and cells.split(*self._doubts, least))
            if not self._is_finished:
                self._weigh()

    @np.errstate(all="ignore")
    def _weigh(self) -> None:
        cells = self._cells
        self._spent += cells.cost + RATE_STEPS * cells.size
        tables = cells.tables()
        slice_masses, masses = (ends.mean(axis=1) for ends in cells.masses())
        self._slices = [
            Slice(cells, masses, *r) for r in zip(tables.low, tables.possible, strict=True)
        ]
        bands = []
        for each in self._slices:
            bands.append([each.band(-math.inf, math.inf, self._rate)])
            self._rate = bands[-1][0].rate or self._rate
        shares = slice_masses * np.exp([own[0].log_mass for own in bands])
        for place in np.argsort(-shares, kind="stable"):
            if shares[place] > NEGLIGIBLE * shares.sum():
                bands[place] = self._slices[place].bands(bands[place][0])
                shares[place] = (
                    slice_masses[place] * np.exp([b.log_mass for b in bands[place]]).sum()
                )
        self._strata = [(place, band) for place, own in enumerate(bands) for band in own]
        self._masses = np.array([slice_masses[p] * np.exp(b.log_mass) for p, b in self._strata])
        self._doubts = self._where_loose(tables)

    def _where_loose(self, tables: Tables) -> tuple[np.ndarray, np.ndarray]:
        """How much of the mass each slice and each cell may owe to its width."""
        cells = self._cells
        by_slice, by_cell = np.zeros(len(cells.slices)), np.zeros(cells.starts[-1])
        for (place, band), mass in zip(self._strata, self._masses, strict=True):
            if mass <= 0.1 * NEGLIGIBLE * self.mass:
                continue
            gaps = np.nan_to_num(tables.high[place] - tables.low[place], nan=np.inf, posinf=np.inf)
            doubts = mass / self.mass * self._slices[place].doubts(band, gaps, tables.sure[place])
            by_cell += doubts
            by_slice[place] += doubts.sum()
        return by_slice, by_cell

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        found = [np.empty((0, self._axes))]
        at_once = max(VALUES_AT_ONCE // len(self._cells.kind_of), 1)
        counts = random.multinomial(n, self._masses / self.mass) if n else np.zeros(0, int)
        for stratum in np.flatnonzero(counts):
            for done in range(0, counts[stratum], at_once):
                size = min(at_once, counts[stratum] - done)
                found.append(self._draw_in(*self._strata[stratum], size, random))
        return random.permutation(np.vstack(found))

    @np.errstate(all="ignore")
    def _draw_in(self, place: int, band: Band, n: int, random: np.random.Generator) -> np.ndarray:
        cells, own = self._cells, self._slices[place]
        harms, starts = own.harms, cells.starts
        shares = own.tilted(band, harms)[0]
        picked = _picked(shares, starts, cells.counts, n, random)  # (groups by kind, n)
        if band.low > -math.inf:  # one group leads, with a cell in the band
            leading = np.where(harms > band.low, shares, 0.0) * np.repeat(
                cells.counts, np.diff(starts)
            )
            cell = random.choice(len(leading), n, p=leading / leading.sum())
            kind = np.searchsorted(starts, cell, "right") - 1
            first_group = np.cumsum(cells.counts) - cells.counts
            picked[first_group[kind] + random.integers(cells.counts[kind]), np.arange(n)] = cell
        drawn = harms[picked]
        excess = drawn.sum(axis=0) - own.needed
        envelope = np.exp(band.rate * excess) if band.rate else np.ones(n)
        if band.low > -math.inf:
            envelope *= (drawn > band.low).sum(axis=0)
        picked = picked[:, ~(excess < 0) & (random.random(n) * envelope < 1)]
        rows = np.argsort(np.argsort(cells.kind_of, kind="stable"))
        boxes = [np.broadcast_to(cells.slices[place], (picked.shape[1], *cells.slices.shape[1:]))]
        boxes += [
            cells.boxes[k][picked[r] - starts[k]] for r, k in zip(rows, cells.kind_of, strict=True)
        ]
        ends = np.concatenate(boxes, axis=1)
        return normals_within(ends[..., 0], ends[..., 1], random)


def _picked(
    shares: np.ndarray, starts: np.ndarray, counts: np.ndarray, n: int, random: np.random.Generator
) -> np.ndarray:
    """`n` cells for each of the `counts` groups of each kind."""
    rows = []
    for start, end, count in zip(
        starts[:-1].tolist(), starts[1:].tolist(), counts.tolist(), strict=True
    ):
        cumulative = np.cumsum(shares[start:end])
        picked = _engine.pick_cells(cumulative / cumulative[-1], random.random(count * n))
        rows.append(start + picked.reshape(count, n))
    return np.vstack(rows)
