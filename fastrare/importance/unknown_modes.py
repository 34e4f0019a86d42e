"""Finds the modes of a series system that a proposal does not reach, from scattered points that fail.

Such a point lies far out in every input, so it cannot say whether its mode matters. Secants there
give the mode's direction, and calls along that give its distance.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fastrare.backends import cpu
from fastrare.importance.scattered import SLACK, Scattered
from fastrare.results.estimates import Failures
from fastrare.runtime.limit import Limit

RADII = np.linspace(-1.3, 1.2, 6)  # about the depth of the known failures, in standard deviations
SHORTEST_SECANT = 1.0
DRAWS, DRAWS_SHARE = 150, 0.4  # of a round: the most, and of the calls that are left
LEAST_DRAWS = 40  # with no new mode, that end the search
MOST_WASTED = 3  # points in a row that lead to no new mode
TYPICAL = 15  # points of a mode, at which the proposal is judged
LEAST_DEPTH = 2.0


class UnknownModes(NamedTuple):
    """The modes that a search found, and whether its calls ran out first."""

    centres: np.ndarray  # the nearest failing point of each that was seen
    may_be_more: bool


def find_unknown_modes(
    limit: Limit,
    is_unreached: Callable[[np.ndarray], np.ndarray],
    probability: float,
    known: Failures,
    random: np.random.Generator,
) -> UnknownModes:
    """In rounds, until one shows no new mode or the calls run out."""
    dim, depth = limit.dim, max(-float(ndtri(probability)), LEAST_DEPTH)
    cost, mean = dim + len(RADII), known.weights @ known.points
    new = seen = np.empty((0, dim))  # the second has the modes that are reached too
    if np.linalg.norm(mean) > depth - SLACK and _is_reached(mean, is_unreached, random):
        seen = mean[None]  # the known failures lie together
    mirrored = -1.15 * mean[None]  # nearly symmetric designs fail in mirror images
    quiet = 0  # draws since a new mode showed
    while count := _draws(limit.remaining, cost):
        points = np.vstack([mirrored, Scattered(dim, depth).points(count, random)])[:count]
        margins = limit.margin(points)
        rows = np.flatnonzero(margins <= 0)
        before, wasted = len(new), 0
        likeness = np.where(rows < len(mirrored), -1, _likeness(points[rows], known.points))
        for row in rows[np.argsort(likeness)]:
            if wasted == MOST_WASTED:
                break
            if _explained(points[row], seen):
                continue
            if limit.remaining < cost:
                return UnknownModes(new, True)
            centre, wasted = (
                _nearest_failure(limit, points[row], margins[row], depth),
                wasted + 1,
            )
            if centre is not None and not _explained(centre, seen):
                seen = np.vstack([seen, centre])
                if not _is_reached(centre, is_unreached, random):
                    new, wasted = np.vstack([new, centre]), 0
        quiet = quiet + count if len(new) == before else 0
        if quiet >= LEAST_DRAWS:
            return UnknownModes(new, False)
        mirrored = -new[before:]
    return UnknownModes(new, True)


def _draws(calls: int, cost: int) -> int:
    """With too few calls to follow up any point, some still show whether there is one."""
    if calls <= cost:
        return min(calls, DRAWS)
    return min(DRAWS, math.ceil(DRAWS_SHARE * (calls - cost)))


def _likeness(points: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The cosine of each point's angle to the nearest known one."""
    along = points @ known.T / np.linalg.norm(known, axis=1)
    return along.max(axis=1) / np.linalg.norm(points, axis=1)


def _explained(point: np.ndarray, centres: np.ndarray) -> bool:
    betas = np.linalg.norm(centres, axis=1)
    return bool((centres @ point / betas > betas - SLACK).any())


def _nearest_failure(
    limit: Limit, point: np.ndarray, margin: float, depth: float
) -> np.ndarray | None:
    """Secants back toward 0, unlike a gradient, see every input of a corner, and a jump.

    Long ones may also reach into other modes. So with calls to spare they are taken once more.
    """
    nearest = None
    for _ in range(2 if limit.remaining > 30 * (limit.dim + len(RADII)) else 1):
        steps = -np.copysign(np.maximum(np.abs(point), SHORTEST_SECANT), point)
        slopes = (limit.margin(point + np.diag(steps)) - margin) / steps
        if not (length := math.hypot(*slopes)):
            break
        ray = -(depth + RADII)[:, None] * slopes / length
        if not len(rows := np.flatnonzero((margins := limit.margin(ray)) <= 0)):
            break
        nearest = point = ray[rows[0]]
        margin = margins[rows[0]]
    return nearest


def _is_reached(
    centre: np.ndarray,
    is_unreached: Callable[[np.ndarray], np.ndarray],
    random: np.random.Generator,
) -> bool:
    """Judged at typical points of the plane through `centre`."""
    z = cpu.draw_normals(random, TYPICAL, len(centre))
    return bool(
        is_unreached(centre + z - np.outer(z @ centre, centre) / (centre @ centre)).mean() < 0.5
    )
