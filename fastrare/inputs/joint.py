"""All the inputs of a problem, as one map from independent standard normals."""

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fastrare.backends.cpu import Kernel
from fastrare.base.arguments import whole
from fastrare.base.errors import InputError, unknown
from fastrare.graph.nodes import Expr, Graph, Untraceable
from fastrare.inputs.conditional import Dependent
from fastrare.inputs.declared import Linking, Marginal, by_name, points_of, read_values
from fastrare.inputs.distributions import Normal
from fastrare.inputs.field import RandomField
from fastrare.inputs.marginal import Conditional, Distribution

MAX_INPUTS = 100_000
# In standard deviations: how far out a value is looked for, and where a bounded range is taken to end.
REACH, SCIPY_REACH, RANGE_END = 16.0, 8.0, 5.5
HALVINGS = 42
CHECKED_VALUES = (
    2**20
)  # of the random inputs, in the points at which formulas must give valid parameters
CURVED_STEP = 1e-4  # of differences through a copula, whose own errors are near 1e-8


class JointInputs:
    """The marginals, the constants and the dependence."""

    def __init__(self, inputs: Any, dim: int | None, correlation: Any) -> None:
        """`correlation` is Pearson's, or a `Linking`."""
        if dim is not None:
            dim = whole("dim", dim, most=MAX_INPUTS)
        self.given = dict(by_name(inputs, dim))
        self.values = read_values(self.given)
        self.names = tuple(self.values)
        self.random: dict[str, Marginal] = {
            name: value for name, value in self.values.items() if not isinstance(value, float)
        }
        self.dim = len(self.random)
        if not self.dim:
            raise InputError("At least one of the inputs must be random.")
        if dim not in (None, self.dim):
            raise InputError(f"dim is {dim}, but inputs has {self.dim} random ones. Leave dim out.")
        self.columns = {name: i for i, name in enumerate(self.names)}
        self.random_columns = [self.columns[name] for name in self.random]
        self.fields = {
            name: slice(first := self.columns[points_of(name, field)[0]], first + len(field.points))
            for name, field in self.given.items()
            if isinstance(field, RandomField)
        }
        self.dependents = [m for m in self.random.values() if isinstance(m, Dependent)]
        self._apart = {name: m for name, m in self.random.items() if not m.has_closed_form}
        linking = correlation if isinstance(correlation, Linking) else Linking(correlation)
        self._linking = linking
        self.dependence = linking.dependence(self.random, self.given)
        if self.dependents:
            count = min(CHECKED_VALUES // self.dim + 10, 2000)
            self.check_parameters(np.random.default_rng(0).standard_normal((count, self.dim)))

    @property
    def is_separable(self) -> bool:
        """Whether each input is a function of one normal, and those are linear in the independent ones."""
        return self.dependence.is_linear and not self.dependents

    @property
    def constants(self) -> dict[str, float]:
        return {name: value for name, value in self.values.items() if isinstance(value, float)}

    @cached_property
    def in_formulas(self) -> set[str]:
        """The inputs that the parameters of others depend on."""
        parts = (v.distribution if isinstance(v, RandomField) else v for v in self.given.values())
        parsed = (part.parsed(self.values) for part in parts if isinstance(part, Conditional))
        return {name for part in parsed for formula in part.formulas for name in formula.names}

    def with_constants(self, values: Mapping[str, float]) -> "JointInputs":
        if self.in_formulas & values.keys():
            return JointInputs(self.given | dict(values), None, self._linking)
        other = copy.copy(self)  # which leaves the kernel behind
        other.given, other.values = self.given | dict(values), self.values | dict(values)
        return other

    def die_wide(self, given: Any) -> tuple[str, ...]:
        """These names, with a field's points one by one. They must not depend on other random inputs."""
        if not np.iterable(given):
            raise InputError(f"shared must be a list of inputs' names, not {given!r}.")
        names: set[str] = set()
        for name in [given] if isinstance(given, str) else given:
            if str(name) not in self.random.keys() | self.fields.keys():
                raise unknown("random input in shared:", name, self.random)
            names.update(self.names[self.fields[name]] if name in self.fields else [name])
        if not names:
            return ()
        is_shared = np.array([name in names for name in self.random])
        u = np.random.default_rng(0).standard_normal((2, self.dim))
        u[1, is_shared] = u[0, is_shared]
        for name, first, second in zip(self.names, *self.physical(u), strict=True):
            if name in names and not np.isclose(first, second, 1e-9, 0):
                raise InputError(
                    f"{name!r} is one for the whole die, but depends on an input that is not. List "
                    "it before the inputs that it is correlated with."
                )
        return tuple(name for name in self.random if name in names)

    def check_parameters(self, u: np.ndarray) -> None:
        """Raises if a formula takes a parameter out of its range at one of these points."""
        columns = dict(zip(self.names, self.physical(u).T, strict=True))
        for dependent in self.dependents:
            dependent.check(columns)

    def expressions(self, graph: Graph) -> list[Expr]:
        """Every input, constants included, in terms of the graph's standard normal inputs."""
        independent: list[Expr] = [graph.input(i) for i in range(self.dim)]
        normals = dict(zip(self.random, self.dependence.expressions(independent), strict=True))
        found: dict[str, Expr] = dict(self.constants)
        for name, marginal in self.random.items():
            before = len(graph.rows)
            try:
                if isinstance(marginal, Dependent):
                    found[name] = marginal.expression(normals[name], found)
                else:
                    found[name] = marginal.expression(normals[name])
            except Untraceable as reason:
                if marginal.has_closed_form:
                    raise
                raise Untraceable(f"a graph cannot hold input {name!r}, as {reason}") from None
            if not marginal.has_closed_form:
                graph.limit += len(graph.rows) - before  # a table does not count against g
        return [found[name] for name in self.names]

    @cached_property
    def _standard(self) -> bool:
        return all(
            isinstance(m, Normal) and (m.mean, m.std) == (0, 1) for m in self.values.values()
        )

    def _kernel(self) -> Kernel:
        """It leaves an input without a closed form as its normal."""
        if "_compiled" not in vars(self):
            graph = Graph()
            graph.limit = 50 * MAX_INPUTS
            normals = {name: graph.input(i) for i, name in enumerate(self.random)}
            columns: list[Any] = [
                value.expression(normals[name])
                if isinstance(value, Distribution) and value.has_closed_form
                else normals.get(name, value)
                for name, value in self.values.items()
            ]
            self._compiled = Kernel(graph, columns)
        return self._compiled

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def physical(self, u: np.ndarray) -> np.ndarray:
        """(n, dim) standard normals to a new array of (n, inputs) values, constants included."""
        return self._marginals(self.dependence.dependent(u))

    def normal(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(n, dim) values of the random inputs as standard normals, and which are out of range."""
        is_random = [name in self.random for name in self.names]
        parents = dict(zip(self.random, x.T, strict=True))
        reach = [SCIPY_REACH if name in self._apart else REACH for name in self.random]

        def marginals(z: np.ndarray) -> np.ndarray:
            return self._marginals(z, parents)[:, is_random]

        def first_normal(is_past: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
            z, step = np.zeros(x.shape), np.array(reach)
            for _ in range(HALVINGS):
                step /= 2
                z += np.where(is_past(marginals(z), x), -step, step)
            return z

        # They differ for a discrete value, and for one at the very end of a bounded range.
        low, high = first_normal(np.greater_equal), first_normal(np.greater)
        shape = x.shape if self.dependents else (1, self.dim)
        ends = [marginals(np.full(shape, z)) for z in (-RANGE_END, -2.0, 2.0, RANGE_END)]
        slack = 1e-6 * (ends[2] - ends[1]) + 1e-9 * np.abs(x)
        at_an_end = np.minimum(np.abs(x - ends[0]), np.abs(x - ends[3])) <= slack
        z = (low + high) / 2
        z = np.where(at_an_end, z.clip(-RANGE_END, RANGE_END), z)
        outside = ~(np.abs(marginals(z) - x) <= slack) | np.isinf(x)
        return self.dependence.independent(z), outside

    def pull_back(self, u: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the physical inputs, constants included, as one by the normals `u`."""
        if not self.is_separable:
            steps = CURVED_STEP * np.eye(self.dim)
            changes = (self.physical(u + step) - self.physical(u - step) for step in steps)
            return np.column_stack([(gradient * each).sum(axis=1) for each in changes]) / (
                2 * CURVED_STEP
            )
        z = self.dependence.dependent(u)
        slopes = (self._marginals(z + 1e-5) - self._marginals(z - 1e-5)) / 2e-5
        by_z = (gradient * slopes)[:, [name in self.random for name in self.names]]
        return self.dependence.pull_back(by_z)

    def importance(self, direction: np.ndarray) -> np.ndarray:
        """Each input's share of a direction in normal space, whatever the inputs' order."""
        shares = np.zeros(len(self.names))
        shares[[name in self.random for name in self.names]] = (
            self.dependence.by_input(direction) ** 2
        )
        return shares / max(shares.sum(), 1e-300)

    def _marginals(self, u: np.ndarray, parents: dict[str, np.ndarray] | None = None) -> np.ndarray:
        """Formulas take the values in `parents`, if given, in place of those at `u`."""
        x = np.array(u, dtype=float) if self._standard else self._kernel()(u)
        for name, marginal in self._apart.items():
            column = x[:, self.columns[name]]
            if isinstance(marginal, Dependent):
                earlier = {used: x[:, self.columns[used]] for used in marginal.uses}
                column[:] = marginal.values(column, earlier | (parents or {}))
            else:
                column[:] = marginal.from_normal(column)
        return x

    def describe(self, u: np.ndarray) -> str:
        """One point in the user's terms, with enough digits to evaluate it again."""
        return self.describe_values(self.physical(u[None])[0])

    def describe_values(self, x: np.ndarray) -> str:
        shown = [f"{name}={value!r}" for name, value in zip(self.names, x.tolist(), strict=True)]
        return ", ".join(shown[:50]) + (f", … ({len(shown)} inputs)" if len(shown) > 50 else "")
