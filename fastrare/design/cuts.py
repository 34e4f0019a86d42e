"""How far a design is from a target, as a smooth function of the design, from the posterior alone.

A cut is a cloud of points on the surface beyond which the target's probability lies: many design
points at once, as in sequential optimisation and reliability assessment (Du and Chen, 2004). If
the design changes each one's margin, the tail beyond it changes exponentially. A soft minimum of
the margins then gives the new probability, also where one mode takes over from another.
"""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.base.intervals import sigma_of
from fastrare.design.joint_posterior import JointPosterior
from fastrare.design.space import Setting
from fastrare.importance.sampling import log_sum_exp, systematic
from fastrare.runtime.margin import spread

POINTS, WIDTH = 64, 0.2  # of a cloud; and its thickness, in the logarithm of the probability
AIM, REACHED = 2.5, (0.7, 30.0)  # times the target: what a sample should hold, and may
MOST_SHIFTS, LONGEST_SHIFT = 10, 4.0  # of the limit; the second in sigma
TYPICAL_POINTS = 200


@dataclass(frozen=True, eq=False)
class Cut:
    """For one target, near one design."""

    points: np.ndarray
    steepness: float  # of the probability's logarithm, by the margin
    sigmas: float  # that a unit of margin is worth
    offset: float = 0.0

    def margin(self, margins: np.ndarray) -> np.ndarray:
        """That which has the target's probability, from the points' along the last axis."""
        return (
            self.offset
            - (log_sum_exp(-self.steepness * margins) - math.log(POINTS)) / self.steepness
        )


def cut_at(
    shared: JointPosterior, setting: Setting, target: float, guess: float | None
) -> Cut | None:
    """The limit is moved until a sample of its failures holds the target. None if it finds none.

    `guess` is the margin at which it may.
    """
    posterior, random = shared.at(setting, is_whole=True), shared.study.random
    count, aim = len(shared.study.state.event.limits), min(AIM * target, (1 + target) / 2)
    typical = posterior.margin(random.standard_normal((TYPICAL_POINTS, posterior.dim)))
    low, high = -math.inf, float(typical.max() + spread(typical))
    shift = float(np.median(typical) - sigma_of(aim) * spread(typical)) if guess is None else guess
    found = None
    for _ in range(MOST_SHIFTS):
        sample = shared.near_failure(setting._replace(limits=posterior.limits_moved(shift)[:count]))
        tail = sample and _Tail(sample[0], sample[1], posterior.margin(sample[0]))
        if not (tail and (mass := tail.mass_below(shift))):
            low, shift = shift, (shift + high) / 2
            continue
        found = tail
        if REACHED[0] < mass / target < REACHED[1]:
            break
        low, high = (shift, high) if mass < aim else (low, shift)
        step = np.clip(sigma_of(min(mass, 0.99)) - sigma_of(aim), -LONGEST_SHIFT, LONGEST_SHIFT)
        shift += step / tail.sigmas(min(mass, 0.5) / 2)
        shift = shift if low < shift < high or math.isinf(low) else (low + high) / 2
    return found.cut(target, random) if found else None


class _Tail:
    """Weighted points, in the order of their margins."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, margins: np.ndarray) -> None:
        order = np.argsort(margins)
        self._points, self._weights, self._margins = (
            points[order],
            weights[order] + 1e-300,
            margins[order],
        )
        self._logs = np.log(np.cumsum(self._weights) - self._weights / 2)

    def mass_below(self, margin: float) -> float:
        return float(self._weights @ (self._margins <= margin))

    def _quantile(self, probability: float) -> float:
        return float(np.interp(math.log(probability), self._logs, self._margins))

    def _steepness(self, probability: float) -> float:
        return math.log(6) / max(
            self._quantile(1.5 * probability) - self._quantile(probability / 4), 1e-3
        )

    def sigmas(self, probability: float) -> float:
        rise = sigma_of(probability / 4) - sigma_of(min(1.5 * probability, 0.99))
        return self._steepness(probability) * rise / math.log(6)

    def cut(self, target: float, random: np.random.Generator) -> Cut:
        distances = np.abs(self._logs - math.log(target))
        odds = self._weights * np.exp(
            -(((distances - distances.min()) / WIDTH) ** 2) / 2
            - (self._logs - self._logs[distances.argmin()]).clip(-30, 30)
        )
        rows = systematic(odds, POINTS, random)
        cut = Cut(self._points[rows], self._steepness(target), self.sigmas(target))
        return Cut(
            cut.points,
            cut.steepness,
            cut.sigmas,
            self._quantile(target) - float(cut.margin(self._margins[rows])),
        )
