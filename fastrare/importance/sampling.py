"""The importance-sampling stage that all proposals share."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fastrare.backends import cpu
from fastrare.importance.weights import WeightSums, diagnose
from fastrare.results.estimates import KEPT_VALUES, Estimate, Failures, from_moments, upper_bound
from fastrare.runtime.journal.batches import WeightedBatch
from fastrare.runtime.limit import Limit
from fastrare.runtime.run import Run

BATCH_VALUES = 2**20


class Proposal(Protocol):
    """A density q. A point's log weight is log φ − log q."""

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and their log weights."""

    def log_weight(self, u: np.ndarray) -> np.ndarray: ...


def log_sum_exp(values: np.ndarray, axis: int = -1) -> np.ndarray:
    top = values.max(axis, keepdims=True)
    terms = values - top
    np.maximum(terms, -100, out=terms)  # which the sum cannot show; exp is slow where it underflows
    return np.log(np.exp(terms, out=terms).sum(axis)) + top.squeeze(axis)


def density_ratio(proposal: Proposal, u: np.ndarray) -> np.ndarray:
    """q / φ."""
    return np.exp(-proposal.log_weight(u).clip(-600))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    weights = np.exp(log_weights - log_weights.max(initial=-np.inf))
    return weights / weights.sum()


def systematic(odds: np.ndarray, n: int, random: np.random.Generator) -> np.ndarray:
    """`n` rows by systematic sampling, each about as often as its odds say."""
    marks = (random.random() + np.arange(n)) / max(n, 1) * odds.sum()
    return np.searchsorted(np.cumsum(odds)[:-1], marks, side="right")


@dataclass(frozen=True)
class Widened:
    """The inputs' own density with its deviation multiplied, by each of `scales` in equal shares."""

    dim: int
    scales: Sequence[float] = (1.0, 1.6, 2.2, 3.0)

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        u = cpu.draw_normals(random, n, self.dim) * random.choice(self.scales, (n, 1))
        return u, self.log_weight(u)

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        scales, squares = np.array(self.scales)[:, None], np.einsum("ij,ij->i", u, u)
        ratios = 0.5 * squares * (1 - scales**-2) - self.dim * np.log(scales)
        return np.log(len(scales)) - log_sum_exp(ratios, 0)


@dataclass(frozen=True)
class Blend:
    """A mixture of proposals."""

    parts: Sequence[Proposal]
    shares: Sequence[float]

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        points, log_weights = [], []
        for part, count in zip(self.parts, random.multinomial(n, self.shares), strict=True):
            if count:
                u, own = part.draw(count, random)
                each = [own if other is part else other.log_weight(u) for other in self.parts]
                points.append(u)
                log_weights.append(self._mixed(each))
        return np.vstack(points), np.concatenate(log_weights)

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        return self._mixed([part.log_weight(u) for part in self.parts])

    def _mixed(self, each: list[np.ndarray]) -> np.ndarray:
        return -log_sum_exp(np.log(self.shares)[:, None] - np.array(each), 0)


def defended(proposal: Proposal, dim: int, share: float = 0.1) -> Blend:
    """With a widened part, which in a few dimensions reaches regions that `proposal` dropped."""
    return Blend([proposal, Widened(dim)], [1 - share, share])


def batch_sizes(limit: Limit, stepwise: bool, cost: int = 1) -> Iterator[int]:
    """Spends the rest of the budget at `cost` calls an item; if `stepwise`, in growing steps."""
    done = 0
    while (left := limit.remaining // cost) > 0:
        size = min(left, max(BATCH_VALUES // (limit.dim * cost), 256))
        size = min(size, max(done // 4, 500 // cost)) if stepwise else size
        yield size
        done += size


def sample_importance(run: Run, proposal: Proposal) -> Estimate:
    """Spends the rest of the budget. Unbiased, since the proposal is fixed beforehand."""
    evaluator, random, target_cov = run.evaluator, run.random, run.target_cov
    sums, before = WeightSums(), evaluator.calls
    parts = dict.fromkeys((16, 8, 4, 2), WeightSums())  # of every 16th sample, and so on
    kept: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for size in batch_sizes(evaluator, bool(target_cov)):
        u, log_weights = proposal.draw(size, random)
        evaluator.announce(WeightedBatch(u, np.exp(np.minimum(log_weights, 100)), before))
        margins = evaluator.margin(u)
        failing = margins <= 0
        if sums.hits * evaluator.dim < KEPT_VALUES:
            kept.append((u[failing], log_weights[failing], margins[failing]))
        if gpu := run.device.take():
            from fastrare.importance.gpu_reduction import reduce_weights

            log_p = np.einsum("ij,ij->i", u, u) / -2
            reduced = reduce_weights(log_p, log_p - log_weights, margins, gpu.torch_device)
            sums = sums.merged(*reduced, log_weights[failing], size)
        else:
            sums = sums.add(log_weights[failing], size)
        for k, part in parts.items():
            parts[k] = part.add(log_weights[::k][failing[::k]], len(failing[::k]))
        if target_cov and sums.cov <= target_cov and sums.effective >= 50:
            break
    if not sums.mean:
        return upper_bound(1.0, "No sample of the proposal failed")
    points, log_weights, margins = map(np.concatenate, zip(*kept, strict=True))
    failures = Failures(points, normalised(log_weights), margins)
    earlier = tuple(
        (before + part.samples, part.mean, part.cov) for part in parts.values() if part.hits > 1
    )
    return replace(from_sums(sums), failures=failures, convergence=earlier)


def from_sums(sums: WeightSums, least_cov: float = 0.0) -> Estimate:
    return diagnose(from_moments(sums.mean, max(sums.cov, least_cov), sums.freedom), sums)
