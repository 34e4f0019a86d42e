"""g as a Python callable or as formulas: calling it on numbers, and tracing it."""

import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fastrare.backends import blas
from fastrare.base.errors import FastrareError, InputError, ModelError, unknown
from fastrare.graph.formula import Formula
from fastrare.graph.nodes import Expr, Graph, Node, Untraceable
from fastrare.graph.paths import NoValue
from fastrare.graph.tracer import Tracer
from fastrare.graph.tracing import trace
from fastrare.models.model import Model
from fastrare.models.outputs import Outputs, read_traced
from fastrare.models.parameters import Parameters, parameters


def formula_texts(g: Any) -> list[str] | None:
    """The formulas in g, if it is one, or a list or dict of them."""
    texts = list(g.values()) if isinstance(g, Mapping) else [g] if isinstance(g, str) else g
    if isinstance(texts, list | tuple) and texts and all(isinstance(text, str) for text in texts):
        return list(texts)
    return None


class _Formulas:
    def __init__(self, g: Any, texts: list[str], names: Sequence[str]) -> None:
        known = dict.fromkeys(names)
        self._formulas = [Formula(text, known) for text in texts]
        self._keys = list(g) if isinstance(g, Mapping) else None

    def __call__(self, /, **values: Any) -> Any:
        like = next(iter(values.values()))
        results = tuple(
            f(values) if f.names else f(values) + np.zeros_like(like) for f in self._formulas
        )
        return dict(zip(self._keys, results, strict=True)) if self._keys else results


class FunctionModel(Model):
    def __init__(
        self, g: Any, names: Sequence[str], vectorized: bool, fields: Mapping[str, slice] = {}
    ) -> None:
        """`fields` are runs of columns that g may take as one array."""
        self._texts = formula_texts(g)
        if self._texts:
            g, vectorized = _Formulas(g, self._texts, names), True
        if not callable(g):
            raise InputError(f"g must be a function or a formula, not {g!r}.")
        self.g, self.vectorized = g, vectorized
        self._keywords, self._leading = _named_parameters(g, names, fields)
        self._convert: Callable[[Any], Any] | None = None  # settled by the first call

    def _apply(self, g: Callable[..., Any], x: Any) -> Any:
        if self._keywords is None:
            return g(x)
        if x.ndim == 2:
            values = {name: x[:, i] for name, i in self._keywords.items()}
        else:  # Python's floats, as in the user's own call. A field is an array
            numbers = x.tolist() if isinstance(x, np.ndarray | Tracer) else x
            values = {
                name: x[i] if isinstance(i, slice) else numbers[i]
                for name, i in self._keywords.items()
            }
        return g(*(values.pop(name) for name in self._leading), **values)

    def call(self, x: np.ndarray) -> Any:
        try:
            with blas.as_the_user_set_it():
                if self._convert is None:
                    return self._first_call(x)
                if self._convert is _as_it_is:
                    return self._apply(self.g, x)
                with sys.modules["torch"].no_grad():
                    return self._apply(self.g, self._convert(x))
        except FastrareError:
            raise
        except Exception as error:
            where = f"on a batch of shape {x.shape}" if x.ndim == 2 else f"at {x.tolist()}"
            hint = " If g takes one point at a time, pass vectorized=False." if x.ndim == 2 else ""
            raise ModelError(f"g raised {type(error).__name__} {where}: {error}.{hint}") from error

    def _first_call(self, x: np.ndarray) -> Any:
        """Arrays come first. A g that rejects them in torch's words gets tensors."""
        try:
            result = self._apply(self.g, x.copy())
            self._convert = _as_it_is
            return result
        except (TypeError, AttributeError) as error:
            words = (
                "numpy.ndarray",
                "numpy.float64",
                "'float' object",
                "Tensor",
                "'dim'",
                "'keepdim'",
            )
            if "torch" not in sys.modules or not any(word in str(error) for word in words):
                raise
            torch = sys.modules["torch"]
            for convert in (_double_tensor, _single_tensor):
                try:
                    with torch.no_grad():
                        result = self._apply(self.g, convert(x.copy()))
                except (RuntimeError, TypeError, AttributeError) as other:
                    if convert is _double_tensor and "float" in str(other).lower():
                        continue  # its weights are float32
                    raise (other if isinstance(other, RuntimeError) else error) from None
                self._convert = convert
                self.tensor_type = "float64" if convert is _double_tensor else "float32"
                return result
            raise

    def fingerprint(self) -> Any:
        return self._texts and ["".join(text.split()) for text in self._texts]

    def parameters(self) -> Parameters:
        return {} if self._texts else parameters(self.g)

    def on_tensors(self, x: Any) -> Any:
        return self._apply(self.g, x)

    def trace(self, inputs: Sequence[Expr]) -> Outputs:
        graph = next((item.graph for item in inputs if isinstance(item, Node)), Graph())
        found: list[Outputs] = []

        def run(g: Callable[..., Any]) -> list[Expr]:
            items = np.array(inputs, dtype=object)
            x = Tracer(items.reshape(1, -1), -2) if self.vectorized else Tracer(items, None)
            if (result := self._apply(g, x)) is None:
                raise NoValue("it returns None")
            found.append(read_traced(result, not self.vectorized))
            if found[-1].names != found[0].names:
                raise Untraceable("it does not return the same outputs on every path")
            return list(found[-1].values[0])

        traced = run(self.g) if self._texts else trace(graph, self.g, not self.vectorized, run)
        values = np.array([traced], dtype=object)
        return Outputs(values, found[0].names, all(each.boolean for each in found))


def _as_it_is(x: np.ndarray) -> Any:
    return x


def _double_tensor(x: np.ndarray) -> Any:
    return sys.modules["torch"].from_numpy(x)


def _single_tensor(x: np.ndarray) -> Any:
    return _double_tensor(x).float()


def _named_parameters(
    g: Any, names: Sequence[str], fields: Mapping[str, slice]
) -> tuple[dict[str, int | slice] | None, list[str]]:
    """The column for each parameter named after an input, and which of those are positional only.

    None if g takes the whole array.
    """
    try:
        parameters = list(inspect.signature(getattr(g, "forward", g)).parameters.values())
    except (TypeError, ValueError):
        return None, []
    columns: dict[str, int | slice] = {name: i for i, name in enumerate(names)}
    plain = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    columns |= {p.name: fields[p.name] for p in plain if p.name in fields}
    required = [p.name for p in plain if p.default is p.empty]
    strangers = [name for name in required if name not in columns]
    if strangers and len(required) > 1:
        raise unknown("input among g's parameters:", strangers[0], names)
    if strangers:
        return None, []
    if [p.kind for p in parameters if p not in plain] != [inspect.Parameter.VAR_KEYWORD]:
        columns = {p.name: columns[p.name] for p in plain if p.name in columns}
    leading = [p.name for p in plain if p.kind is p.POSITIONAL_ONLY and p.name in columns]
    return columns or None, leading
