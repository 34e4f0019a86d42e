"""All the inputs of a problem, as one map from independent standard normals."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from fastrare.arguments import real, whole
from fastrare.backends.cpu import Kernel
from fastrare.errors import InputError
from fastrare.graph.nodes import Expr, Graph
from fastrare.inputs import from_scipy
from fastrare.inputs.correlation import normal_factor, read_matrix
from fastrare.inputs.dependence import Dependence, Nataf
from fastrare.inputs.distributions import Distribution, Normal

MAX_INPUTS = 100_000
# In standard deviations: how far out a value is looked for, and where a bounded range is taken to end.
REACH, SCIPY_REACH, RANGE_END = 16.0, 8.0, 5.5
HALVINGS = 42
Marginal = Distribution | from_scipy.ScipyMarginal


class JointInputs:
    def __init__(self, inputs: Any, dim: int | None, correlation: Any) -> None:
        if dim is not None:
            dim = whole("dim", dim, most=MAX_INPUTS)
        self.values = {name: _read(name, value) for name, value in _by_name(inputs, dim).items()}
        self.names = tuple(self.values)
        self.random: dict[str, Marginal] = {
            name: value for name, value in self.values.items() if not isinstance(value, float)
        }
        self.dim = len(self.random)
        if not self.dim:
            raise InputError("At least one of the inputs must be random.")
        if dim not in (None, self.dim):
            raise InputError(f"dim is {dim}, but inputs has {self.dim} random ones. Leave dim out.")
        self.outside_graph = [n for n, m in self.random.items() if not isinstance(m, Distribution)]
        self.dependence = Dependence()
        if correlation is not None:
            names, marginals = list(self.random), list(self.random.values())
            self.dependence = Nataf(
                normal_factor(read_matrix(correlation, names), marginals, names)
            )

    def expressions(self, graph: Graph) -> list[Expr]:
        """Every input, constants included, in terms of the graph's standard normal inputs."""
        normals: list[Expr] = [graph.input(i) for i in range(self.dim)]
        return self._through_marginals(self.dependence.expressions(normals))

    def _through_marginals(self, normals: Iterable[Expr]) -> list[Expr]:
        """An input outside the graph is left as its normal."""
        by_name = dict(zip(self.random, normals, strict=True))
        return [
            value.expression(by_name[name])
            if isinstance(value, Distribution)
            else by_name.get(name, value)  # type: ignore[arg-type]
            for name, value in self.values.items()
        ]

    @cached_property
    def _standard(self) -> bool:
        return all(
            isinstance(m, Normal) and (m.mean, m.std) == (0, 1) for m in self.values.values()
        )

    def _kernel(self) -> Kernel:
        if "_compiled" not in vars(self):
            graph = Graph()
            graph.limit = 50 * MAX_INPUTS
            columns = self._through_marginals(graph.input(i) for i in range(self.dim))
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
        reach = [SCIPY_REACH if name in self.outside_graph else REACH for name in self.random]

        def first_normal(is_past: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
            z, step = np.zeros(x.shape), np.array(reach)
            for _ in range(HALVINGS):
                step /= 2
                z += np.where(is_past(self._marginals(z)[:, is_random], x), -step, step)
            return z

        # They differ for a discrete value, and for one at the very end of a bounded range.
        low, high = first_normal(np.greater_equal), first_normal(np.greater)
        ends = self._marginals(np.outer([-RANGE_END, -2, 2, RANGE_END], np.ones(self.dim)))[
            :, is_random
        ]
        slack = 1e-6 * (ends[2] - ends[1]) + 1e-9 * np.abs(x)
        at_an_end = np.minimum(np.abs(x - ends[0]), np.abs(x - ends[3])) <= slack
        z = (low + high) / 2
        z = np.where(at_an_end, z.clip(-RANGE_END, RANGE_END), z)
        outside = ~(np.abs(self._marginals(z)[:, is_random] - x) <= slack) | np.isinf(x)
        return self.dependence.independent(z), outside

    def pull_back(self, u: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """A gradient by the physical inputs, constants included, as one by the normals `u`."""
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

    def _marginals(self, u: np.ndarray) -> np.ndarray:
        x = np.array(u, dtype=float) if self._standard else self._kernel()(u)
        for name in self.outside_graph:
            column = x[:, self.names.index(name)]
            column[:] = self.random[name].from_normal(column)
        return x

    def describe(self, u: np.ndarray) -> str:
        """One point in the user's terms, with enough digits to evaluate it again."""
        values = self.physical(u[None])[0].tolist()
        shown = [f"{name}={value!r}" for name, value in zip(self.names, values, strict=True)]
        return ", ".join(shown[:50]) + (f", … ({len(shown)} inputs)" if len(shown) > 50 else "")


def _by_name(inputs: Any, dim: int | None) -> Mapping[str, Any]:
    if isinstance(inputs, Mapping):
        return inputs
    if inputs is None:
        if dim is None:
            raise InputError("Give dim= (the number of N(0, 1) inputs) or inputs=.")
        inputs = Normal()
    if isinstance(inputs, Distribution) or from_scipy.is_scipy(inputs):
        inputs = [inputs] * (dim or 1)
    if not isinstance(inputs, list | tuple):
        raise InputError(f"inputs must be a dict or a list of distributions, not {inputs!r}.")
    return {f"x{i + 1}": value for i, value in enumerate(inputs)}


def _read(name: Any, value: Any) -> Marginal | float:
    if not isinstance(name, str):
        raise InputError(f"An input's name must be text, not {name!r}.")
    if isinstance(value, Marginal):
        return value
    if isinstance(value, Real):
        return real(f"Input {name!r}", value)
    if from_scipy.is_scipy(value):
        return from_scipy.convert(name, value)
    raise InputError(
        f"Input {name!r} must be a number, a distribution such as fr.Normal(mean=0, std=1) "
        f"or a frozen SciPy distribution of one variable, not {value!r}."
    )
