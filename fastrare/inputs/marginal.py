"""What every distribution has, and one whose parameters are formulas of other inputs."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar

import numpy as np

from fastrare.backends.cpu import Kernel
from fastrare.base.arguments import positive, real
from fastrare.base.errors import InputError
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Graph, Node
from fastrare.inputs.parameters import OfInputs, dependence_of

LEAST_POSITIVE = 1e-100  # what a parameter is raised to, where its formula leaves its range
NEAR_TAIL, FAR_TAIL, HALVINGS = 8.0, 37.0, 54  # of a search for a value's normal score


def _is_open(parameter: Any) -> bool:
    """Whether it rests on other inputs."""
    return isinstance(parameter, str | Conditional | Mapping) or (
        callable(parameter) and not hasattr(parameter, "cdf")
    )


class Distribution(ABC):
    """A parameter is a number or, where it depends on another input, a node of a graph."""

    has_closed_form = True  # if not, `expression` is a fitted table or raises `Untraceable`
    _takes_formulas: ClassVar[bool] = True

    def __new__(cls, *args: Any, **parameters: Any) -> Any:
        given = (*args, *parameters.values())
        if cls._takes_formulas and any(map(_is_open, given)):
            bound = inspect.signature(cls.__init__).bind(None, *args, **parameters).arguments
            return Conditional(cls, dict(list(bound.items())[1:]))
        return super().__new__(cls)

    @abstractmethod
    def expression(self, u: Expr) -> Expr:
        """The value whose distribution function is Φ(u)."""

    def from_normal(self, u: Any) -> np.ndarray:
        """The values whose distribution function is Φ(u), for an array u."""
        graph, points = Graph(), np.asarray(u, dtype=float)
        kernel = Kernel(graph, [self.expression(graph.input(0))])
        return kernel(points.reshape(-1, 1)).reshape(points.shape)

    def ppf(self, q: Any) -> Any:
        """The value that the share q lies at or below."""
        return self._quantile(q, 1)

    def isf(self, q: Any) -> Any:
        """The value that the share q lies above."""
        return self._quantile(q, -1)

    def cdf(self, x: Any) -> Any:
        """The probability of a value at or below x."""
        from scipy.special import ndtr

        return ndtr(self._to_normal(x))

    def sf(self, x: Any) -> Any:
        """The probability of a value above x."""
        from scipy.special import ndtr

        return ndtr(-self._to_normal(x))

    def _quantile(self, q: Any, sign: int) -> Any:
        from scipy.special import ndtri

        shares = np.asarray(q, float)
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError(f"A probability must lie between 0 and 1, not {q!r}.")
        return self.from_normal(sign * ndtri(shares))[()]

    def _to_normal(self, x: Any) -> np.ndarray:
        """By bisection. The far tails are asked for only where a value lies there."""
        values = np.asarray(x, float)
        low, high = self.from_normal(np.array([-NEAR_TAIL, NEAR_TAIL]))
        side = 1.0 * (values >= high) - (values < low)
        u, step = (
            side * (FAR_TAIL + NEAR_TAIL) / 2,
            np.where(side, (FAR_TAIL - NEAR_TAIL) / 2, NEAR_TAIL),
        )
        for _ in range(HALVINGS):
            step = step / 2
            u = u + np.where(self.from_normal(u) > values, -step, step)
        return np.where(
            np.isnan(values),
            np.nan,
            np.where(np.abs(u) > FAR_TAIL - 1e-9, np.copysign(np.inf, u), u),
        )

    def _supported(self) -> tuple[float, float]:
        """The normals between which it rests on data. A family is taken at its word."""
        return -math.inf, math.inf

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _form(self, *forms: str, **given: Any) -> str:
        """Which of the sets of parameters in `forms` was given."""
        present = [name for name, value in given.items() if value is not None]
        for form in forms:
            if set(form.split()) == set(present):
                return form
        options = ", or ".join(form.replace(" ", " and ") for form in forms)
        got = " and ".join(present) or "nothing"
        raise InputError(f"{type(self).__name__} takes {options}; it got {got}.")

    def _std(self, mean: Any, std: Any, cov: Any) -> Any:
        if cov is None:
            return std
        if std is not None or not (isinstance(mean, Node) or mean):
            raise InputError(
                f"{type(self).__name__} takes cov in place of std, with a mean that is not 0."
            )
        return self._positive("cov", cov) * fn.absolute(self._real("mean", mean))

    def _real(self, name: str, value: Any, finite: bool = True) -> Any:
        if isinstance(value, Node):
            return value
        return real(f"{type(self).__name__}'s {name}", value, finite=finite)

    def _positive(self, name: str, value: Any) -> Any:
        if isinstance(value, Node):
            return fn.maximum(value, LEAST_POSITIVE)
        return positive(f"{type(self).__name__}'s {name}", value)

    def _range(self, low: Any, high: Any, finite: bool) -> tuple[Any, Any]:
        low, high = self._real("low", low, finite), self._real("high", high, finite)
        if isinstance(low, Node) or isinstance(high, Node):
            return low, fn.maximum(low, high)
        if not low < high:
            raise InputError(
                f"{type(self).__name__}'s low ({low:g}) must be below high ({high:g})."
            )
        return low, high

    def _variation(self, mean: Any, std: Any, loc: Any) -> tuple[Any, Any]:
        """The mean above `loc`, and the coefficient of variation about `loc`."""
        above = self._positive("mean" if loc == 0 else "mean - loc", self._real("mean", mean) - loc)
        return above, self._positive("std", std) / above


class Conditional:
    """A family with formulas among its parameters, before the inputs that they name are known."""

    def __init__(self, family: Callable[..., Distribution], parameters: dict[str, Any]) -> None:
        self.family, self.parameters = family, parameters

    def parsed(self, names: Collection[str]) -> "Conditional":
        def read(value: Any) -> Any:
            if isinstance(value, Conditional):
                return value.parsed(names)
            return dependence_of(value, names) if _is_open(value) else value

        return Conditional(self.family, {key: read(item) for key, item in self.parameters.items()})

    @property
    def formulas(self) -> list[OfInputs]:
        """Once parsed."""
        found: list[OfInputs] = []
        for value in self.parameters.values():
            if isinstance(value, OfInputs | Conditional):
                found += [value] if isinstance(value, OfInputs) else value.formulas
        return found

    def given(self, values: Mapping[OfInputs, Expr]) -> Distribution:
        """The distribution, from the value of each of `formulas`."""

        def settled(value: Any) -> Any:
            if isinstance(value, Conditional):
                return value.given(values)
            return values[value] if isinstance(value, OfInputs) else value

        return self.family(**{key: settled(item) for key, item in self.parameters.items()})

    def __repr__(self) -> str:
        shown = (f"{key}={getattr(item, 'text', item)!r}" for key, item in self.parameters.items())
        return f"{self.family.__name__}({', '.join(shown)})"
