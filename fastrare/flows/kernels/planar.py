"""Planar layers x + û tanh(w·x + b), on points held as (d, n).

A layer's row of parameters is w, u, b. û is u moved along w until w·û > −1, which makes the layer
invertible.
"""

import math

import numpy as np

from fastrare.backends.compiling import fast
from fastrare.flows.kernels.adam import adam

SHIFT = math.log(math.e - 1)  # so that u = 0 is the identity
MARGIN = 0.999


@fast
def _constrain(row: np.ndarray, u_hat: np.ndarray) -> tuple[float, float, float]:
    """Fills `u_hat`. Returns w·û, w·u and |w|²."""
    dim, product, square = len(u_hat), 0.0, 1e-30
    for j in range(dim):
        product += row[j] * row[dim + j]
        square += row[j] * row[j]
    shifted = product + SHIFT
    allowed = MARGIN * (max(shifted, 0.0) + math.log1p(math.exp(-abs(shifted))) - 1)
    for j in range(dim):
        u_hat[j] = row[dim + j] + (allowed - product) / square * row[j]
    return allowed, product, square


@fast
def _project(w: np.ndarray, start: float, x: np.ndarray, to: np.ndarray) -> None:
    to[:] = start
    for j in range(x.shape[0]):
        weight, coordinate = w[j], x[j]
        for i in range(len(to)):
            to[i] += weight * coordinate[i]


@fast
def _shift(x: np.ndarray, direction: np.ndarray, amounts: np.ndarray) -> None:
    for j in range(x.shape[0]):
        weight, coordinate = direction[j], x[j]
        for i in range(len(amounts)):
            coordinate[i] += weight * amounts[i]


@fast
def forward(layers: np.ndarray, x: np.ndarray, tanhs: np.ndarray) -> np.ndarray:
    """Maps `x` in place, keeps each layer's tanh, and returns the log-determinants."""
    dim, n = x.shape
    u_hat, determinant, log_det = np.empty(dim, x.dtype), np.ones(n), np.zeros(n)
    for k in range(len(layers)):
        row, h = layers[k], tanhs[k]
        product = _constrain(row, u_hat)[0]
        _project(row, row[-1], x, h)
        for i in range(n):
            h[i] = 1 - 2 / (math.exp(2.0 * h[i]) + 1)
            determinant[i] *= 1 + product * (1 - h[i] * h[i])
        _shift(x, u_hat, h)
        if k % 32 == 31 or k == len(layers) - 1:  # one logarithm serves many layers
            for i in range(n):
                log_det[i] += math.log(determinant[i])
                determinant[i] = 1
    return log_det


@fast
def inverse(layers: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Undoes `forward` in place, by a root solve for each layer. Returns its log-determinants."""
    dim, n = x.shape
    u_hat, h, log_det = np.empty(dim), np.empty(n), np.zeros(n)
    for k in range(len(layers) - 1, -1, -1):
        row = layers[k]
        product = _constrain(row, u_hat)[0]
        _project(row, row[-1], x, h)
        for i in range(n):
            # a + product tanh(a) = target is odd, and convex or concave for a > 0, so Newton's
            # steps from the proper side never overshoot.
            target = abs(h[i])
            a = max(target - product, target / (1 + product)) if product > 0 else target - product
            for _ in range(100):
                tanh = 1 - 2 / (math.exp(2 * a) + 1)
                step = (a + product * tanh - target) / (1 + product * (1 - tanh * tanh))
                a -= step
                if abs(step) < 1e-8:
                    break
            tanh -= step * (1 - tanh * tanh)
            log_det[i] += math.log(1 + product * (1 - tanh * tanh))
            h[i] = -math.copysign(tanh, h[i])
        _shift(x, u_hat, h)
    return log_det


@fast
def backward(
    layers: np.ndarray,
    x: np.ndarray,
    tanhs: np.ndarray,
    pull: np.ndarray,
    volume: float,
    to: np.ndarray,
) -> None:
    """The gradient of Σ pull·x + volume Σ log det by the parameters. Uses up `x` and `pull`."""
    dim, n = x.shape
    real = x.dtype.type
    u_hat, by_u_hat, inner = np.empty(dim, x.dtype), np.empty(dim), np.empty(n, x.dtype)
    for k in range(len(layers) - 1, -1, -1):
        row, h, slopes = layers[k], tanhs[k], to[k]
        allowed, product, square = _constrain(row, u_hat)
        _project(u_hat, real(0), pull, inner)
        by_allowed = by_bias = 0.0
        for i in range(n):
            slope = 1 - h[i] * h[i]
            ratio = volume * slope / (1 + allowed * slope)
            inner[i] = inner[i] * slope - 2 * allowed * h[i] * ratio
            by_allowed += ratio
            by_bias += inner[i]
        along = 0.0
        for j in range(dim):
            coordinate, own, shift, weight = x[j], pull[j], u_hat[j], row[j]
            by_w = by_u = real(0)
            for i in range(n):
                before = coordinate[i] - shift * h[i]
                by_w += inner[i] * before
                by_u += own[i] * h[i]
                coordinate[i] = before
                own[i] += weight * inner[i]
            slopes[j], by_u_hat[j] = by_w, by_u
            along += by_u * weight / square
        by_product = (by_allowed + along) * MARGIN / (1 + math.exp(-product - SHIFT)) - along
        moved = (allowed - product) / square
        for j in range(dim):
            slopes[j] += by_product * row[dim + j] + moved * (by_u_hat[j] - 2 * along * row[j])
            slopes[dim + j] = by_u_hat[j] + by_product * row[j]
        slopes[-1] = by_bias


@fast
def step(
    layers: np.ndarray,
    moments: np.ndarray,
    x: np.ndarray,
    tanhs: np.ndarray,
    pull: np.ndarray,
    volume: float,
    number: int,
    rate: float,
    clip: float,
    decay: float,
    fresh: np.ndarray,
) -> tuple[np.ndarray, float]:
    """All that lies between two calls of g: backward, Adam, and forward on the `fresh` normals."""
    slopes = np.empty_like(layers)
    backward(layers, x, tanhs, pull, volume, slopes)
    norm = adam(layers.reshape(-1), slopes.reshape(-1), moments, number, rate, clip)
    keep = layers.dtype.type(1 - rate * decay)
    for k in range(len(layers) if decay else 0):
        for j in range(layers.shape[1] - 1):
            layers[k, j] *= keep
    return forward(layers, fresh, tanhs), norm
