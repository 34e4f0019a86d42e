"""A problem as one run sees it: from standard normal space, and traced afresh if it can be."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fastrare.errors import InputError, ModelError
from fastrare.event import Event
from fastrare.graph.nodes import Expr, Graph, Untraceable
from fastrare.kernels import cpu
from fastrare.models.outputs import Outputs, output_labels
from fastrare.models.simulator import Simulator
from fastrare.problem import Problem

PROBES = 23


@dataclass(frozen=True)
class Traced:
    graph: Graph
    outputs: list[Expr]
    kernel: cpu.Kernel


class LimitState:
    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(
                f"Expected a Problem, not {type(problem).__name__}. Use fr.Problem(g, dim=…), or "
                "fr.problems.get(name) for one from the catalogue."
            )
        self.problem, self.inputs, self.model = problem, problem._inputs, problem._model
        self.dim, self.given_gradient = problem.dim, problem._gradient
        self.black_box = not problem.trace
        self.notes: list[str] = []
        self.traced: Traced | None = None
        self._event: Event | None = None
        self.layout: tuple[int, tuple[str, ...] | None] | None = None
        self._reason = "trace=False"
        if problem.trace and not isinstance(self.model.g, Simulator):
            try:
                self.traced = self._trace()
            except Untraceable as reason:
                self._reason = str(reason)
                self.notes.append(f"g was not traced, so it ran as it is: {reason}.")

    @property
    def backend(self) -> str:
        if self.traced:
            return self.traced.kernel.backend.name
        if isinstance(self.model.g, Simulator):
            return self.model.g.label
        tensors = self.model.tensor_type
        return f"{f'torch {tensors}' if tensors else 'python'} (not traced: {self._reason})"

    @property
    def event(self) -> Event:
        """Known once g has been traced or called."""
        if self._event is None:
            raise RuntimeError("g has not run yet")
        return self._event

    def outputs(self, u: np.ndarray) -> np.ndarray:
        """g at (n, dim) standard normal points, as (n, k)."""
        if self.traced:
            return self.traced.kernel(u)
        outputs = self.model(self.inputs.physical(u))
        if outputs is None:
            raise RuntimeError("there are no points")
        self.check(outputs)
        return outputs.values

    def check(self, outputs: Outputs) -> None:
        """The first outputs settle the event, and all later ones must be like them."""
        layout = outputs.values.shape[1], outputs.names
        if self._event is None:
            self._event, self.layout = self.problem._event.match(outputs), layout
        if layout != self.layout:
            raise ModelError(
                "g must return the same outputs at every point, in shape (n,) or (n, k); for "
                f"{len(outputs.values)} points it returned shape {outputs.values.shape}."
            )

    @property
    def output_names(self) -> tuple[str, ...] | None:
        return self.layout and self.layout[1]

    @property
    def output_labels(self) -> tuple[str, ...]:
        return output_labels(*self.layout or (0, None))

    def nan_error(self, u: np.ndarray, advice: str = "") -> ModelError:
        return ModelError(
            f"g is NaN at {self.inputs.describe(u)}. A NaN is neither safe nor a failure: make g "
            f"return a value there{advice}."
        )

    def _trace(self) -> Traced:
        if self.inputs.outside_graph:
            raise Untraceable(f"only SciPy can compute input {self.inputs.outside_graph[0]!r}")
        graph = Graph()
        outputs = self.model.trace(self.inputs.expressions(graph))
        graph.limit *= 20  # room for the event and for gradients
        expressions = list(outputs.values[0])
        traced = Traced(graph, expressions, cpu.Kernel(graph, expressions))
        self._check(traced, outputs)
        self.check(outputs)
        return traced

    def _check(self, traced: Traced, expected: Outputs) -> None:
        u = _probe_points(self.dim)
        x = self.inputs.physical(u)
        self.notes.append(
            f"g was compared with its graph in {PROBES + 4} calls, outside the count."
        )
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                # Two batches, with points in common, also show up state and batch-wide sums.
                real, again = self.model(x[:-4].copy()), self.model(x[-8:].copy())
        except ModelError as error:
            raise Untraceable(f"it could not be checked against its graph ({error})") from error
        graph = traced.kernel(u)
        for found, wanted in ((real, graph[:-4]), (again, graph[-8:])):
            if not found or found.names != expected.names or not _agree(found.values, wanted):
                raise Untraceable(
                    "it disagrees with its graph at probe points, so it is random, keeps state, "
                    "mixes the points of a batch, or is very sensitive to rounding"
                )


@lru_cache(maxsize=8)
def _probe_points(dim: int) -> np.ndarray:
    """Typical points, far ones, and some that are far along one input or along all."""
    random = np.random.default_rng(0)
    u = random.standard_normal((PROBES, dim))
    u[8:13] *= 2.5
    u[np.arange(13, 19), random.integers(dim, size=6)] = [6, -6, 4.5, -4.5, 8, -8]
    u[19:21] = u[19:21] / 2 + np.array([[1], [-1]]) * max(1.0, 6 / np.sqrt(dim))
    return u


def _agree(real: np.ndarray, graph: np.ndarray) -> bool:
    if real.shape != graph.shape:
        return False
    with np.errstate(invalid="ignore", over="ignore"):
        # Judged against each output's spread, so that neither units nor an offset matter.
        finite = np.where(np.isfinite(real), real, 0.0)
        distance = np.abs(finite - np.sort(finite, axis=0)[len(real) // 2])
        spread = np.sort(distance, axis=0)[len(real) // 2]
        close = np.abs(real - graph) <= 1e-9 * (distance + spread) + 1e-13 * np.abs(finite)
    return bool((close | (real == graph) | (np.isnan(real) & np.isnan(graph))).all())
