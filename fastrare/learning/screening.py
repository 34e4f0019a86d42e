"""Among many inputs, finds the few features that an output depends on, by regression on the calls.

Orthogonal matching pursuit, ended by the extended BIC of Chen and Chen, picks single inputs. Ridge
regression adds what is spread over all the others. A curved function of a few directions is tried too.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from fastrare.learning import ridge
from fastrare.learning.features import Physical, View, radius_score
from fastrare.learning.observations import Observations

FEW_INPUTS = 24  # up to which a model takes them all
LEADING_INPUTS = 16  # that are features of their own, beside the fitted direction
GAIN = 0.9  # the share of the error that more terms must get below
CALLS_AN_INPUT = 8  # the most that it takes


def screened(seen: Observations, scales: list[np.ndarray]) -> View:
    """In the normal or the physical inputs, and for the measured values on one of these `scales`:
    whichever forecasts left-out calls best."""
    dim, fits = seen.u.shape[1], list[tuple[_Fit, Physical | None]]()
    latest = slice(-CALLS_AN_INPUT * (dim + 4 * FEW_INPUTS), None)
    rows = seen.measured[latest]
    u, design, weights = seen.u[rows], seen.design[rows], 1 / seen.remoteness[rows]
    for targets, shape in product(scales, dict.fromkeys([None, seen.physical])):
        if not any(fit.is_exact for fit, _ in fits):
            x, y = shape(u) if shape else u, targets[latest] / (targets[latest].std() or 1)
            fits.append((_fitted(x, radius_score(u), design, y, weights)._replace(y=y), shape))
    best, shape = min(fits, key=lambda each: each[0].error)
    if not best.is_exact and best.slopes[:dim].any():
        given = np.column_stack([np.ones(len(u)), design]) * weights[:, None]
        found = ridge.directions(
            shape(u) if shape else u, given, best.y, weights, best.slopes[:dim]
        )
        if found and found[0] < best.error / 2:
            return View(None, shape, found[1]) if shape else View(found[1])
    return _view(best, shape, dim)


class _Fit(NamedTuple):
    """A sparse linear regression."""

    error: float  # by generalised cross-validation, for each call
    slopes: np.ndarray  # by the inputs, their squares, and the radius
    chosen: list[int]  # the columns that stand out
    y: np.ndarray = np.empty(0)  # that it was fitted to

    @property
    def is_exact(self) -> bool:
        return self.error < 1e-12


def _fitted(
    x: np.ndarray, radii: np.ndarray, design: np.ndarray, y: np.ndarray, weights: np.ndarray
) -> _Fit:
    dim = x.shape[1]
    columns = np.column_stack([x, x**2, radii]) * weights[:, None]
    given = np.column_stack([np.ones(len(x)), design]) * weights[:, None]
    first = _regression(columns, given, y * weights, dim)
    # A curved output hides its weaker inputs, until its bends along the first fit are taken out.
    along, leading = x @ first.slopes[:dim], [i for i in first.chosen[:8] if i < dim]
    along = (along - along.mean()) / (along.std() or 1)
    bends = np.column_stack([x[:, leading], along]) * (along * weights)[:, None]
    if first.is_exact or len(x) < 10 * bends.shape[1]:
        return first
    second = _regression(columns, np.hstack([given, bends]), y * weights, dim)
    return second if second.chosen and second.error < GAIN**2 * first.error else first


def _view(fit: _Fit, shape: Physical | None, dim: int) -> View:
    has_radius, slopes = 2 * dim in fit.chosen, fit.slopes[:dim]
    chosen = list(dict.fromkeys(i % dim for i in fit.chosen if i < 2 * dim))
    is_sparse = 0 < len(chosen) <= FEW_INPUTS and not np.delete(slopes, chosen).any()
    singles = chosen if is_sparse else chosen[:LEADING_INPUTS]
    axes = np.zeros((dim, len(singles)))
    axes[singles, np.arange(len(singles))] = 1
    if not is_sparse:
        direction = slopes / (np.linalg.norm(slopes) or 1) if slopes.any() else np.eye(1, dim)[0]
        axes = np.column_stack([direction, axes])
    if shape is None:
        return View(axes, has_radius=has_radius)
    if is_sparse and shape.independent:
        return View(axes, shape.of_inputs(np.array(singles)), has_radius=has_radius)
    return View(None, shape, axes, has_radius)


def _regression(x: np.ndarray, given: np.ndarray, y: np.ndarray, spread: int) -> _Fit:
    """The `given` columns are always in the fit, and ridge regression takes the first `spread` of `x`."""
    given = np.linalg.qr(given)[0]
    x, y = x - given @ (given.T @ x), y - given @ (given.T @ y)
    chosen, basis = _pursuit(x, y)
    left, others = y - basis.T @ (basis @ y), x[:, :spread] - basis.T @ (basis @ x[:, :spread])
    freedom = (
        len(y) - given.shape[1] - 2 * len(chosen)
    )  # a column that was chosen among many counts twice
    error, slopes = float(left @ left) / max(freedom, 1) ** 2, np.zeros(x.shape[1])
    if left @ left > 1e-12 * (y @ y):
        ridge_error, ridge_slopes = _ridge(others, left, len(y) - given.shape[1] - len(chosen))
        if ridge_error < GAIN * error:
            error, slopes[:spread] = ridge_error, ridge_slopes
            slopes[chosen] = 0
    slopes[chosen] = np.linalg.lstsq(x[:, chosen], y - x @ slopes)[0]
    return _Fit(error * len(y), slopes, chosen)


def _pursuit(x: np.ndarray, y: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The columns that are chosen, and orthonormal rows that span them."""
    count, dim = x.shape
    atoms = x / (np.linalg.norm(x, axis=0) + 1e-300)
    basis = np.empty((min(count // 3, dim, 3 * FEW_INPUTS), count))
    left, free = y.copy(), np.ones(dim)  # `free` is each atom's part outside the basis
    chosen, scores = list[int](), [0.0]
    while len(chosen) < len(basis) and (size := left @ left) > 1e-14 * (y @ y):
        shares = np.where(free > 1e-4, (left @ atoms) ** 2 / np.maximum(free, 1e-4) / size, 0)
        best, done = int(shares.argmax()), basis[: len(chosen)]
        if not shares[best] or len(scores) - np.argmax(scores) > FEW_INPUTS // 2:
            break
        new = atoms[:, best] - done.T @ (done @ atoms[:, best])
        basis[len(chosen)] = new = new / np.linalg.norm(new)
        left -= new * (new @ left)
        free -= (new @ atoms) ** 2
        chosen.append(best)
        gain = -(count - len(chosen)) * math.log(max(1 - shares[best], 1e-14))
        scores.append(scores[-1] + gain - math.log(count) - 2 * math.log(dim / len(chosen)))
    kept = int(np.argmax(scores))
    return chosen[:kept], basis[:kept]


def _ridge(x: np.ndarray, y: np.ndarray, freedom: int) -> tuple[float, np.ndarray]:
    """With the penalty that has the least generalised cross-validation error."""
    is_tall = len(x) > x.shape[1]
    values, vectors = np.linalg.eigh(x.T @ x if is_tall else x @ x.T)
    kept = values > 1e-12 * values[-1]
    values, vectors = values[kept], vectors[:, kept]
    along = (y @ x) @ vectors / np.sqrt(values) if is_tall else y @ vectors
    penalties = values.mean() * np.geomspace(1e-9, 100, 34)[:, None]
    left_out = penalties / (values + penalties)
    misfits = max(y @ y - along @ along, 0) + left_out**2 @ along**2
    errors = misfits / np.maximum(freedom - (1 - left_out).sum(axis=1), 1) ** 2
    errors[freedom - (1 - left_out).sum(axis=1) < 5] = np.inf
    best = int(errors.argmin())
    dual = along / (values + penalties[best])
    return float(errors[best]), vectors @ (
        dual * np.sqrt(values)
    ) if is_tall else vectors @ dual @ x
