"""A network over one box of its operands: their ranges, a quadratic bound, and where to cut it."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import softmax

from fastrare.sieve.affine import Cut, Enclosed
from fastrare.sieve.curves import CELLS
from fastrare.sieve.gaussian import Gaussian
from fastrare.sieve.moments import Solution, lightest
from fastrare.sieve.network import Network
from fastrare.sieve.sums import REACH

USUAL_STEPS = 20  # of the interior-point method
SITE_STEPS = 150_000  # to enclose one curve
LEAST_VARIANCE = 1e-4  # of a scaled operand: about that within one cell


@dataclass
class Leaf:
    """The samples of a core whose operands lie within some cuts."""

    network: Network
    ranges: np.ndarray  # (sites, 2), which hold the operands wherever the conditions may
    envelope: Gaussian
    cuts: tuple[tuple[int, float, bool], ...] = ()  # a site, a level, and whether it is above
    _next_cut: Cut | None = field(default=None, init=False)

    @classmethod
    def whole(cls, network: Network) -> "Leaf":
        axes = len(network.basis)
        return cls(network, network.ranges, Gaussian.of(0.0, np.zeros(axes), np.eye(axes)))

    @staticmethod
    def usual_cost(network: Network) -> float:
        return _cost(network, USUAL_STEPS)

    @property
    def mass(self) -> float:
        return math.exp(self.envelope.log_mass)

    def holds(self, coordinates: np.ndarray) -> np.ndarray:
        """A NaN counts as below, so that the two sides of a cut hold every point once."""
        inside = np.ones(len(coordinates), bool)
        if self.cuts and len(coordinates):
            operands = self.network.operands(coordinates)
            for site, level, is_above in self.cuts:
                inside &= (operands[:, site] > level) == is_above
        return inside

    def solve(self, log_enough: float) -> float:
        """Lowers its mass, and returns the steps that this took."""
        enclosed = Enclosed(self.network, self.ranges, REACH)
        if enclosed.is_empty:
            self.envelope = replace(self.envelope, log_mass=-math.inf)
            return _cost(self.network, 0)
        self.ranges, found = enclosed.ranges, lightest(enclosed.sites, log_enough)
        if found.envelope.log_mass < self.envelope.log_mass:
            self.envelope = found.envelope
        self._next_cut = enclosed.pole or _loosest(enclosed, found)
        return _cost(self.network, found.steps)

    def halves(self) -> list["Leaf"]:
        """Empty if no cut is known. Each starts with this leaf's envelope."""
        if self._next_cut is None:
            return []
        (site, level), found = self._next_cut, []
        for is_above in False, True:
            ranges = self.ranges.copy()
            ranges[site, 0 if is_above else 1] = level
            found.append(
                Leaf(self.network, ranges, self.envelope, (*self.cuts, (site, level, is_above)))
            )
        return found


def root_of(network: Network, reach: float) -> tuple[Leaf, np.ndarray]:
    """A core's first leaf, and the unit forms that are within `reach` in that core."""
    leaf = Leaf.whole(network)
    enclosed = Enclosed(network, leaf.ranges, reach)
    forms = enclosed.operands[:, len(network.curves) : -1]
    lengths = np.linalg.norm(forms, axis=1)
    normals = forms[lengths > 0] / lengths[lengths > 0, None]
    is_repeated = np.tril(np.abs(normals @ normals.T) > 1 - 1e-15, -1).any(axis=1)
    return replace(leaf, ranges=enclosed.ranges), normals[~is_repeated]


def _cost(network: Network, steps: int) -> float:
    """In steps of interval arithmetic: a fixed part, the points, the Hessian and its factor."""
    count = len(network.curves)
    return SITE_STEPS * count + steps * (50_000 + 12_000 * count + 120 * count**2 + 0.4 * count**3)


def _loosest(enclosed: Enclosed, found: Solution) -> Cut | None:
    """The bound is tight for some distribution over each site's points. Where its mean residual
    differs from that under a normal operand, the bound is loose by that times its multiplier."""
    losses, (xi, eta) = {}, enclosed.sites.points.transpose(1, 0, 2)[:2]
    for site in enclosed.strips:
        tight = found.weights[site] / found.weights[site].sum()
        mean, (_, by_eta, _, by_both, by_square) = tight @ xi[site], found.multipliers[site]
        normal = softmax(-((xi[site] - mean) ** 2) / (2 * (found.variances[site] + LEAST_VARIANCE)))
        multiplier = by_eta + by_both * mean + 2 * by_square * (tight @ eta[site])
        losses[site] = abs(multiplier * ((tight - normal) @ eta[site]))
    for site in sorted(losses, key=lambda site: -losses[site]):
        if (cell := _farthest_from_chord(xi[site], eta[site], found.weights[site])) is not None:
            return site, float(enclosed.strips[site].middles[cell])
    return None


def _farthest_from_chord(xi: np.ndarray, eta: np.ndarray, weights: np.ndarray) -> int | None:
    """The chord joins the two points that have the same first three moments as these weights."""
    mean = np.average(xi, weights=weights)
    second, third = (np.average((xi - mean) ** power, weights=weights) for power in (2, 3))
    shift = third / (2 * second + 1e-300)
    ends = mean + shift + math.sqrt(second + shift**2) * np.array([-1, 1])
    xi, eta = (each.reshape(CELLS, -1).mean(axis=1) for each in (xi, eta))
    distances = np.abs(eta - np.interp(xi, ends, np.interp(ends, xi, eta)))
    distances[(xi <= ends[0]) | (xi >= ends[1])] = 0
    return int(distances.argmax()) if distances.any() else None
