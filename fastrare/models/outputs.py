"""Reads whatever g returned as a matrix of points by outputs."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastrare.base.errors import ModelError
from fastrare.graph.nodes import Untraceable
from fastrare.graph.tracer import BATCH, Tracer, lift


class Outputs(NamedTuple):
    values: np.ndarray  # (n, k)
    names: tuple[str, ...] | None  # where g returns a dict
    boolean: bool = False


def output_labels(count: int, names: Sequence[str] | None) -> tuple[str, ...]:
    return tuple(names or (["g"] if count == 1 else [f"g{i + 1}" for i in range(count)]))


def _numbers(value: Any) -> np.ndarray:
    if hasattr(value, "detach"):  # a torch tensor
        value = value.detach().cpu()
        value = value.double().numpy() if value.is_floating_point() else value.numpy()
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        array = np.asarray(value)
        if array.dtype == object and value is not None:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"g must return numbers of one shape: {error}") from error
    if array.dtype.kind not in "biuf":
        what = "None (is a return missing?)" if value is None else f"values of type {array.dtype}"
        raise ModelError(f"g must return real numbers, but it returned {what}.")
    return array


def output_parts(result: Any, n: int | None) -> tuple[list[Any], tuple[str, ...] | None] | None:
    """The separate outputs, if g returned a dict, a tuple or a list of them."""
    if isinstance(result, Mapping) or hasattr(result, "columns"):
        keys = list(result)
        return [result[key] for key in keys], tuple(map(str, keys))
    if not isinstance(result, tuple | list) or not result:
        return None
    if n is None or all(getattr(part, "shape", None) in ((n,), (n, 1)) for part in result):
        return list(result), getattr(result, "_fields", None)
    return None


def _wrong_shape(shape: tuple[int, ...], n: int) -> ModelError:
    hint = "If g takes one point at a time, pass vectorized=False; or is axis=1 missing?"
    if len(shape) == 2 and shape[1] == n:
        hint = "Transpose it, or look for an (n, 1) array added to an (n,) one."
    return ModelError(f"g returned shape {shape} for {n} points, not ({n},) or ({n}, k). {hint}")


def read_batch(result: Any, n: int) -> Outputs:
    if isinstance(result, Outputs):
        return result
    split = output_parts(result, n)
    arrays = [_numbers(part) for part in (split[0] if split else [result])]
    if not arrays:
        raise ModelError("g returned no outputs.")
    for array in arrays:
        if (
            array.ndim not in (1, 2)
            or len(array) != n
            or not array.size
            or (split and array.size > n)
        ):
            raise _wrong_shape(array.shape, n)
    values = np.column_stack(arrays) if split else arrays[0].reshape(n, -1)
    boolean = any(array.dtype == bool for array in arrays)
    return Outputs(values.astype(float, copy=False), split and split[1], boolean)


def read_point(result: Any) -> Outputs:
    if isinstance(result, Outputs):
        return result
    split = output_parts(result, None)
    arrays = [_numbers(part) for part in (split[0] if split else [result])]
    if not arrays or any(a.size != (1 if split else max(a.shape, default=1)) for a in arrays):
        shapes = ", ".join(str(array.shape) for array in arrays)
        raise ModelError(f"With vectorized=False, g must return a number an output, not {shapes}.")
    values = np.concatenate([array.ravel() for array in arrays], dtype=float)
    return Outputs(values[None], split and split[1], any(a.dtype == bool for a in arrays))


def stack_points(rows: Sequence[Outputs | None]) -> Outputs | None:
    """A point with no outputs gets NaN; None if no point has any."""
    found = [row for row in rows if row]
    if len({(row.values.shape, row.names) for row in found}) > 1:
        raise ModelError("g must return the same outputs at every point.")
    if not found:
        return None
    missing = np.full_like(found[0].values, np.nan)
    return found[0]._replace(values=np.vstack([row.values if row else missing for row in rows]))


def read_traced(result: Any, per_point: bool) -> Outputs:
    """One row of expressions. The probes that follow a trace check the shapes in full."""
    split = output_parts(result, None if per_point else BATCH)
    tracers: list[Tracer] = [lift(part) for part in (split[0] if split else [result])]
    if not per_point and any(tracer.axis != -tracer.ndim for tracer in tracers):
        raise Untraceable("it does not return one row a point")
    if any(tracer.is_complex for tracer in tracers):
        raise Untraceable("it returns complex numbers")
    items = np.concatenate([tracer.items.ravel() for tracer in tracers])
    return Outputs(items[None], split and split[1], any(tracer.boolean for tracer in tracers))
