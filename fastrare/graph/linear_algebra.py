"""Small systems of equations, by Gaussian elimination written out in the graph.

One order of pivots serves all samples where the pilot points show that it can, which keeps zeros
and smoothness. Otherwise each sample picks its own, as LAPACK does.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from fastrare.graph import ufuncs as fn
from fastrare.graph.bounds import may_rest
from fastrare.graph.complex_numbers import Complex, choose, is_zero, times
from fastrare.graph.nodes import Node, Untraceable
from fastrare.graph.pilot import TYPICAL, pilot_values
from fastrare.graph.tracer import FUNCTIONS, MIXES_POINTS, Tracer, lift, promoted

MOST_ROWS = 64
MOST_GROWTH = 1e4  # of a multiplier, which costs as many digits
MOST_GROWN = 0.01  # the share of pilot points that may pass it, near a pivot's zero
DIAGONAL_FAVOUR = 10.0  # swapping rows fills a band in

Rows = list[list[Any]]


def _each_matrix(function: Callable[..., Any], *arrays: Any) -> Tracer:
    """`function` maps matrices of expressions, as lists of rows, to one."""
    tracers = promoted([lift(array) for array in arrays])
    size = tracers[0].shape[-1]
    if any(tracer.ndim < 2 or tracer.shape[-2] != size for tracer in tracers):
        raise Untraceable("the shapes of its matrices do not match")
    axes = {tracer.axis for tracer in tracers} - {None}
    if len(axes) > 1 or axes & {-1, -2}:
        raise Untraceable(MIXES_POINTS)
    if size > MOST_ROWS:
        raise Untraceable(f"it factors a matrix of more than {MOST_ROWS} rows")
    lead = np.broadcast_shapes(*(tracer.items.shape[:-2] for tracer in tracers))
    stacks = [np.broadcast_to(t.items, lead + t.items.shape[-2:]) for t in tracers]
    results = [function(*(stack[i].tolist() for stack in stacks)) for i in np.ndindex(lead)]
    items = np.array(results, dtype=object)
    if tracers[0].is_complex:
        items = np.frompyfunc(Complex.of, 1, 1)(items)
    return Tracer(items.reshape(lead + items.shape[1:]), axes.pop() if axes else None)


def _fixed_order(a: Rows) -> list[int] | None:
    """The row to swap in at each step, if one choice is stable for all samples."""
    entries = [Complex.of(entry) for row in a for entry in row]
    parts = [part for entry in entries for part in (entry.real, entry.imag)]
    if nodes := [part for part in parts if isinstance(part, Node)]:
        if may_rest(*nodes):  # so that a pivot could vanish on a whole region, however rare
            return None
        values = pilot_values(nodes[0].graph, parts)
    else:
        values = np.array([parts])
    m = (values[:, ::2] + 1j * values[:, 1::2]).reshape(-1, len(a), len(a))
    m, order = m[np.isfinite(m).all(axis=(1, 2))], []
    for k in range(len(a)):
        sizes = np.median(np.abs(m[:TYPICAL, k:, k]), axis=0)
        sizes[0] *= DIAGONAL_FAVOUR
        order.append(k + int(sizes.argmax()))
        m[:, [k, order[-1]]] = m[:, [order[-1], k]]
        multipliers = m[:, k + 1 :, k] / m[:, k, k, None]
        if np.mean(~(np.abs(multipliers) <= MOST_GROWTH).all(axis=1)) > MOST_GROWN:
            return None
        m[:, k + 1 :] -= multipliers[:, :, None] * m[:, k, None]
    return order


def _size(entry: Any) -> Any:
    if isinstance(entry, Complex):
        return fn.absolute(entry.real) + fn.absolute(entry.imag)
    return fn.absolute(entry)


def _reciprocal(entry: Any) -> Any:
    return Complex(1.0, 0.0) / entry if isinstance(entry, Complex) else fn.divide(1.0, entry)


def _eliminated(a: Rows, beside: Rows) -> tuple[Rows, Any]:
    """[a | beside] with `a` upper triangular, and the sign that the swaps give the determinant."""
    order, sign = _fixed_order(a), 1.0
    rows = [left + right for left, right in zip(a, beside, strict=True)]
    for k in range(len(rows)):
        if order and order[k] != k:
            rows[k], rows[order[k]], sign = rows[order[k]], rows[k], -sign
        below = [row for row in rows[k + 1 :] if not is_zero(row[k])]
        for row in [] if order else below:
            is_larger = _size(row[k]) - _size(rows[k][k])
            sign = choose(is_larger, -sign, sign)
            for j in range(k, len(row)):
                pair = row[j], rows[k][j]
                rows[k][j], row[j] = choose(is_larger, *pair), choose(is_larger, *pair[::-1])
        reciprocal = _reciprocal(rows[k][k])
        if not order:  # a column of zeros leaves a determinant of 0
            reciprocal = choose(fn.equal(_size(rows[k][k]), 0.0), 0.0, reciprocal)
        for row in below:
            multiplier = times(row[k], reciprocal)
            for j in range(k + 1, len(row)):
                row[j] = _less(row[j], multiplier, rows[k][j])
    return rows, sign


def _less(total: Any, a: Any, b: Any) -> Any:
    if isinstance(a, Complex) or isinstance(b, Complex):
        return Complex.of(total) - Complex.of(a) * b
    return total - times(a, b)


def _solve(a: Rows, b: Rows) -> Rows:
    rows, size = _eliminated(a, b)[0], len(a)
    x = [row[size:] for row in rows]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            x[i] = [_less(own, rows[i][j], other) for own, other in zip(x[i], x[j], strict=True)]
        x[i] = [times(value, _reciprocal(rows[i][i])) for value in x[i]]
    return x


def _pivots(a: Rows) -> Rows:
    """One row, whose product is the determinant."""
    rows, sign = _eliminated(a, [[] for _ in a])
    return [[*(row[k] for k, row in enumerate(rows)), sign]]


def _cholesky(a: Rows) -> Rows:
    lower: Rows = [[0.0] * len(a) for _ in a]
    for i, j in zip(*np.tril_indices(len(a)), strict=True):
        rest = a[i][j]
        for k in range(j):
            rest = _less(rest, lower[i][k], lower[j][k])
        lower[i][j] = fn.sqrt(rest) if i == j else times(rest, _reciprocal(lower[j][j]))
    # NumPy raises unless all of it exists.
    whole = 0.0 * fn.minimum(lower[-1][-1], 1.0)
    return [[value if is_zero(value) else value + whole for value in row] for row in lower]


def solve(a: Any, b: Any) -> Any:
    if lift(b).ndim == 1:
        return _each_matrix(_solve, a, lift(b)[:, None])[..., 0]
    return _each_matrix(_solve, a, b)


def inv(a: Any) -> Any:
    return solve(a, np.eye(lift(a).shape[-1]))


def det(a: Any) -> Any:
    return _each_matrix(_pivots, a)[..., 0, :].prod(-1)


def slogdet(a: Any) -> Any:
    pivots = _each_matrix(_pivots, a)[..., 0, :]
    return type(np.linalg.slogdet([[1.0]]))(np.sign(pivots).prod(-1), np.log(abs(pivots)).sum(-1))


def cholesky(a: Any, *, upper: bool = False) -> Any:
    if lift(a).is_complex:
        raise Untraceable("it takes the Cholesky factor of a complex matrix")
    return _each_matrix(_cholesky, lift(a).mT).mT if upper else _each_matrix(_cholesky, a)


def matrix_power(a: Any, n: int) -> Any:
    base = inv(a) if n < 0 else lift(a)
    return reduce(np.matmul, [base] * abs(n)) if n else 0 * base + np.eye(base.shape[-1])


FUNCTIONS |= {f.__name__: f for f in (solve, inv, det, slogdet, cholesky, matrix_power)}
