"""A coupling's network: inside a Triton kernel, or as batched products where it is too large."""

from typing import Any

import torch
import triton
import triton.language as tl

LAYERS = tl.constexpr(4)
TILES = tl.constexpr(5)


@triton.jit
def _dot(a: tl.tensor, b: tl.tensor) -> Any:
    return tl.dot(a, b, input_precision="tf32x3")  # on tensor cores, with float32's accuracy


@triton.jit
def _places(
    layer: tl.tensor, inputs: tl.tensor, width: tl.tensor, outputs: tl.tensor, SIZE: tl.constexpr
) -> Any:
    """Of a layer's matrix, which has its bias as a last column, and of that bias, each with its mask."""
    start = tl.where(layer == 0, 0, width * (inputs + 1) + (layer - 1) * width * (width + 1))
    rows, columns = (
        tl.where(layer == LAYERS - 1, outputs, width),
        tl.where(layer == 0, inputs, width),
    )
    each = tl.arange(0, SIZE)
    row_starts = start + each * (columns + 1)
    in_matrix = (each[:, None] < rows) & (each[None, :] < columns)
    return row_starts[:, None] + each[None, :], in_matrix, row_starts + columns, each < rows


@triton.jit
def _leaky(sign: tl.tensor, x: tl.tensor) -> Any:
    return tl.where(sign > 0, x, 0.2 * x)


@triton.jit
def tile(kept: tl.tensor, number: tl.tensor, ROWS: tl.constexpr, SIZE: tl.constexpr) -> Any:
    """A network keeps `TILES`: what goes into each of its layers, and then its output."""
    return kept + (tl.arange(0, ROWS) + number * ROWS)[:, None] * SIZE + tl.arange(0, SIZE)[None, :]


@triton.jit
def forward(
    x: tl.tensor,
    weights: tl.tensor,
    kept: tl.tensor,
    inputs: tl.tensor,
    width: tl.tensor,
    outputs: tl.tensor,
    ROWS: tl.constexpr,
    SIZE: tl.constexpr,
) -> Any:
    """Every layer is padded to one size, so that they make a loop, which needs few registers."""
    for layer in range(LAYERS):
        tl.store(tile(kept, layer, ROWS, SIZE), x)
        matrix, in_matrix, bias, in_bias = _places(layer, inputs, width, outputs, SIZE)
        x = _dot(x, tl.trans(tl.load(weights + matrix, in_matrix, 0.0)))
        x += tl.load(weights + bias, in_bias, 0.0)[None, :]
        x = tl.where(layer == LAYERS - 1, x, _leaky(x, x))
    tl.store(tile(kept, LAYERS, ROWS, SIZE), x)
    return x


@triton.jit
def backward(
    pull: tl.tensor,
    weights: tl.tensor,
    kept: tl.tensor,
    slopes: tl.tensor,
    inputs: tl.tensor,
    width: tl.tensor,
    outputs: tl.tensor,
    ROWS: tl.constexpr,
    SIZE: tl.constexpr,
) -> Any:
    """Writes the gradient by the weights, and returns that by the network's inputs."""
    for step in range(LAYERS):
        layer = LAYERS - 1 - step
        x = tl.load(tile(kept, layer, ROWS, SIZE))
        matrix, in_matrix, bias, in_bias = _places(layer, inputs, width, outputs, SIZE)
        tl.store(slopes + matrix, _dot(tl.trans(pull), x), in_matrix)
        tl.store(slopes + bias, tl.sum(pull, 0), in_bias)
        pull = _dot(pull, tl.load(weights + matrix, in_matrix, 0.0))
        pull = tl.where(layer == 0, pull, _leaky(x, pull))
    return pull


def by_products(x: Any, weights: Any, width: int, outputs: int) -> Any:
    """Both networks at once, as (2, n, outputs)."""
    x, start = x.expand(2, -1, -1), 0
    for layer, rows in enumerate((width, width, width, outputs)):
        size = rows * (x.shape[2] + 1)
        matrix = weights[:, start : start + size].unflatten(1, (rows, -1)).transpose(1, 2)
        x, start = torch.baddbmm(matrix[:, -1:], x, matrix[:, :-1]), start + size
        x = torch.nn.functional.leaky_relu(x, 0.2) if layer < 3 else x
    return x
