"""Plain Monte Carlo, and its stratified form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from fastrare.backends.generator import Philox
from fastrare.counting.counters import make_counter
from fastrare.counting.plain import Count, count_failures, precise
from fastrare.importance.sampling import batch_sizes
from fastrare.methods.base import Method
from fastrare.results.estimates import KEPT_VALUES, Estimate, Failures, from_count
from fastrare.runtime.journal.replay import Following
from fastrare.runtime.run import Run

MOST_RECORDED = 10**6  # beyond this a traced g is quicker to run again than to read from a journal


def _count(run: Run, draw: Callable[[int, int], np.ndarray]) -> Estimate:
    evaluator, count = run.evaluator, Count()
    points, margins, numbers = [], [], []
    for size in batch_sizes(evaluator, bool(run.target_cov)):
        u = draw(count.samples, size)
        margin = evaluator.margin(u)
        if count.hits < max(run.keep, KEPT_VALUES / evaluator.dim):
            points.append(u[margin <= 0])
            margins.append(margin[margin <= 0])
            numbers += (count.samples + np.flatnonzero(margin <= 0)).tolist()
        count = Count(count.samples + size, count.hits + int((margin <= 0).sum()))
        if run.target_cov and precise(count, run.target_cov):
            break
    failures = Failures.equal(np.vstack(points), np.concatenate(margins))
    return from_count(count.hits, count.samples, failures, numbers)


@dataclass(frozen=True)
class MonteCarlo(Method):
    """Counts the failures among independent samples.

    It assumes nothing, and needs about 100 / p calls for a CoV of 10%. The samples are those of
    `golden` for the same seed, on the same engine where g is traced.

    Examples:
        >>> import fastrare as fr
        >>> round(fr.estimate(fr.Problem("2 - x1"), 100_000, fr.MonteCarlo(), rng=0).sigma, 1)
        2.0

    References:
        Lemaire (2009), Structural reliability. The generator is that of Salmon, Moraes, Dror and
        Shaw (2011).
    """

    name = "mc"
    nested, following = True, Following.NEAR_POINTS
    least_budget = 1
    uses_blas = False

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        generator = Philox.seeded(run.seed, evaluator.dim)
        recorded = evaluator.dispatcher.journal and evaluator.remaining <= MOST_RECORDED
        if not evaluator.state.traced or evaluator.tolerant or recorded:
            numbered = run.samples or generator
            return _count(run, lambda first, n: numbered.normals(first + np.arange(n)))
        before, samples, gpu = evaluator.calls, evaluator.remaining, run.device.take()

        def report(done: Count) -> None:
            evaluator.charge(before + done.samples - evaluator.calls)
            evaluator.report()

        counter = make_counter(evaluator.state, generator, samples, gpu)
        count = count_failures(
            counter,
            samples,
            threads=1 if gpu else run.threads,
            keep=run.keep,
            target_cov=run.target_cov,
            report=report,
        )
        if count.interrupted:
            raise KeyboardInterrupt
        return count.estimate(generator.normals)


def latin_hypercube(n: int, dim: int, random: np.random.Generator) -> np.ndarray:
    """Points of the open unit cube, one in each of the `n` slices along every input."""
    slices = random.permuted(np.tile(np.arange(n), (dim, 1)), axis=1).T
    return np.clip((slices + random.random((n, dim))) / n, 1e-300, 1 - 2**-53)


@dataclass(frozen=True)
class LatinHypercube(Method):
    """Plain sampling in which each input's range is covered evenly.

    Its variance is at most n / (n − 1) times plain Monte Carlo's, so that interval serves. For a
    rare failure it gains little.

    Examples:
        >>> import fastrare as fr
        >>> round(fr.estimate(fr.Problem("2 - x1"), 100_000, fr.LatinHypercube(), rng=0).sigma, 1)
        2.0

    References:
        McKay, Beckman and Conover (1979), A comparison of three methods for selecting values of
        input variables in the analysis of output from a computer code.
    """

    name = "lhs"
    least_budget = 1

    def _run(self, run: Run) -> Estimate:
        estimate = _count(
            run, lambda _, n: ndtri(latin_hypercube(n, run.evaluator.dim, run.random))
        )
        return estimate.noted(
            "The interval is the binomial one, which is cautious for this design."
        )
