"""Gradients of a g that is not traced: from the user's own function, or from torch."""

import sys
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastrare.base.errors import InputError, ModelError, unknown
from fastrare.inputs.joint import JointInputs
from fastrare.models.function import FunctionModel
from fastrare.models.model import Model
from fastrare.models.outputs import output_parts


class GivenGradient:
    def __init__(self, function: Callable[..., Any], inputs: JointInputs, vectorized: bool) -> None:
        if not callable(function):
            raise InputError(f"gradient must be a function, not {function!r}.")
        self._inputs = inputs
        self._model = FunctionModel(function, inputs.names, vectorized)

    def __call__(self, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The gradient of Σ slopes · outputs by every input, as (n, inputs)."""
        n, outputs = slopes.shape
        if self._model.vectorized:
            jacobian = self._read(self._model.call(x), n, outputs)
        else:
            jacobian = np.concatenate([self._read(self._model.call(row), 1, outputs) for row in x])
        return np.einsum("nk,nkd->nd", slopes, jacobian)

    def _read(self, value: Any, n: int, outputs: int) -> np.ndarray:
        names, random = self._inputs.names, self._inputs.random
        if isinstance(value, Mapping):
            for name in value.keys() - set(names):
                raise unknown("input in the gradient:", name, names)
            value = np.stack(np.broadcast_arrays(*(value.get(name, 0.0) for name in names)), -1)
        array = np.atleast_1d(np.asarray(value, dtype=float))
        if len(random) == 1 and array.shape == (n,):
            array = array[:, None]
        width = array.shape[-1]
        if width not in (len(names), len(random)) or array.size not in (
            n * outputs * width,
            outputs * width,
        ):
            wanted = (n, len(names)) if outputs == 1 else (n, outputs, len(names))
            raise ModelError(f"gradient returned shape {array.shape}, not {wanted}.")
        jacobian = np.zeros((n, outputs, len(names)))
        columns = [width == len(names) or name in random for name in names]
        jacobian[..., columns] = array.reshape(-1, outputs, width)
        return jacobian


def differentiable(model: Model, x: np.ndarray) -> bool:
    try:
        y, gradient = by_autograd(model, x)
        gradient(np.ones_like(y))
    except (RuntimeError, AttributeError):  # it leaves torch on the way
        return False
    return True


def by_autograd(
    model: Model, x: np.ndarray
) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """A torch g's outputs, and the map from their slopes to the gradient."""
    torch = sys.modules["torch"]
    points = torch.tensor(x, dtype=getattr(torch, str(model.tensor_type)), requires_grad=True)

    def columns(batch: Any, n: int | None) -> Any:
        result = model.on_tensors(batch)
        parts = (output_parts(result, n) or ([result], None))[0]
        return torch.cat([part.reshape(n or 1, -1) for part in parts], dim=1)

    with torch.enable_grad():
        if model.vectorized:
            y = columns(points, len(x))
        else:
            y = torch.cat([columns(point, None) for point in points])

    def gradient(slopes: np.ndarray) -> np.ndarray:
        weights = torch.as_tensor(slopes, dtype=y.dtype)
        (found,) = torch.autograd.grad(y, points, weights, retain_graph=True)
        return found.double().numpy()

    return y.detach().double().numpy(), gradient
