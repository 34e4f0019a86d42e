"""A probability as two unbiased parts, for a g whose calls cost only time.

Importance sampling takes each failure up to a cap on its weight. What is above the cap lies where
the proposal is thin, and subset simulation takes that. So a poor proposal costs time.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from fastrare.importance.gaussians import GaussianMixture
from fastrare.importance.sampling import Blend
from fastrare.importance.shifted import ShiftedMixture
from fastrare.mcmc.descent import Descent, descend
from fastrare.results.estimates import KEPT_VALUES, Estimate, Failures, from_moments
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.run import Run

CAP = 300  # times the probability
LEVEL, P0, KEPT = 5000, 0.1, 500  # of one descent
DESCENT_CALLS = 200_000  # at most
SET_SIZE = 4096
FIRST_SETS, FIRST_DESCENTS = 16, 8
DRAW_COST = 4.0  # of a draw with its weight, in calls of a chain
BLIND = 2.0  # standard errors, by which the draws may find more excess than the chains
MARGIN = 1.15  # on the effort that a target seems to need

Found = TypeVar("Found")
Task = Callable[[Evaluator, np.random.Generator], Found]


def in_threads(run: Run, task: Task[Found], count: int, calls: int) -> list[Found]:
    """Each has an evaluator for so many calls and random numbers of its own, so that the threads
    decide nothing. Fewer are made if the budget is short."""
    whole = run.evaluator
    evaluators = [whole.apart(calls) for _ in range(min(count, whole.remaining // calls))]
    found, pool = [], ThreadPoolExecutor(run.threads)
    try:
        results = pool.map(task, evaluators, run.random.spawn(len(evaluators)))
        for evaluator, result in zip(evaluators, results, strict=True):
            whole.absorb(evaluator)
            found.append(result)
    finally:
        pool.shutdown(cancel_futures=True)
    return found


def one_descent(evaluator: Evaluator, random: np.random.Generator) -> Descent:
    return descend(evaluator, random, lambda *_: LEVEL, p0=P0, spare=2 * LEVEL, keep=KEPT)


@dataclass(frozen=True)
class Parts(Blend):
    """A blend that can draw without weights, which only the failing points need."""

    parts: Sequence[ShiftedMixture | GaussianMixture]

    def points(self, n: int, random: np.random.Generator) -> np.ndarray:
        counts = random.multinomial(n, self.shares)
        return np.vstack(
            [part.points(k, random) for part, k in zip(self.parts, counts, strict=True) if k]
        )


class _Share(NamedTuple):
    """One estimate of a part of the probability, in units of the rough one, and its failures."""

    value: float
    failures: Failures | None

    @classmethod
    def of(cls, terms: Failures, random: np.random.Generator) -> "_Share":
        if not (total := float(terms.weights.sum())):
            return cls(0.0, None)
        return cls(total, terms._replace(weights=terms.weights / total).thinned(KEPT, random))


@dataclass
class _Part:
    """Independent estimates of one part, and the failures behind the first of them."""

    values: list[float] = field(default_factory=list)
    kept: list[tuple[float, Failures]] = field(default_factory=list)
    calls: int = 0

    def add(self, shares: Iterable[_Share], calls: int) -> None:
        self.calls += calls
        for value, failures in shares:
            self.values.append(value)
            if failures and len(self.kept) * KEPT * failures.points.shape[1] < KEPT_VALUES:
                self.kept.append((value, failures))

    @property
    def mean(self) -> float:
        return float(np.mean(self.values)) if self.values else 0.0

    @property
    def variance(self) -> float:
        """Of the mean. Few values may all miss a rare large one, so one more is allowed for."""
        if len(self.values) < 2:
            return self.mean**2
        largest = max(self.values) - self.mean
        return float(np.var(self.values, ddof=1) + largest**2 / len(self.values)) / len(self.values)

    def weighted(self) -> list[Failures]:
        """With weights that add up to the mean."""
        scale = self.mean / (sum(value for value, _ in self.kept) or 1)
        return [each._replace(weights=each.weights * value * scale) for value, each in self.kept]


class Bridge:
    """The sums for one proposal. `rough` is the probability, within a small factor."""

    def __init__(self, run: Run, proposal: Parts, rough: float) -> None:
        self._run, self._proposal, self._rough = run, proposal, rough
        self._capped, self._whole, self._excess = _Part(), _Part(), _Part()

    def _set(self, evaluator: Evaluator, random: np.random.Generator) -> list[_Share]:
        """With the cap, and without."""
        margins = evaluator.margin(u := self._proposal.points(SET_SIZE, random))
        u, margins = u[margins <= 0], margins[margins <= 0]
        weights = np.exp(np.minimum(self._proposal.log_weight(u), 100)) / self._rough
        return [
            _Share.of(Failures(u, each / SET_SIZE, margins), random)
            for each in (np.minimum(weights, CAP), weights)
        ]

    def _descent(self, evaluator: Evaluator, random: np.random.Generator) -> _Share:
        found = one_descent(evaluator, random)
        if not found.failures:
            return _Share(0.0, None)
        points, weights, margins, _ = found.failures
        over = self._proposal.log_weight(points) - math.log(CAP * self._rough)
        weights = weights * -np.expm1(-np.maximum(over, 0)) * found.probability / self._rough
        return _Share.of(Failures(points, weights, margins), random)

    def spend(self, descents: int, sets: int) -> None:
        run, before = self._run, self._run.evaluator.calls
        with run.evaluator.limited(run.evaluator.remaining - min(sets, FIRST_SETS) * SET_SIZE):
            shares = in_threads(run, self._descent, descents, DESCENT_CALLS)
        self._excess.add(shares, run.evaluator.calls - before)
        pairs = in_threads(run, self._set, sets, SET_SIZE)
        for k, part in enumerate((self._capped, self._whole)):
            part.add((pair[k] for pair in pairs), len(pairs) * SET_SIZE)

    @property
    def _parts(self) -> tuple[_Part, _Part]:
        """By subset simulation, and by the proposal. The former is blind to a region that its levels
        do not lead to. Where the latter shows such a one, it serves alone."""
        more = np.subtract(self._whole.values, self._capped.values)
        error = math.sqrt(more.var() / len(more) + self._excess.variance) if len(more) else math.inf
        if more.sum() / max(len(more), 1) > self._excess.mean + BLIND * error:
            return _Part(), self._whole
        return self._excess, self._capped

    def _growths(self, target_cov: float) -> np.ndarray:
        """Of each part, to reach the target at the least cost, as Neyman shares it."""
        chains, draws = self._parts
        allowed = (target_cov * (chains.mean + draws.mean)) ** 2 / MARGIN + 1e-300
        variances = np.array([chains.variance, draws.variance])
        costs = np.array([chains.calls, DRAW_COST * draws.calls]) + 1
        return np.asarray(np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / allowed)

    def cost_to(self, target_cov: float) -> float:
        """In calls of a chain."""
        chains, draws = self._parts
        return float(self._growths(target_cov) @ [chains.calls, DRAW_COST * draws.calls])

    def run_to(self, target_cov: float) -> Estimate | None:
        """Or to the end of the budget. Each round at most doubles a part."""
        evaluator = self._run.evaluator
        self.spend(FIRST_DESCENTS - len(self._excess.values), FIRST_SETS - len(self._capped.values))
        while (found := self.estimate()) and (found.cov or 0) > target_cov:
            before, growths = evaluator.calls, self._growths(target_cov)
            more = np.maximum(growths * min(2 / growths.max(), 1) - 1, 0)
            more *= min(evaluator.remaining / (more @ [part.calls for part in self._parts] + 1), 1)
            counts = np.ceil(more * [len(part.values) for part in self._parts])
            self.spend(*counts.astype(int).tolist())
            if evaluator.calls == before:
                break
        return found

    def estimate(self) -> Estimate | None:
        parts = self._parts
        if not (total := sum(part.mean for part in parts)):
            return None
        variances = np.array([part.variance for part in parts]) / total**2 + 1e-100
        counts = [max(len(part.values) - 1, 1) for part in parts]
        freedom = float(variances.sum() ** 2 / (variances**2 / counts).sum())
        samples = [each[:3] for part in parts for each in part.weighted()]
        points, weights, margins = map(np.concatenate, zip(*samples, strict=True))
        failures = Failures(points, weights / weights.sum(), margins)
        cov = math.sqrt(variances.sum())
        return from_moments(total * self._rough, cov, freedom, failures=failures)
