"""Bounds on the probability that a sum of independent terms is at most 0.

Each term is rounded down, or up, to a grid, and the distributions are convolved. All numbers are
positive, so even 1e-30 keeps its digits.
"""

from itertools import pairwise

import numpy as np

from fastrare.sieve.cells import Cells, Tables
from fastrare.sieve.sums import ULP
from fastrare.sieve.tilts import Slice

LEAST_BINS, MOST_BINS = 1024, 32_768
PRODUCTS_A_STEP = 25  # of a convolution, in the time of one step
RARE = 1e-12  # a term's values beyond this much mass on its safe side are not resolved


def sum_bounds(cells: Cells) -> tuple[float, float, np.ndarray, float, float]:
    """The two bounds, each cell's part in their gap, the roundings in them, and the steps taken."""
    tables, masses, starts = cells.tables(), cells.masses()[1], cells.starts
    kinds = [slice(start, end) for start, end in pairwise(starts)]
    with np.errstate(all="ignore"):
        doubts, gap = _looseness(cells, tables, masses[:, 1])
    ends, bins = zip(
        *(
            _probability(
                [values[0, own] for own in kinds],
                [masses[own, end] for own in kinds],
                cells.counts,
                gap,
                end,
            )
            for end, values in enumerate((tables.high, tables.low))
        ),
        strict=True,
    )
    convolutions = float(np.sum(2 * np.log2(cells.counts) + 1))
    roundings = (max(bins) + np.diff(starts).max()) * 2.0 * cells.counts.sum()
    return (
        ends[0],
        ends[1],
        doubts,
        roundings,
        convolutions * sum(n * n for n in bins) / PRODUCTS_A_STEP,
    )


def _looseness(cells: Cells, tables: Tables, masses: np.ndarray) -> tuple[np.ndarray, float]:
    """Each cell's part in the bounds' gap, and the mean width of a term's bounds where the sum fails."""
    whole = Slice(cells, masses, tables.low[0], tables.possible[0])
    gaps = np.nan_to_num(tables.high[0] - tables.low[0], nan=np.inf, posinf=np.inf)
    bands = [
        band for band in whole.bands(whole.band(-np.inf, np.inf, 0.0)) if band.log_mass > -np.inf
    ]
    if not bands:
        return np.zeros(len(masses)), 0.0
    heaviest = max(bands, key=lambda band: band.log_mass)
    doubts = sum(
        np.exp(band.log_mass - heaviest.log_mass) * whole.doubts(band, gaps) for band in bands
    )
    shares = whole.tilted(heaviest, whole.harms)[0]
    return np.asarray(doubts), float(shares @ np.where(np.isfinite(gaps), gaps, 0) / shares.sum())


def _probability(
    values: list[np.ndarray], masses: list[np.ndarray], counts: np.ndarray, gap: float, upper: int
) -> tuple[float, int]:
    """Either the terms' excesses over their least must stay small, or their shortfalls must add up.

    It also gives the number of bins.
    """
    least = np.array([own.min() for own in values])
    usual_most = np.array([_top(own, mass) for own, mass in zip(values, masses, strict=True)])
    way = 1 if upper else -1
    room, needed = (
        sign * (counts @ ends) + sign * -way * (len(ends) + 4) * ULP * (counts @ np.abs(ends))
        for sign, ends in ((-1, least), (1, usual_most))
    )
    if room < 0:
        return 0.0, 0
    by_excess = np.isfinite(room) and not 0 < needed < room
    span, ends = (room, least) if by_excess else (needed, usual_most)
    if not 0 < span < np.inf:
        return float(upper), 0
    bins = int(np.clip(span / (gap + 1e-300), LEAST_BINS, MOST_BINS)) if gap else LEAST_BINS
    total = np.ones(1)
    for own, mass, end, count in zip(values, masses, ends, counts.tolist(), strict=True):
        # In bins, moved towards failure for the upper bound and away from it for the lower.
        if by_excess:
            places = (np.floor if upper else np.ceil)(
                (own - end) / span * bins * (1 - way * 4 * ULP)
            )
        else:
            places = (np.ceil if upper else np.floor)(
                (end - own) / span * bins * (1 + way * 4 * ULP)
            )
            mass = mass if upper else np.where(places < 0, 0.0, mass)
        step = np.bincount(np.clip(places, 0, bins + 1).astype(int), mass)
        while count:  # by squaring
            total = _convolved(total, step, bins) if count % 2 else total
            step = _convolved(step, step, bins) if (count := count // 2) else step
    return float(total[: bins + 1].sum() if by_excess else total[bins:].sum()), bins


def _top(values: np.ndarray, masses: np.ndarray) -> float:
    order = np.argsort(-values)
    return float(values[order[np.searchsorted(np.cumsum(masses[order[:-1]]), RARE)]])


def _convolved(a: np.ndarray, b: np.ndarray, bins: int) -> np.ndarray:
    """All that lies past the last bin is gathered in one more."""
    full = np.convolve(a, b)
    return full if len(full) <= bins + 2 else np.append(full[: bins + 1], full[bins + 1 :].sum())
