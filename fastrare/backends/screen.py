"""Decides whether float32 may screen a graph's samples, and how wide its guards must be.

Each watch of the fused graph gets a guard, many times the largest float32 error measured near its
zero and on the limit itself. Samples inside a guard go to float64, so the count is that of float64.
"""

from typing import NamedTuple

import numpy as np

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.graph.bounds import REACH
from fastrare.graph.fits import find_fits
from fastrare.graph.fusion import fuse
from fastrare.graph.nodes import Expr, Graph, count_uses
from fastrare.graph.underflow import TINY, least_guards


class Precision(NamedTuple):
    """The error of a screen's normals, and the guards that follow from it."""

    input_error: float  # of its normals, but for one in thousands
    safety: float  # a guard, in measured errors
    most_rechecked: float  # beyond this share of samples, the next precision is about as fast
    branch_error: float  # relative: the most that a branch may be off at typical points


FINE = Precision(2e-6, 32, 0.05, 1e-3)
# From 16 bits a normal. No normal is off by four times this error, and it is known, not chance.
COARSE = Precision(2e-3, 16, 0.03, 2e-2)
AUDIT_SAFETY = 4  # what must remain of a guard on the run's own failing and close samples
CLEARANCE = 0.25  # of the nearest that a typical sample comes to a watch
MOST_WATCHES = 4000
CROSSINGS, HALVINGS = 32, 30  # points found on the limit, and the steps that it takes
_TYPICAL, _FEW = 1024, 32


