"""Points far out in every direction, with a known density: the one check for a missed region.

A method that follows g, or a model of it, step by step cannot see a region that its early steps do
not lead to. Calls at these points can, and their weights say whether what they show matters.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastrare.backends import cpu
from fastrare.importance.sampling import Widened, log_sum_exp
from fastrare.results.estimates import Estimate

MATTERS = 0.25  # of the top of the interval
WIDTHS = 0.48, 0.62, 0.76  # of widened inputs, as shares of the depth
SPIKED_SHARE = 0.3
INPUTS_A_SPIKE = 8
LEAST_DEPTH = 3.0  # in standard deviations, as are the next two
SLACK = 0.6  # how far past the depth a spike lies, and how far short of a failure its region begins
WALL = 2.5  # and how far any input goes, since simulators break where nothing would ever get
FOLLOWED_SHARE = 0.3  # of the calls: the most that follow up scattered failures


@dataclass(frozen=True)
class Scattered:
    """A `Proposal` that explores the tails in all directions.

    For regions at about the distance `depth`. In some points all inputs are widened. In the
    others a few have spikes, as a hidden way to fail most often hangs on one input.
    """

    dim: int
    depth: float

    @cached_property
    def _widened(self) -> Widened:
        return Widened(self.dim, [max(self.depth * width, 1.0) for width in WIDTHS])

    @property
    def _spike_chance(self) -> float:
        return min(max(1 / self.dim, 1 / INPUTS_A_SPIKE), 0.5)

    def points(self, n: int, random: np.random.Generator) -> np.ndarray:
        u, is_spiked = cpu.draw_normals(random, n, self.dim), random.random(n) < SPIKED_SHARE
        widths = np.take(self._widened.scales, random.integers(len(WIDTHS), size=n))
        u *= np.where(is_spiked, 1, widths)[:, None]
        marks = random.uniform(-1, 1, (np.count_nonzero(is_spiked), self.dim))
        u[is_spiked] += np.copysign(self.depth + SLACK, marks) * (
            np.abs(marks) < self._spike_chance
        )
        wall = max(self.depth + WALL, 6.0)
        return u.clip(
            -wall, wall, out=u
        )  # the weight of such a point is too small for that to matter

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return (u := self.points(n, random)), self.log_weight(u)

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        height, chance = self.depth + SLACK, self._spike_chance
        spike = np.log(np.cosh(np.minimum(height * np.abs(u), 600))) - height**2 / 2
        spiked = np.logaddexp(math.log1p(-chance), math.log(chance) + spike).sum(axis=1)
        parts = (
            spiked + math.log(SPIKED_SHARE),
            math.log1p(-SPIKED_SHARE) - self._widened.log_weight(u),
        )
        return -log_sum_exp(np.array(parts), 0)

    def is_far(self, u: np.ndarray) -> np.ndarray:
        return np.einsum("ij,ij->i", u, u) > max(self.depth - 1, 0) ** 2


def is_beyond(points: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """Whether each point lies about as far out as one of these failures, in its direction."""
    lengths = np.linalg.norm(failures, axis=1)
    return (points @ failures.T > lengths * np.maximum(lengths - SLACK, LEAST_DEPTH - 1)).any(
        axis=1
    )


def with_missed(found: Estimate, weights: np.ndarray) -> Estimate:
    """Allows for scattered failures that the estimate leaves out, each with the probability that
    it stands for. The top of the interval gains their sum, and a large sum is warned of."""
    missed = float(weights.sum())
    if not (found.interval and missed):
        return found
    low, high = found.interval
    found = replace(found, interval=(low, min(high + 2 * missed, 1.0)))
    # One lucky point proves nothing.
    if missed - weights.max() < MATTERS * high and missed < 2 * high:
        return found
    if any(each.code == "missed-region" for each in found.warnings):
        return found
    return found.warned(
        "missed-region",
        f"Widely scattered calls failed in a region that the estimate leaves out, and that may hold "
        f"{missed:.1g}. Raise the budget, or return each way to fail as an output of its own.",
    )
