"""Exponential tilts of a sum of independent terms.

Each term is bounded by a step function, whose cells have a harm: how far they lower the sum. The
branch needs a total harm H of at least T, so exp(rate · (H − T)) is an envelope. It is a product,
so each group draws its cell by itself, and its mass is the Chernoff bound.

A heavy tail fails by one large term, which no single rate suits. So the samples are parted by the
band in which their largest harm lies, and each band has its own rate.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq

from fastrare.sieve.cells import Cells

MOST_BANDS = 24
BAND_GAIN = 0.75  # a band is split if that leaves at most this share of its mass
LIGHT_BAND = 0.03  # of the heaviest, under which one is not split
CUTS = 0.5, 0.85, 0.97, 0.99  # of the way across a band, by the logarithm of the harms' tail
MOST_DOUBLINGS = 30


@dataclass(frozen=True)
class Band:
    """The samples of one slice whose largest harm lies above `low`, and at most at `high`."""

    low: float
    high: float
    rate: float = 0.0
    log_mass: float = -math.inf  # within the slice


class Slice:
    """The cells of all kinds of group, where the shared axes lie in one box."""

    def __init__(self, cells: Cells, masses: np.ndarray, low: np.ndarray, possible: np.ndarray):
        self._counts, starts = cells.counts, cells.starts
        self._starts, self._lengths = starts[:-1], np.diff(starts)
        self._masses, self._possible = masses, possible
        # Harm is measured from about the mean, which far cells must not spoil.
        usual = masses * (np.isfinite(low) & (masses > 1e-12))
        means = self._sum(usual * np.where(usual > 0, low, 0)) / np.maximum(
            self._sum(usual), 1e-300
        )
        self._low, self._means = low, means
        needed = float(self._counts @ means)
        self.needed = needed - 1e-12 * float(self._counts @ np.abs(means))

    @property
    def harms(self) -> np.ndarray:
        return self._each(self._means) - self._low

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts)

    def _each(self, by_kind: np.ndarray) -> np.ndarray:
        return np.repeat(by_kind, self._lengths)

    def tilted(self, band: Band, harms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's probability within its kind, and the logarithm of each kind's mass."""
        allowed = self._possible & (harms <= band.high)
        exponents = np.where(allowed, band.rate * harms if band.rate else 0.0, -np.inf)
        tops = np.maximum.reduceat(exponents, self._starts)
        weights = self._masses * np.exp(exponents - self._each(tops))
        totals = self._sum(weights)
        return weights / self._each(totals), tops + np.log(totals)

    def leads(self, band: Band, harms: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """The probability of each kind's cells in the band."""
        return self._sum(np.where(harms > band.low, shares, 0.0))

    def _judged(self, band: Band, harms: np.ndarray, rate: float) -> tuple[float, float]:
        """The logarithm of the mass at this rate, and its slope."""
        shares, log_masses = self.tilted(replace(band, rate=rate), harms)
        moments = np.where(shares > 0, shares * harms, 0.0)
        means = self._sum(moments)
        log_mass = self._counts @ log_masses - (rate * self.needed if rate else 0.0)
        slope = self._counts @ means - self.needed
        if band.low > -math.inf:
            leads = self.leads(band, harms, shares)
            if not (total := self._counts @ leads):
                return -math.inf, math.inf
            log_mass += math.log(total)
            slope += self._counts @ (self.leads(band, harms, moments) - leads * means) / total
        return float(log_mass), float(slope)

    def band(self, low: float, high: float, guess: float) -> Band:
        """With about the best rate. Any rate gives an envelope."""
        band, harms = Band(low, high), self.harms
        allowed = self._possible & (harms <= high)
        most = np.maximum.reduceat(np.where(allowed, harms, -np.inf), self._starts)
        if (most == -np.inf).any() or most.max() <= low or self._counts @ most < self.needed:
            return band
        judged = partial(self._judged, band, harms)
        log_mass, slope = judged(0.0)
        if not (-1e300 < slope < 0 and np.isfinite(most).all()):
            return replace(band, log_mass=log_mass)
        tried = {0.0: (log_mass, slope)}

        def slope_at(log_rate: float) -> float:
            if (rate := math.exp(log_rate)) not in tried:
                tried[rate] = judged(rate)
            return math.atan(tried[rate][1] / -slope)

        here = math.log(guess or 1 / -slope)
        way = 0.2 if slope_at(here) < 0 else -0.2
        for _ in range(MOST_DOUBLINGS):
            if slope_at(here + way) * way > 0:
                brentq(slope_at, here, here + way, xtol=0.02)
                break
            here, way = here + way, math.copysign(min(2 * abs(way), 2.0), way)
        rate = min(tried, key=lambda rate: np.nan_to_num(tried[rate][0], nan=np.inf, neginf=np.inf))
        return replace(band, rate=rate, log_mass=tried[rate][0])

    def bands(self, whole: Band) -> list[Band]:
        """The heaviest is split where the harms' tail has fallen half way across it, while that pays."""
        harms = self.harms
        order = np.argsort(-harms, kind="stable")
        levels, tails = harms[order], np.cumsum((self._masses * self._each(self._counts))[order])
        waiting, kept = [whole], list[Band]()
        while waiting:
            waiting.sort(key=lambda band: band.log_mass)
            band = waiting.pop()
            inside = np.flatnonzero((levels > band.low) & (levels <= band.high))
            heaviest = max(each.log_mass for each in (band, *kept))
            is_light = band.log_mass <= heaviest + math.log(LIGHT_BAND)
            if is_light or len(inside) < 2 or len(waiting) + len(kept) >= MOST_BANDS:
                kept.append(band)
                continue
            lower = inside[levels[inside] < levels[inside[0]]]
            first, last = tails[inside[0]], min(tails[inside[-1]], 1.0)
            # With no tilt at all, a cut nearer the usual harms may be needed before any gain shows.
            for way in (CUTS if not band.rate else CUTS[:1]) if len(lower) else ():
                tail = first ** (1 - way) * last**way
                edge = levels[lower[np.searchsorted(tails[lower[:-1]], tail)]]
                under = self.band(band.low, edge, band.rate)
                over = self.band(edge, band.high, band.rate)
                if np.logaddexp(under.log_mass, over.log_mass) < band.log_mass + math.log(
                    BAND_GAIN
                ):
                    waiting += under, over
                    break
            else:
                kept.append(band)
        return kept

    def doubts(self, band: Band, gaps: np.ndarray, sure: np.ndarray | bool = True) -> np.ndarray:
        """How much of the band's mass each cell may owe to its width. `gaps` are those of its bounds."""
        harms = self.harms
        shares = self.tilted(band, harms)[0] * self._each(self._counts)
        if band.low > -math.inf:
            leading = np.where(harms > band.low, shares, 0.0)
            shares = shares + leading / leading.sum()
        # With no rate to go by, a width counts beside the harm that is needed.
        loose = -np.expm1(-(band.rate or 1 / (abs(self.needed) + 1e-300)) * gaps)
        return np.asarray(shares * np.where(sure, np.where(gaps > 0, loose, 0.0), 1.0))
