"""Affine arithmetic through a network: each value is a line in its operand, plus a residual
between −1 and 1 times a spread. It gives the operands' ranges, and the points of `moments.py`."""

from typing import NamedTuple

import numpy as np

from fastrare.sieve.curves import CELLS, LARGEST, ZERO, Strip, strip_of
from fastrare.sieve.moments import MONOMIALS, Sites
from fastrare.sieve.network import Network
from fastrare.sieve.sums import LIKELY_ROUNDING, REACH

TINY = 1e-200  # added to a width, so that it can be divided by
TOWARD_POLE = 2 / 3  # of the way from an operand's usual value, where a leaf is cut
# A parallelogram's Bernstein points are at −1, 0 and 1 along it and across it.
ALONG, ACROSS = (grid.ravel() for grid in np.meshgrid([-1.0, 0, 1], [-1.0, 0, 1]))

Cut = tuple[int, float]  # a site, and a level of its operand


class Enclosed:
    """A network whose operands lie in `ranges`, and their linear parts within `reach` deviations.

    Where a value may be NaN or unbounded, all that follows from it is left unconstrained.
    """

    def __init__(self, network: Network, ranges: np.ndarray, reach: float) -> None:
        self._network, self._reach, count = network, reach, len(ranges)
        self.ranges, self.is_empty = ranges.copy(), False
        self.pole: Cut | None = None  # which would part the first unbounded value from the rest
        self.strips: dict[int, Strip] = {}  # of the sites that have a bounded value
        # Forms are rows of factors: of the residuals, of the coordinates and of 1.
        shape = count, count + len(network.basis) + 1
        self.operands, self._scaled, self._values = (np.zeros(shape) for _ in range(3))
        self._spans, self._is_lost = np.zeros((count, 2)), np.zeros(count, bool)
        self._points = np.empty((count, MONOMIALS, CELLS * len(ALONG)))
        for site in range(count):
            form = network.weights[site] @ self._values
            form[count:] += [*network.linear[site], network.constants[site]]
            if network.weights[site, self._is_lost].any() or np.abs(form).max() > LARGEST:
                self._is_lost[site] = True
                self._points[site] = _hull(strip_of(ZERO, -1.0, 1.0), 0.0, 1.0).points
            elif not self.is_empty:
                self.operands[site] = form
                self._add(site)

    @property
    def sites(self) -> Sites:
        both = np.stack([self._scaled, np.eye(*self._scaled.shape)], axis=1)
        return Sites(np.ascontiguousarray(both[..., :-1]), both[..., -1], self._points)

    def _narrow(self, site: int) -> float:
        """Finds the operand's range. Returns what rounding may add to its form."""
        network, count, form = self._network, len(self.ranges), self.operands[site]
        weights, constant = network.weights[site], network.constants[site]
        linear = REACH * np.linalg.norm(network.linear[site])
        size = abs(constant) + linear + np.abs(weights) @ np.abs(self._spans).max(axis=1)
        rounding = float(LIKELY_ROUNDING * size + TINY)
        by_form = self._reach * np.linalg.norm(form[count:-1]) + np.abs(form[:count]).sum()
        least, most = np.sort(weights[:, None] * self._spans).sum(axis=0) + constant
        low = max(form[-1] - by_form, least - linear) - rounding
        high = min(form[-1] + by_form, most + linear) + rounding
        self.ranges[site] = max(self.ranges[site, 0], low), min(self.ranges[site, 1], high)
        return rounding

    def _add(self, site: int) -> None:
        rounding, form = self._narrow(site), self.operands[site]
        low, high = self.ranges[site].tolist()
        if low > high:
            self.is_empty = True
            return
        curve = self._network.curves[site]
        strip = strip_of(curve, low, high)
        if not strip.is_bounded:
            self._is_lost[site], self.pole = True, self.pole or _beside_pole(site, strip, form[-1])
            strip = strip_of(ZERO, low, high)
        elif curve is not ZERO:
            self.strips[site], self._spans[site] = strip, (strip.lowest.min(), strip.highest.max())
        # No factor of ξ is above 1, which bounds the rounding of the quadratic.
        size = max(np.abs(form[:-1]).max(), abs(form[-1] - (low + high) / 2))
        hull = _hull(strip, rounding, size)
        self._points[site], self._scaled[site] = hull.points, form / hull.scale
        self._scaled[site, -1] -= hull.middle / hull.scale
        self._values[site] = hull.slope * self._scaled[site]
        self._values[site, [site, -1]] += hull.spread, hull.height


class _Hull(NamedTuple):
    """The operand is `middle` + `scale` ξ, and the value `height` + `slope` ξ + `spread` η."""

    points: np.ndarray  # whose convex hull holds the monomials of ξ and η
    middle: float
    scale: float
    height: float
    slope: float
    spread: float


def _hull(strip: Strip, rounding: float, least_scale: float) -> _Hull:
    middle = (strip.left[0] + strip.right[-1]) / 2
    scale = max((strip.right[-1] - strip.left[0]) / 2 + rounding, least_scale)
    centres = (strip.middles[:, None] - middle) / scale
    widths = ((strip.right - strip.left)[:, None] / 2 + rounding) / scale
    heights, slopes = strip.heights[:, None], strip.slopes[:, None]
    slope = (heights[-1, 0] - heights[0, 0]) / (np.ptp(centres) or 1.0)
    residuals, rises = heights - slope * centres, (slopes * scale - slope) * widths
    errors = np.abs(slopes) * rounding + LIKELY_ROUNDING * np.abs(heights) + TINY
    thickness = strip.thickness[:, None] + errors
    corners = residuals + rises * ALONG + thickness * ACROSS
    height, spread = (corners.max() + corners.min()) / 2, np.ptp(corners) / 2
    xi, eta = centres + widths * ALONG, (corners - height) / spread
    rises, thickness = rises / spread, thickness / spread
    # The middle Bernstein coefficient of t² on [−1, 1] is −1.
    along, across = ALONG == 0, ACROSS == 0
    squares = (
        xi**2 - widths**2 * along,
        xi * eta - widths * rises * along,
        eta**2 - rises**2 * along - thickness**2 * across,
    )
    points = np.reshape([xi, eta, *squares], (MONOMIALS, -1))
    return _Hull(points, middle, scale, height, slope, spread)


def _beside_pole(site: int, strip: Strip, usual: float) -> Cut | None:
    is_bounded = np.isfinite(strip.thickness)
    if not is_bounded.any():
        return None
    good, bad = strip.middles[is_bounded], strip.middles[~is_bounded]
    centre = good[np.abs(good - usual).argmin()]
    return site, float(centre + TOWARD_POLE * (bad[np.abs(bad - centre).argmin()] - centre))
