"""The surrogate's network in float32, on features held as (rows, n).

The rows are 1, x, x²/4, 1, the first hidden layer, the second, and a soft minimum of affine
"heads" (0 if there are none). Each output is linear in all of them. Both layers have smooth ramps,
then squares. `engine` is a backend's `dense_call`.
"""

import math
from typing import NamedTuple

import numpy as np

from fastrare.backends.compiling import fast
from fastrare.backends.native import product
from fastrare.surrogates.kernels import soap

F = np.float32
SHARPNESS = F(8)  # of the soft minimum


class Sizes(NamedTuple):
    """The numbers of inputs, of units of each kind, and of outputs."""

    dim: int
    ramps: int
    squares: int
    second: int
    heads: int
    outputs: int
    second_squares: int = 0


@fast
def unpack(flat: np.ndarray, sizes: Sizes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The matrices of the first layer with the heads, of the second layer, and of the outputs."""
    units = sizes.ramps + sizes.squares
    a = (units + sizes.heads) * (sizes.dim + 1)
    b = a + sizes.second * (units + 1)
    return (
        flat[:a].reshape(units + sizes.heads, sizes.dim + 1),
        flat[a:b].reshape(sizes.second, units + 1),
        flat[b:].reshape(sizes.outputs, 2 * sizes.dim + units + sizes.second + 3),
    )


@fast
def _ramp(z: np.ndarray, to: np.ndarray) -> None:
    """(z + √(z² + ¼)) / 2. Leaves its derivative in `z`."""
    values, results = z.reshape(-1), to.reshape(-1)
    for i in range(len(values)):
        root = np.sqrt(values[i] * values[i] + F(0.25))
        result = F(0.5) * (values[i] + root)
        results[i], values[i] = result, result / root


@fast
def _square(z: np.ndarray, to: np.ndarray) -> None:
    """z² / 2, whose derivative is `z` as it stands."""
    values, results = z.reshape(-1), to.reshape(-1)
    for i in range(len(values)):
        results[i] = F(0.5) * values[i] * values[i]


@fast
def _multiply(a: np.ndarray, b: np.ndarray) -> None:
    left, right = a.reshape(-1), b.reshape(-1)
    for i in range(len(left)):
        left[i] *= right[i]


@fast
def forward(
    engine: int, flat: np.ndarray, sizes: Sizes, points: np.ndarray, picks: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """At `points[picks]`: the outputs, the features, and the derivatives of both layers."""
    w1, w2, w3 = unpack(flat, sizes)
    dim, n, units = sizes.dim, len(picks), sizes.ramps + sizes.squares
    one, rows = 2 * dim + 1, np.empty((w3.shape[1], n), F)
    for i in range(n):
        point = points[picks[i]]
        rows[0, i], rows[one, i], rows[-1, i] = 1, 1, 0
        for j in range(dim):
            rows[1 + j, i] = point[j]
    x, squares = rows[1 : dim + 1].reshape(-1), rows[dim + 1 : one].reshape(-1)
    for i in range(len(x)):
        squares[i] = F(0.25) * x[i] * x[i]
    if not units:
        return np.dot(w3, rows), rows, rows[:0], rows[:0]
    z1 = product(engine, w1, rows[: dim + 1])
    _ramp(z1[: sizes.ramps], rows[one + 1 : one + 1 + sizes.ramps])
    _square(z1[sizes.ramps : units], rows[one + 1 + sizes.ramps : one + 1 + units])
    z2 = product(engine, w2, rows[one : one + 1 + units])
    second, ramps = rows[one + 1 + units : -1], sizes.second - sizes.second_squares
    _ramp(z2[:ramps], second[:ramps])
    _square(z2[ramps:], second[ramps:])
    for i in range(n if sizes.heads else 0):
        least, total = F(np.inf), F(0)
        for k in range(units, len(z1)):
            least = min(least, z1[k, i])
        for k in range(units, len(z1)):
            gap = SHARPNESS * (least - z1[k, i])
            z1[k, i] = math.exp(gap) if gap > -12 else 0
            total += z1[k, i]
        for k in range(units, len(z1)):
            z1[k, i] /= total
        rows[-1, i] = least - math.log(total) / SHARPNESS
    return np.dot(w3, rows), rows, z1, z2


@fast
def pull_back(
    engine: int, flat: np.ndarray, sizes: Sizes, pull: np.ndarray, z1: np.ndarray, z2: np.ndarray
) -> None:
    """Turns the layers' derivatives into those of Σ pull · outputs by the layers' sums."""
    _, w2, w3 = unpack(flat, sizes)
    units = sizes.ramps + sizes.squares
    by_rows = np.dot(np.ascontiguousarray(w3[:, 2 * sizes.dim + 2 :]).T, pull)
    _multiply(z2, by_rows[units:-1])
    through = product(engine, w2.T, z2)
    for k in range(len(z1)):
        own = z1[k]
        if k < units:
            direct, indirect = by_rows[k], through[k + 1]
            for i in range(len(own)):
                own[i] *= direct[i] + indirect[i]
        else:
            _multiply(own, by_rows[-1])


@fast
def _loss_slopes(
    outputs: np.ndarray, targets: np.ndarray, centres: np.ndarray, picks: np.ndarray, logistic: bool
) -> None:
    """Replaces `outputs` by the loss's derivative.

    The loss is √(e² + 0.0003) with e near asinh 3f − asinh 3t, both measured from the nearest limit.
    """
    for i in range(len(picks)):
        for k in range(len(outputs)):
            f, t = outputs[k, i] - centres[picks[i], k], targets[picks[i], k] - centres[picks[i], k]
            if logistic:
                sign = F(1) if t > 0 else F(-1)
                outputs[k, i] = -sign / (1 + math.exp(min(sign * f, F(30))))
            else:
                weight = F(2) / np.sqrt(F(1) + F(8) * max(f * t, F(0)))
                error = (f - t) * weight
                slope = F(2) / np.sqrt(F(1) + F(8) * f * f)
                outputs[k, i] = slope * error / np.sqrt(error * error + F(3e-4))


@fast
def train(
    engine: int,
    flat: np.ndarray,
    sizes: Sizes,
    points: np.ndarray,
    targets: np.ndarray,
    centres: np.ndarray,
    batches: np.ndarray,
    rate: float,
    decay: float,
    lasso: float,
    logistic: bool,
) -> None:
    """SOAP with weight decay on each row of `batches`. The rate rises briefly, then falls."""
    w1, w2, w3 = unpack(flat, sizes)
    g1, g2, g3 = unpack(np.zeros_like(flat), sizes)
    s1, s2, s3 = soap.start(w1), soap.start(w2), soap.start(w3)
    dim, units, steps = sizes.dim, sizes.ramps + sizes.squares, len(batches)
    for step in range(steps):
        pull, rows, z1, z2 = forward(engine, flat, sizes, points, batches[step])
        _loss_slopes(pull, targets, centres, batches[step], logistic)
        pull_back(engine, flat, sizes, pull, z1, z2)
        np.dot(pull, rows.T, g3)
        np.dot(z2, rows[2 * dim + 1 : 2 * dim + 2 + units].T, g2)
        np.dot(z1, rows[: dim + 1].T, g1)
        now = rate * min((step + 1) / 30, 1 - step / steps)
        soap.update(engine, s1, w1, g1, step + 1, now)
        soap.update(engine, s2, w2, g2, step + 1, now)
        # A step in each of many inputs adds up, so the outputs' weights take smaller ones.
        soap.update(engine, s3, w3, g3, step + 1, now * 2 / math.sqrt(dim + 4))
        keep, cut = F(1 - now * decay), F(now * lasso)
        for k in range(len(w1)):
            weights = w1[k, 1:]
            for j in range(dim):
                # Small weights are pushed to 0 and large ones left alone, as most units need few inputs.
                own = cut / (F(1) + F(12) * abs(weights[j]))
                weights[j] = weights[j] * keep - min(max(weights[j], -own), own)
