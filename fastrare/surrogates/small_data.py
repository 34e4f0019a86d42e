"""Keeps a surrogate up to date with a few dozen calls."""

import numpy as np

from fastrare.backends import cpu
from fastrare.runtime.margin import Margin
from fastrare.surrogates.network_surrogate import NetworkSurrogate
from fastrare.surrogates.operator import FourierOperator
from fastrare.surrogates.surrogate import Surrogate

PROBES = 1200
FRESH_SCALES = 3, 8  # the fits before which logarithmic scales are chosen again, from more calls


class SmallDataFit:
    """DNF's surrogate, refitted after each batch.

    An `operator` is slow to evaluate, so the network then learns from it, and stands in for it.
    """

    def __init__(
        self,
        rule: Margin,
        points: np.ndarray,
        outputs: np.ndarray,
        operator: FourierOperator | None,
    ) -> None:
        self._rule, self._operator, self._fits = rule, operator, 0
        self._surrogate = self._unfitted(points, outputs)

    def _learnt(self, outputs: np.ndarray) -> np.ndarray:
        """With an operator the network learns only the margin, however many outputs there are."""
        return self._rule(outputs)[:, None] if self._operator else outputs

    def _unfitted(self, points: np.ndarray, outputs: np.ndarray) -> Surrogate:
        rule = Margin.plain() if self._operator else self._rule
        return NetworkSurrogate(rule, points, self._learnt(outputs))

    def update(
        self, points: np.ndarray, outputs: np.ndarray, random: np.random.Generator, last: bool
    ) -> Surrogate:
        effort = 3 if last or not self._fits else 1
        if self._fits in FRESH_SCALES and (fresh := self._unfitted(points, outputs)).warps:
            self._surrogate, effort = fresh, 3
        self._fits += 1
        if self._operator:
            self._operator.fit(points, outputs, 100 * effort)
            near = points[random.integers(len(points), size=PROBES)]
            points = near * random.uniform(0.5, 1.1, (PROBES, 1)) + 0.7 * cpu.draw_normals(
                random, *near.shape
            )
            outputs = self._learnt(self._operator(points))
        self._surrogate.fit(points, outputs, 300 * effort, random)
        return self._surrogate

    def surprise(self, points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """How far the surrogate's limit state is from where these fresh calls put it."""
        margins, gradients = self._surrogate.margin_and_gradient(points)
        unit = self._surrogate.unit
        slopes = np.linalg.norm(gradients / unit, axis=1) + 1e-9
        true = self._surrogate.margin_of(self._learnt(outputs))
        return np.fmin(np.abs(margins - true) / unit / slopes, 10.0)
