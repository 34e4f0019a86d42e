"""A coupling's network: inside a Triton kernel, or as batched products where it is too large."""

from typing import Any

import torch
import triton
import triton.language as tl


@triton.jit
def _dot(a: tl.tensor, b: tl.tensor) -> Any:
    return tl.dot(a, b, input_precision="tf32x3")  # on tensor cores, with float32's accuracy


@triton.jit
def _places(
    inputs: tl.tensor, outputs: tl.tensor, INPUTS: tl.constexpr, OUTPUTS: tl.constexpr
) -> Any:
    """Of a matrix that has its bias as a last column, and of that bias, each with its mask."""
    row, column = tl.arange(0, OUTPUTS), tl.arange(0, INPUTS)
    matrix = row[:, None] * (inputs + 1) + column[None, :]
    return (
        matrix,
        (row[:, None] < outputs) & (column[None, :] < inputs),
        row * (inputs + 1) + inputs,
        row < outputs,
    )


@triton.jit
def _linear(
    x: tl.tensor,
    at: tl.tensor,
    inputs: tl.tensor,
    outputs: tl.tensor,
    INPUTS: tl.constexpr,
    OUTPUTS: tl.constexpr,
) -> Any:
    matrix, in_matrix, bias, in_bias = _places(inputs, outputs, INPUTS, OUTPUTS)
    return (
        _dot(x, tl.trans(tl.load(at + matrix, in_matrix, 0.0)))
        + tl.load(at + bias, in_bias, 0.0)[None, :]
    )


@triton.jit
def _linear_back(
    x: tl.tensor,
    pull: tl.tensor,
    at: tl.tensor,
    to: tl.tensor,
    inputs: tl.tensor,
    outputs: tl.tensor,
    INPUTS: tl.constexpr,
    OUTPUTS: tl.constexpr,
) -> Any:
    matrix, in_matrix, bias, in_bias = _places(inputs, outputs, INPUTS, OUTPUTS)
    tl.store(to + matrix, _dot(tl.trans(pull), x), in_matrix)
    tl.store(to + bias, tl.sum(pull, 0), in_bias)
    return _dot(pull, tl.load(at + matrix, in_matrix, 0.0))


@triton.jit
def _leaky(sign: tl.tensor, x: tl.tensor) -> Any:
    return tl.where(sign > 0, x, 0.2 * x)


@triton.jit
def forward(
    x: tl.tensor,
    at: tl.tensor,
    inputs: tl.tensor,
    width: tl.tensor,
    outputs: tl.tensor,
    HALF: tl.constexpr,
    WIDTH: tl.constexpr,
) -> Any:
    """The three hidden layers, and the output."""
    first, step = width * (inputs + 1), width * (width + 1)
    a = _linear(x, at, inputs, width, HALF, WIDTH)
    a = _leaky(a, a)
    b = _linear(a, at + first, width, width, WIDTH, WIDTH)
    b = _leaky(b, b)
    c = _linear(b, at + first + step, width, width, WIDTH, WIDTH)
    c = _leaky(c, c)
    return a, b, c, _linear(c, at + first + 2 * step, width, outputs, WIDTH, HALF)


@triton.jit
def backward(
    x: tl.tensor,
    pull: tl.tensor,
    at: tl.tensor,
    to: tl.tensor,
    inputs: tl.tensor,
    width: tl.tensor,
    outputs: tl.tensor,
    HALF: tl.constexpr,
    WIDTH: tl.constexpr,
) -> Any:
    """Writes the gradient by the weights, and returns that by `x`. It recomputes the layers."""
    a, b, c, _ = forward(x, at, inputs, width, outputs, HALF, WIDTH)
    first, step = width * (inputs + 1), width * (width + 1)
    second, third = first + step, first + 2 * step
    by = _leaky(c, _linear_back(c, pull, at + third, to + third, width, outputs, WIDTH, HALF))
    by = _leaky(b, _linear_back(b, by, at + second, to + second, width, width, WIDTH, WIDTH))
    by = _leaky(a, _linear_back(a, by, at + first, to + first, width, width, WIDTH, WIDTH))
    return _linear_back(x, by, at, to, inputs, width, HALF, WIDTH)


def by_products(x: Any, weights: Any, width: int, outputs: int) -> Any:
    """Both networks at once, as (2, n, outputs)."""
    x, start = x.expand(2, -1, -1), 0
    for layer, rows in enumerate((width, width, width, outputs)):
        size = rows * (x.shape[2] + 1)
        matrix = weights[:, start : start + size].unflatten(1, (rows, -1)).transpose(1, 2)
        x, start = torch.baddbmm(matrix[:, -1:], x, matrix[:, :-1]), start + size
        x = torch.nn.functional.leaky_relu(x, 0.2) if layer < 3 else x
    return x