class Screen:
    """A float32 program that decides most samples, and marks the others for float64.

    `program` is None where float32 is not good enough.

    If `only_safe`, `fails` merely says that a sample may fail, and all of those are rechecked.
    A `rough` one has 16 bits a normal, and polynomials for transforms. If it `packs`, as a CPU
    can, its dense products are of 16-bit numbers too.
    """

    def __init__(
        self,
        graph: Graph,
        fails: Expr,
        dim: int,
        only_safe: bool = False,
        rough: bool = False,
        packs: bool = True,
    ) -> None:
        self._backend, self.only_safe, self.rough = cpu.backend(), only_safe, rough
        self._precision = COARSE if rough else FINE
        self._random = np.random.default_rng(0)
        self.program: _engine.Program | None = None
        self._typical = self._pilot(1.0, 0, dim)
        output = graph.id(fails)
        fits = find_fits(graph, output, dim) if rough else None
        self._fused = fused = fuse(
            graph, output, self._typical_sizes(graph, output), fits, rough and packs
        )
        if not 0 < len(fused.watches) <= MOST_WATCHES:
            return
        floors = least_guards(fused.rows, fused.watches)
        if floors is None or not self._branches_hold(graph):
            return
        self._floors = floors
        self._verdict = _engine.Program(graph.rows, [output])
        self._exact = _engine.Program(graph.rows, fused.originals)
        self._single = _engine.Program(fused.rows, fused.watches)
        # Measured in blocks, since the dimension may be in the thousands.
        spreads = [1.0] * (_TYPICAL // 256) + [0.5, 2.0, 2.0, 3.0, 3.0]
        blocks, unusual = [], []
        for block, spread in enumerate(spreads):
            points = self._pilot(spread, block, dim)
            seen = self._pilot(spread, block, dim, True) if rough and spread == 1 else points
            blocks.append(self._measure(points, seen))
            unusual.append(self._unusual(points)[:CROSSINGS])
        crossings = self._on_the_limit(np.vstack(unusual))
        self._limit_seen = bool(len(crossings))
        blocks.append(self._measure(crossings, crossings))
        self._sizes, self._errors = (np.vstack(parts) for parts in zip(*blocks, strict=True))
        self._calibrate()

    def _pilot(self, spread: float, block: int, dim: int, rough: bool = False) -> np.ndarray:
        points = self._backend.coarse_normals(0, 1, 256 * block, 256, dim, rough) * spread
        if spread == 2:  # far out along single inputs too
            far = self._random.uniform(-7, 7, len(points))
            points[np.arange(len(points)), self._random.integers(dim, size=len(points))] = far
        return (
            np.clip(points, -REACH, REACH) if self.rough else points
        )  # so that they can be packed

    def _typical_sizes(self, graph: Graph, output: int) -> dict[int, float]:
        ids = [id for id, uses in enumerate(count_uses(graph, [output])) if uses]
        values = self._backend.evaluate(_engine.Program(graph.rows, ids), self._typical[:8])
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0).max(axis=0)
        return dict(zip(ids, sizes.tolist(), strict=True))

    def _branches_hold(self, graph: Graph) -> bool:
        """The error of a branch that is rarely taken would not show in the result's."""
        branches, points = self._fused.branches, self._typical[:_FEW]
        if not branches:
            return True
        exact = self._backend.evaluate(_engine.Program(graph.rows, [*branches.values()]), points)
        program = _engine.Program(self._fused.rows, [*branches])
        single = self._backend.evaluate(program, points, single=True)
        with np.errstate(invalid="ignore"):
            off = np.abs(single - exact) > self._precision.branch_error * np.abs(exact) + TINY**0.5
        return bool(off.mean(axis=0).max() < 0.5)

    def _unusual(self, points: np.ndarray) -> np.ndarray:
        """Those whose verdict is not that of one typical point."""
        verdicts = self._backend.evaluate(self._verdict, np.vstack([self._typical[:1], points]))
        return points[verdicts[1:, 0] != verdicts[0, 0]]

    def _on_the_limit(self, unusual: np.ndarray) -> np.ndarray:
        """A steep step on the limit has an error that no point on either side of it shows."""
        far = unusual[:CROSSINGS]
        near = np.tile(self._typical[0], (len(far), 1))
        usual = self._backend.evaluate(self._verdict, near)
        for _ in range(HALVINGS if len(far) else 0):
            middle = (near + far) / 2
            same = self._backend.evaluate(self._verdict, middle) == usual
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        return far

    def _measure(self, points: np.ndarray, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each watch's distance from zero in float64, and its error in float32 near `seen`."""
        shaken = seen + self._precision.input_error * self._random.uniform(-1, 1, points.shape)
        exact = self._backend.evaluate(self._exact, points)
        single = self._backend.evaluate(self._single, shaken, single=True)
        with np.errstate(invalid="ignore"):
            errors = np.nan_to_num(np.abs(single - exact), nan=np.inf, posinf=np.inf)
        errors[np.isnan(single) | (single == exact)] = 0  # the engine rechecks a NaN by itself
        return np.nan_to_num(np.abs(exact), nan=0.0, posinf=np.inf), errors

    def _calibrate(self) -> None:
        fused, self.program, safety = self._fused, None, self._precision.safety
        self._guards = np.empty(len(fused.watches))
        rechecked = np.zeros(len(self._sizes), dtype=bool)
        for watch, (sizes, errors) in enumerate(zip(self._sizes.T, self._errors.T, strict=True)):
            nearest = np.partition(sizes[:_TYPICAL], _TYPICAL // 20)[_TYPICAL // 20]
            # What an earlier watch sends to float64 does not depend on this one.
            near = ((sizes <= nearest) | (errors > sizes / safety)) & ~rechecked
            floor = self._floors.get(fused.watches[watch], TINY)
            if self.rough and watch < len(fused.watches) - 1:
                # It costs little to stay well clear of a pole, near which later errors would swell.
                floor = max(floor, CLEARANCE * float(sizes[:_TYPICAL].min()))
            self._guards[watch] = max(safety * float(errors[near].max(initial=0.0)), floor)
            rechecked |= sizes <= self._guards[watch]
        if (
            rechecked[:_TYPICAL].mean() + self._share_under_floors()
            > self._precision.most_rechecked
        ):
            return
        guards = self._floors | dict(zip(fused.watches, self._guards.tolist(), strict=True))
        rows = fused.rows + [("watch", id, guard) for id, guard in guards.items()]
        if self.only_safe:
            end = len(rows)
            rows += [("const", 0.0), ("max", fused.output, end), ("watch", end + 1, 0.0)]
        self._rows, self.program = rows, _engine.Program(rows, [fused.output])
        self.program.rough = self.rough

    def in_machine_code(self) -> _engine.Program:
        """`program`, compiled for this processor. It gives the same verdicts."""
        from fastrare.backends.machine_code import compiled_screen  # which needs llvmlite

        program = compiled_screen(self._rows, self._fused.output, self._backend.name)
        program.rough = self.rough
        return program

    def _share_under_floors(self) -> float:
        if not self._floors:
            return 0.0
        program = _engine.Program(self._fused.rows, [*self._floors])
        values = self._backend.evaluate(program, self._typical, single=True)
        return float((np.abs(values) <= [*self._floors.values()]).any(axis=1).mean())

    def audit(self, points: np.ndarray) -> bool:
        """Whether the guards hold at these points. If not, they are widened."""
        if not self._limit_seen and len(crossings := self._on_the_limit(self._unusual(points))):
            self._limit_seen, points = True, np.vstack([points, crossings])
        sizes, errors = self._measure(points, points)
        inside = sizes <= self._guards
        earlier = np.cumsum(inside, axis=1) - inside > 0
        if not ((errors > np.maximum(sizes, self._guards) / AUDIT_SAFETY) & ~earlier).any():
            return True
        self._sizes = np.vstack([self._sizes, sizes])
        self._errors = np.vstack([self._errors, errors])
        self._calibrate()
        return False


def best_screen(
    graph: Graph, fails: Expr, dim: int, only_safe: bool, rough: bool, packs: bool = True
) -> Screen:
    """A rough one, if that is allowed and good enough."""
    if rough and (screen := Screen(graph, fails, dim, only_safe, True, packs)).program is not None:
        return screen
    return Screen(graph, fails, dim, only_safe)
