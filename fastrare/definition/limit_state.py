"""A problem as one run sees it: from standard normal space, and traced afresh if it can be."""

import threading
import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fastrare.backends import cpu
from fastrare.base.errors import InputError, ModelError
from fastrare.definition.cells import points_in_cells
from fastrare.definition.event import Event
from fastrare.definition.problem import Problem
from fastrare.graph.bounds import REACH
from fastrare.graph.nodes import Expr, Graph, Node, Untraceable
from fastrare.graph.table import Table
from fastrare.graph.ties import tie_expression
from fastrare.models.outputs import Outputs, output_labels

PROBES = 23
FAR_PROBES, FAR_SPREAD = 256, 2.5
MOST_FAR_VALUES = 2**22
TRACE_TOLERANCE = 1e-9  # of an output's spread, for a graph to be used
RUN_TOLERANCE = 1e-6  # and for it to be kept, as a run's own samples may lie near a pole


class GraphDiffers(Exception):
    """The graph is not g after all, so the run must be made again without it."""


@dataclass(frozen=True)
class Traced:
    """g's outputs as a graph of the standard normals."""

    graph: Graph
    outputs: list[Expr]
    kernel: cpu.Kernel
    tie: Expr  # 1 where rounding could decide whether a point fails
    tie_kernel: cpu.Kernel | None

    @cached_property
    def rounds(self) -> bool:
        """Whether g has stairs, from rounding or the like."""
        ops = {row[0] for row in self.graph.rows}
        return any(op.is_stairs if isinstance(op, Table) else op in ("floor", "rint") for op in ops)


