"""Simple regression, a baseline of the NOFIS papers."""

from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.base import intervals
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, approximation
from fastrare.runtime.run import Run
from fastrare.surrogates.network_surrogate import NetworkSurrogate

MOST_VALUES = 2**24


@dataclass(frozen=True)
class SIR(Method):
    """Fits a network to plain samples of g, and reports the network's own failure probability.

    Hardly any sample lies near a rare failure, so this extrapolates. It is an approximation, and is
    here for comparisons.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 2000, fr.SIR(), rng=0)
        >>> round(result.sigma)
        4

    References:
        It is a baseline of Gao, Zhang, Daniel and Boning (2024), NOFIS: normalizing flow for rare
        circuit failure analysis.
    """

    name = "sir"

    def _run(self, run: Run) -> Estimate:
        evaluator, random = run.evaluator, run.random
        n = min(evaluator.remaining, MOST_VALUES // evaluator.dim)
        points = cpu.draw_normals(random, n, evaluator.dim)
        outputs = evaluator.outputs(points)
        surrogate = NetworkSurrogate(evaluator.rule, points, outputs)
        surrogate.fit(points, outputs, min(1000 + n // 10, 6000), random)
        estimate = approximation(surrogate.probability(random), "a network fitted to g")
        hits = int(np.count_nonzero(evaluator.margin_of(outputs) <= 0))
        low, high = intervals.binomial(hits, n)
        if hits < 30:
            message = f"Only {hits} of the calls failed, so the network mostly extrapolates."
            return estimate.warned("extrapolation", message)
        if not 0.9 * low <= estimate.probability <= 1.1 * high:
            return estimate.warned("poor-fit", f"{hits / n:.3g} of the calls themselves failed.")
        return estimate
