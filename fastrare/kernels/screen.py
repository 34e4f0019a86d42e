"""Decides whether float32 may screen a graph's samples, and how wide its guards must be.

Each watch of the fused graph gets a guard, many times the largest float32 error measured near its
zero. Samples inside a guard go to float64, so the count is that of float64.
"""

import numpy as np

from fastrare import _engine
from fastrare.graph.fusion import fuse
from fastrare.graph.nodes import Expr, Graph
from fastrare.kernels import cpu

SAFETY = 32  # a guard, in measured errors
AUDIT_SAFETY = 4  # what must remain of that on the run's own failing and close samples
INPUT_ERROR = 2e-6  # of the float32 normals, but for one in thousands
MOST_RECHECKED = 0.05  # beyond this share, float64 alone is about as fast
MOST_WATCHES = 4000
_TYPICAL = 1024


class Screen:
    """`program` is None where float32 is not good enough.

    If `only_safe`, `fails` merely says that a sample may fail, and all of those are rechecked.
    """

    def __init__(self, graph: Graph, fails: Expr, dim: int, only_safe: bool = False) -> None:
        self._backend, self.only_safe = cpu.backend(), only_safe
        self._fused = fused = fuse(graph, graph.id(fails))
        self._random = np.random.default_rng(0)
        self.program: _engine.Program | None = None
        if not 0 < len(fused.watches) <= MOST_WATCHES:
            return
        self._exact = _engine.Program(graph.rows, fused.originals)
        self._single = _engine.Program(fused.rows, fused.watches)
        # Measured in blocks, since the dimension may be in the thousands.
        spreads = [1.0] * (_TYPICAL // 256) + [0.5, 2.0, 2.0, 3.0, 3.0]
        blocks = [
            self._measure(self._pilot(spread, block, dim)) for block, spread in enumerate(spreads)
        ]
        self._sizes, self._errors = (np.vstack(parts) for parts in zip(*blocks, strict=True))
        self._calibrate()

    def _pilot(self, spread: float, block: int, dim: int) -> np.ndarray:
        points = self._backend.coarse_normals(0, 1, 256 * block, 256, dim) * spread
        if spread == 2:  # far out along single inputs too
            far = self._random.uniform(-7, 7, len(points))
            points[np.arange(len(points)), self._random.integers(dim, size=len(points))] = far
        return points

    def _measure(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each watch's distance from zero in float64, and its error in float32."""
        shaken = points + self._random.uniform(-INPUT_ERROR, INPUT_ERROR, points.shape)
        exact = self._backend.evaluate(self._exact, points)
        single = self._backend.evaluate(self._single, shaken, single=True)
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(np.abs(single - exact), nan=np.inf, posinf=np.inf)
        # The engine sends a NaN or an overflow to float64 by itself.
        errors[~np.isfinite(single)] = 0
        return np.nan_to_num(np.abs(exact), nan=0.0, posinf=np.inf), errors

    def _calibrate(self) -> None:
        self._guards = np.empty(len(self._fused.watches))
        rechecked = np.zeros(len(self._sizes), dtype=bool)
        for watch, (sizes, errors) in enumerate(zip(self._sizes.T, self._errors.T, strict=True)):
            nearest = np.partition(sizes[:_TYPICAL], _TYPICAL // 20)[_TYPICAL // 20]
            # What an earlier watch sends to float64 does not depend on this one.
            near = ((sizes <= nearest) | (SAFETY * errors > sizes)) & ~rechecked
            self._guards[watch] = max(SAFETY * errors[near].max(initial=0.0), 1e-37)
            rechecked |= sizes <= self._guards[watch]
        self.program = None
        if rechecked[:_TYPICAL].mean() <= MOST_RECHECKED:
            watches = zip(self._fused.watches, self._guards.tolist(), strict=True)
            rows = self._fused.rows + [("watch", id, guard) for id, guard in watches]
            if self.only_safe:
                end = len(rows)
                rows += [("const", 0.0), ("max", self._fused.output, end), ("watch", end + 1, 0.0)]
            self.program = _engine.Program(rows, [self._fused.output])

    def audit(self, points: np.ndarray) -> bool:
        """Whether the guards hold at these points. If not, they are widened."""
        sizes, errors = self._measure(points)
        inside = sizes <= self._guards
        earlier = np.cumsum(inside, axis=1) - inside > 0
        if not ((AUDIT_SAFETY * errors > np.maximum(sizes, self._guards)) & ~earlier).any():
            return True
        self._sizes = np.vstack([self._sizes, sizes])
        self._errors = np.vstack([self._errors, errors])
        self._calibrate()
        return False
