"""An envelope for a branch in any number of directions, by quadratic bounds that are proved
through its whole graph.

The bounds hold in a core, where each site's operand is within its usual range. The half-spaces
beyond the core are drawn whole. The core is cut into leaves where a bound is loose.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from fastrare.backends import cpu
from fastrare.sieve.leaves import Leaf, root_of
from fastrare.sieve.network import Network
from fastrare.sieve.sums import REACH
from fastrare.sieve.variates import normals_within

FIRST_REACH, WIDENINGS = 6.0, (0.4, 2.0)  # of the core, in standard deviations
FAIR_BOUNDS = 4  # that are found before it may be given up
BEYOND_SHARE = 0.1  # of the core's mass, for the half-spaces beyond a widened one
NEGLIGIBLE = 1e-3  # of that of the half-spaces, for a leaf
VALUES_AT_ONCE = 2**17


@dataclass
class _Core:
    """Where no unit form of `normals` is beyond `reach`."""

    normals: np.ndarray
    reach: float
    leaves: list[Leaf]

    @property
    def beyond(self) -> float:
        return 2 * len(self.normals) * float(ndtr(-self.reach))

    @property
    def masses(self) -> np.ndarray:
        """Of the half-spaces together, and of each leaf."""
        return np.array([self.beyond, *(leaf.mass for leaf in self.leaves)])

    def outside(self, coordinates: np.ndarray) -> np.ndarray:
        return np.abs(coordinates @ self.normals.T) > self.reach

    def draw_in(self, leaf: Leaf, n: int, random: np.random.Generator) -> np.ndarray:
        points = leaf.envelope.draw(n, random)
        points = points[~self.outside(points).any(axis=1)]
        return points[leaf.holds(points)]

    def draw_beyond(self, n: int, random: np.random.Generator) -> np.ndarray:
        """A point is kept for the first form that it is beyond."""
        forms = random.integers(len(self.normals), size=n)
        along = normals_within(np.full(n, self.reach), np.full(n, np.inf), random)
        points, own = cpu.draw_normals(random, n, self.normals.shape[1]), self.normals[forms]
        points += (along * random.choice([-1, 1], n) - (points * own).sum(axis=1))[:, None] * own
        return points[self.outside(points).argmax(axis=1) == forms]


class Relaxed:
    """An `Envelope`. It holds every sample until it has had the effort for one bound."""

    def __init__(self, network: Network) -> None:
        self._network, self.bases = network, [network.basis]
        whole = _Core(np.empty((0, len(network.basis))), REACH, [Leaf.whole(network)])
        self._best = self._latest = whole
        self._spent, self.fair_effort = 0.0, FAIR_BOUNDS * Leaf.usual_cost(network)

    @property
    def mass(self) -> float:
        return float(self._best.masses.sum())

    @property
    def draw_cost(self) -> float:
        return 10.0 + len(self._network.basis) + len(self._network.curves) / 2

    def refine(self, effort: float, threads: int) -> None:
        while self._spent + Leaf.usual_cost(self._network) < effort:
            core = self._latest
            beyond, *masses = core.masses.tolist()
            if not self._spent:
                self._start(FIRST_REACH)
            elif beyond > sum(masses):
                if core.reach >= REACH:
                    return
                wanted = -ndtri(BEYOND_SHARE * sum(masses) / (2 * len(core.normals)))
                widening = float(np.clip(wanted - core.reach, *WIDENINGS))
                self._start(min(core.reach + widening, REACH))
            elif halves := core.leaves[heaviest := int(np.argmax(masses))].halves():
                core.leaves[heaviest : heaviest + 1] = [self._solved(h, beyond) for h in halves]
            else:
                return
            if self._latest.masses.sum() < self.mass:
                self._best = self._latest

    def _start(self, reach: float) -> None:
        leaf, normals = root_of(self._network, reach)
        self._latest = _Core(normals, reach, [])
        self._latest.leaves.append(self._solved(leaf, self._latest.beyond))

    def _solved(self, leaf: Leaf, beyond: float) -> Leaf:
        self._spent += leaf.solve(math.log(NEGLIGIBLE * beyond + 1e-300))
        return leaf

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        core, axes = self._best, len(self._network.basis)
        found, at_once = [np.empty((0, axes))], max(VALUES_AT_ONCE // axes, 1)
        counts = random.multinomial(n, core.masses / self.mass) if n else np.zeros(0, int)
        for part in np.flatnonzero(counts).tolist():
            draw = partial(core.draw_in, core.leaves[part - 1]) if part else core.draw_beyond
            sizes = np.diff([*range(0, counts[part], at_once), counts[part]]).tolist()
            found += [draw(size, random) for size in sizes]
        return random.permutation(np.vstack(found))