class LimitState:
    """g as a function of standard normals: through its graph if it has one, and else by calling it."""

    def __init__(self, problem: Problem, distrust: str | None = None) -> None:
        """`distrust` is what an earlier attempt found wrong with the graph."""
        if not isinstance(problem, Problem):
            raise InputError(
                f"Expected a Problem, not {type(problem).__name__}. Use fr.Problem(g, dim=…), or "
                "fr.problems.get(name) for one from the catalogue."
            )
        self.problem, self.inputs, self.model = problem, problem._inputs, problem._model
        self.dim, self.given_gradient = problem.dim, problem._gradient
        self.black_box, self.distrust = not problem.trace, distrust
        self.notes = list(problem._notes)
        self.traced: Traced | None = None
        self._event: Event | None = None
        self.layout: tuple[int, tuple[str, ...] | None] | None = None
        self.checks = 0  # calls of a traced g itself, to compare it with its graph
        self._one_caller = threading.Lock()  # the engine's threads must not enter g together
        self._reason = "trace=False"
        if problem.trace:
            try:
                if distrust:
                    raise Untraceable(distrust)
                self.traced = self._trace()
            except Untraceable as reason:
                self._reason = str(reason)
                self.notes.append(f"g was not traced, so it ran as it is: {reason}.")

    @property
    def backend(self) -> str:
        if self.traced:
            return self.traced.kernel.backend.name
        if self.model.label:
            return self.model.label
        tensors = self.model.tensor_type
        return f"{f'torch {tensors}' if tensors else 'python'} (not traced: {self._reason})"

    @property
    def is_by_point(self) -> bool:
        """Whether g takes one point at a time: it is neither traced nor vectorized."""
        return not (self.traced or self.model.vectorized)

    @property
    def event(self) -> Event:
        """Known once g has been traced or called."""
        if self._event is None:
            raise RuntimeError("g has not run yet")
        return self._event

    def narrow(self, limit: int) -> None:
        """From now on only this one of the event's limits counts."""
        self._event = self.event.of_only(limit)

    def outputs(self, u: np.ndarray, x: np.ndarray | None = None) -> np.ndarray:
        """g at (n, dim) standard normal points, as (n, k). A black box takes `x` if given, as
        their physical values."""
        if self.traced:
            return self.with_ties_settled(u, self.traced.kernel(u))
        outputs = self.model(self.inputs.physical(u) if x is None else x)
        if outputs is None:
            raise RuntimeError("there are no points")
        self.check(outputs)
        return outputs.values

    def with_ties_settled(self, u: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Puts g's own outputs into the graph's, `y`, at a tie or in a hole of a table.

        So it does where a g of one point has NaN in its graph, as Python may have a value there.
        """
        ties = self.traced and self.traced.tie_kernel
        if ties and (tied := ties(u)[:, 0] > 0).any():
            y[tied] = self.outputs_of_g(u[tied])
        if not self.model.vectorized and (undefined := np.isnan(y).all(axis=1)).any():
            y[undefined] = self.outputs_of_g(u[undefined])
        return y

    def outputs_of_g(self, u: np.ndarray) -> np.ndarray:
        """Of a traced g itself. A single point at which it raises has NaN, as in its graph."""
        x, layout = self.inputs.physical(u), self.layout or (0, None)
        y = np.full((len(u), layout[0]), np.nan)
        batches = (
            [slice(None)] if self.model.vectorized else [slice(i, i + 1) for i in range(len(u))]
        )
        with self._one_caller, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            for rows in batches:
                try:
                    outputs = self.model(x[rows])
                except (ModelError, SystemExit) as error:
                    if self.model.vectorized:
                        raise GraphDiffers("it raises an error where its graph does not") from error
                    continue
                if not outputs or (outputs.values.shape[1], outputs.names) != layout:
                    raise GraphDiffers("it does not always return the outputs of its graph")
                y[rows] = outputs.values
        return y

    def verify(self, u: np.ndarray) -> None:
        """Raises `GraphDiffers` unless g itself has the graph's values and verdicts at these points."""
        if self.traced and len(u):
            self.checks += len(u)
            self._compare(self.outputs_of_g(u), self.outputs(u))

    def verify_values(self, u: np.ndarray) -> None:
        """The same for points so near the limit that the last bits may decide their verdicts."""
        self.checks += len(u)
        if not _agree(self.outputs_of_g(u), self.outputs(u), RUN_TOLERANCE, self._spread):
            raise GraphDiffers("it disagrees with its graph at points that the run checked")

    def _verify_far_out(self, traced: Traced, own_rows: range) -> None:
        """The same where few samples get to: at random, and in the cells of g's comparisons."""
        far = _far_points(self.dim)
        cells = points_in_cells(traced.graph, own_rows, far / FAR_SPREAD)
        u = np.vstack([far, cells])
        graph = traced.kernel(u)
        is_decided = ~np.isnan(graph).all(axis=1)  # elsewhere g may raise an error, or exit
        if traced.tie_kernel:
            is_decided &= traced.tie_kernel(u)[:, 0] == 0
        if not is_decided.any():
            return
        u, graph = u[is_decided], graph[is_decided]
        real = self._outputs_where_defined(u)
        # Overflow may come sooner in g. And g need have no value where no sample gets to.
        has_no_value = np.isnan(real).any(axis=1) & (np.linalg.norm(u, axis=1) > REACH)
        counts = ~(has_no_value | np.isinf(real).any(axis=1) | np.isinf(graph).any(axis=1))
        if counts.any():
            self._compare(real[counts], graph[counts])

    def _outputs_where_defined(self, u: np.ndarray) -> np.ndarray:
        """A batch in which g raises an error is halved, down to the points that cause it."""
        self.checks += len(u)
        try:
            return self.outputs_of_g(u)
        except GraphDiffers as difference:
            if difference.__cause__ is None:
                raise
        if len(u) == 1:
            return np.full((1, len(self.output_labels)), np.nan)
        return np.vstack([self._outputs_where_defined(half) for half in np.array_split(u, 2)])

    def _compare(self, real: np.ndarray, graph: np.ndarray) -> None:
        same_verdicts = np.array_equal(self.event.fails(real), self.event.fails(graph))
        if not (same_verdicts and _agree(real, graph, RUN_TOLERANCE, self._spread)):
            raise GraphDiffers("it disagrees with its graph at points that the run checked")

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
        self.verify(u[None])
        return ModelError(
            f"g is NaN at {self.inputs.describe(u)}. A NaN is neither safe nor a failure: make g "
            f"return a value there{advice}."
        )

    def _trace(self) -> Traced:
        graph = Graph()
        inputs = self.inputs.expressions(graph)
        first = len(graph.rows)
        outputs = self.model.trace(inputs)
        own_rows = range(first, len(graph.rows))
        graph.limit *= 20  # room for the event, for ties and for gradients
        expressions = list(outputs.values[0])
        kernel = cpu.Kernel(graph, expressions)
        self._probe(kernel, outputs)
        self.check(outputs)
        tie = tie_expression(graph, self.event.fails_expression(expressions), first)
        tie_kernel = cpu.Kernel(graph, [tie]) if isinstance(tie, Node) else None
        traced = Traced(graph, expressions, kernel, tie, tie_kernel)
        try:
            self._verify_far_out(traced, own_rows)
        except GraphDiffers as difference:
            raise Untraceable(str(difference)) from None
        return traced

    def _probe(self, kernel: cpu.Kernel, expected: Outputs) -> None:
        u = _probe_points(self.dim)
        x = self.inputs.physical(u)
        self.checks += PROBES + 4
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                # Two batches, with points in common, also show up state and batch-wide sums.
                real, again = self.model(x[:-4].copy()), self.model(x[-8:].copy())
        except (ModelError, SystemExit) as error:
            raise Untraceable(f"it could not be checked against its graph ({error})") from error
        graph = kernel(u)
        self._spread = _spread(graph)
        for found, wanted in ((real, graph[:-4]), (again, graph[-8:])):
            alike = found and found.names == expected.names
            if not (
                found and alike and _agree(found.values, wanted, TRACE_TOLERANCE, self._spread)
            ):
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


@lru_cache(maxsize=2)
def _far_points(dim: int) -> np.ndarray:
    count = min(FAR_PROBES, MOST_FAR_VALUES // dim)
    return FAR_SPREAD * cpu.draw_normals(np.random.default_rng(0), count, dim)


def _spread(y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each output's median, and its typical distance from that."""
    finite = np.where(np.isfinite(y), y, 0.0)
    median = np.sort(finite, axis=0)[len(y) // 2]
    with np.errstate(over="ignore"):
        distances = np.sort(np.abs(finite - median), axis=0)[len(y) // 2 :]
    # Where most points lie on a plateau, the nearest one that does not.
    return median, distances[(distances > 0).argmax(axis=0), np.arange(y.shape[1])]


def _agree(
    real: np.ndarray, graph: np.ndarray, tolerance: float, spread: tuple[np.ndarray, np.ndarray]
) -> bool:
    """Judged against each output's spread, so that neither units nor an offset matter."""
    if real.shape != graph.shape:
        return False
    median, typical = spread
    with np.errstate(invalid="ignore", over="ignore"):
        finite = np.where(np.isfinite(real), real, 0.0)
        allowed = tolerance * (np.abs(finite - median) + typical) + 1e-13 * np.abs(finite)
        close = np.abs(real - graph) <= allowed
    return bool((close | (real == graph) | (np.isnan(real) & np.isnan(graph))).all())
