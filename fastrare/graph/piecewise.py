"""Fits a table to a function, by halving each piece until it is within its allowed error."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from fastrare.graph.table import Table

DEGREE = 13  # above this, the powers' coefficients cancel
MOST_HALVINGS = 40

# At the points of some pieces, (pieces, points): the values, and the error allowed at each.
# The first and the last point of a piece are next to its ends.
Sampler = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def fit_pieces(sample: Sampler, knots: np.ndarray, most_open: int, degree: int = DEGREE) -> Table:
    """From the first knot to the last. What does not fit becomes a hole.

    It gives up once more than `most_open` pieces miss at a time, as they do on noise.
    """
    # Every other point is fitted, and all are checked.
    nodes = chebyshev.chebpts2(4 * degree + 7) * (1 - 1e-9)
    starts, ends, kept = knots[:-1], knots[1:], []
    for halvings_left in range(MOST_HALVINGS, -1, -1):
        middles, halves = starts / 2 + ends / 2, ends / 2 - starts / 2
        x = middles[:, None] + halves[:, None] * nodes
        x = np.clip(x, np.nextafter(starts, ends)[:, None], np.nextafter(ends, starts)[:, None])
        factors, missed = _fitted(
            (x - middles[:, None]) * (1 / halves)[:, None], *sample(x), degree
        )
        factors[missed] = math.nan
        is_open = missed & (halves > 2 * len(nodes) ** 2 * np.spacing(np.abs(middles)))
        if not halvings_left or is_open.sum() > most_open:
            is_open[:] = False
        kept.append([part[~is_open] for part in (starts, middles, 1 / halves, factors, missed)])
        if not is_open.any():
            break
        starts = np.r_[starts[is_open], middles[is_open]]
        ends = np.r_[middles[is_open], ends[is_open]]
    parts = [np.concatenate(part) for part in zip(*kept, strict=True)]
    order = np.argsort(parts[0])
    return Table(*(part[order] for part in parts))


@np.errstate(all="ignore")
def _fitted(
    t: np.ndarray, values: np.ndarray, allowed: np.ndarray, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each piece's factors, and whether they miss."""
    factors = np.zeros((len(t), degree + 1))
    factors[:, -1] = values[:, 0]
    is_flat = (values == values[:, :1]).all(axis=1) | np.isnan(values).all(axis=1)
    tried = ~is_flat & (np.isfinite(values) & (allowed > 0)).all(axis=1)
    tried &= (np.diff(t) > 0).all(axis=1)
    t, values, allowed = t[tried], values[tried], allowed[tried]
    powers = np.polynomial.polynomial.polyvander(t, degree)[..., ::-1]
    weights = (allowed.min(axis=1, keepdims=True) / allowed)[:, ::2, None]
    q, r = np.linalg.qr(powers[:, ::2] * weights)
    found = np.linalg.solve(r, q.mT @ (values[:, ::2, None] * weights))
    factors[tried] = found[..., 0]
    missed = ~is_flat
    missed[tried] = ~(np.abs((powers @ found)[..., 0] - values) <= allowed).all(axis=1)
    return factors, missed
