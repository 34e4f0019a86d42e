"""The mean of importance weights, and how far it can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fastrare.results.estimates import Estimate

LEAST_EFFECTIVE = 30
HEAVIEST_TAIL = 0.7
TAIL = 3000  # the most weights that the tail index looks at
UNSEEN = 3.7  # how many samples may be due, at 97.5%, beyond the largest weight that was drawn
MOST_INDEX = 0.9  # that the unseen ones are reckoned with; at 1 their mean is infinite


@dataclass(frozen=True)
class WeightSums:
    """Running sums of the importance weights of the failures among `samples`, each over the largest."""

    samples: int = 0
    log_largest: float = -math.inf
    powers: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)  # Σ w, Σ w², Σ w³, Σ w⁴
    top: tuple[float, ...] = ()  # the largest log weights, ascending
    hits: int = 0

    def add(self, log_weights: np.ndarray, samples: int) -> "WeightSums":
        log_weights = log_weights[log_weights > -math.inf]
        largest = float(log_weights.max(initial=-math.inf))
        w = np.exp(log_weights - largest)
        squares = w * w
        powers = tuple(map(float, (w.sum(), squares.sum(), squares @ w, squares @ squares)))
        return self.merged(largest, powers, len(w), log_weights, samples)

    def merged(
        self,
        largest: float,
        powers: tuple[float, ...],
        hits: int,
        log_weights: np.ndarray,
        samples: int,
    ) -> "WeightSums":
        """With a batch whose sums are known. Its `log_weights` serve the tail index only."""
        if not hits:
            return replace(self, samples=self.samples + samples)
        both = max(largest, self.log_largest)
        old, new = math.exp(self.log_largest - both), math.exp(largest - both)
        pairs = enumerate(zip(self.powers, powers, strict=True), 1)
        powers = tuple(a * old**k + b * new**k for k, (a, b) in pairs)
        top = tuple(np.sort(np.append(self.top, log_weights))[-TAIL:].tolist())
        return WeightSums(self.samples + samples, both, powers, top, self.hits + hits)

    @property
    def mean(self) -> float:
        return math.exp(min(self.log_largest, 700)) * self.powers[0] / max(self.samples, 1)

    @property
    def effective(self) -> float:
        return self.powers[0] ** 2 / self.powers[1] if self.hits else 0.0

    @property
    def cov(self) -> float:
        if self.samples < 2 or not self.hits:
            return math.inf
        return math.sqrt(max(self.samples / self.effective - 1, 0) / (self.samples - 1))

    @property
    def freedom(self) -> float:
        """Satterthwaite's, for the variance: few where a few weights make up most of it."""
        n = self.samples
        m1, m2, m3, m4 = (power / n for power in self.powers)
        second, fourth = m2 - m1**2, m4 - 4 * m3 * m1 + 6 * m2 * m1**2 - 3 * m1**4
        return min(2 * n * second**2 / (fourth - second**2), n) if fourth > second**2 else n

    @property
    def _tail_count(self) -> int:
        return int(min(self.hits / 5, 3 * math.sqrt(self.hits), len(self.top) - 1))

    @property
    def tail_index(self) -> float:
        """The shape of a generalised Pareto fit to the largest weights (Zhang and Stephens, 2009).

        Above 0.5 their variance is infinite, and above 0.7 no practical sample settles the mean.
        """
        count = self._tail_count
        top = np.exp(np.array(self.top[-count - 1 :]) - self.log_largest)
        excess = top[1:] - top[:1]
        if count < 8 or excess[count // 4] <= 1e-100 + 1e-12 * top[0]:  # equal but for rounding
            return 0.0
        grid = 1 / excess[-1] + (1 - np.sqrt(40 / (np.arange(40) + 0.5))) / (3 * excess[count // 4])
        grid = grid[grid != 0]  # as one point is, where the largest weights tie
        shapes = np.log1p(-grid[:, None] * excess).mean(axis=1)
        likelihood = count * (np.log(-grid / shapes) - shapes - 1)
        posterior = np.exp(likelihood - likelihood.max())
        return float(np.log1p(-(grid @ posterior / posterior.sum()) * excess).mean())

    @property
    def unseen(self) -> float:
        """What weights beyond the largest may add to the mean, which the variance does not show.

        In a Pareto tail of index k they exceed it by k / (1 − k) times itself, on average. k is
        taken one standard error above its fit.
        """
        if not (fitted := self.tail_index):
            return 0.0
        error = (1 + fitted) / math.sqrt(self._tail_count)
        index = min(max(fitted + error, 0.0), MOST_INDEX)
        return UNSEEN * index / (1 - index) * self.mean / self.powers[0]


def diagnose(estimate: Estimate, sums: WeightSums, most: float = math.inf) -> Estimate:
    """`most` caps the effective size, where terms can cancel."""
    tail, effective = sums.tail_index, min(sums.effective, most)
    estimate = estimate.noted(effective_samples=effective, tail_index=tail)
    if estimate.interval:
        low, high = estimate.interval
        estimate = replace(estimate, interval=(low, min(high + sums.unseen, 1.0)))
    if effective < min(LEAST_EFFECTIVE, 0.7 * sums.samples):
        return estimate.warned(
            "few-effective-samples",
            f"Only about {effective:.0f} samples carry the estimate, so it may be far too low "
            "and the interval cannot be trusted. Raise the budget, or try another method.",
        )
    if tail > HEAVIEST_TAIL and sums.powers[0] < 30:
        return estimate.warned(
            "heavy-tail",
            "A few samples have very large weights, so the proposal covers part of the failure "
            "region poorly. The estimate may be too low, and the interval too narrow.",
        )
    return estimate
