"""The probability of other limits than the problem's own, as far as the samples support."""

import math
from typing import Any

import numpy as np

from fastrare.findings import Tail
from fastrare.limit_state import LimitState
from fastrare.sampling.estimates import Estimate, Point

LEAST_SAMPLES = 10
POINTS = 40


def find_tails(
    state: LimitState, found: Estimate, weights: np.ndarray, y: np.ndarray
) -> list[Tail]:
    """A band has no tail, and in a parallel system the failing samples are not one output's tail."""
    event, tails = state.event, []
    if found.kind != "estimate" or (event.parallel and len(event.limits) > 1):
        return []
    for limit in event.limits:
        ends = [end for end in (limit.below, limit.above) if end is not None and not limit.both]
        for end, sign, margins in zip(
            ends, limit.signs, limit.margins(y[:, limit.column]), strict=False
        ):
            rows = _beyond(margins, weights, found)
            if rows and len(event.limits) == len(ends) == 1:
                rows = _short_of(found) + rows
            if len(rows) > 1:
                steps, probabilities, covs = map(list, zip(*rows, strict=True))
                side: Any = "below" if sign > 0 else "above"
                limits = [end + sign * step for step in steps]
                name = state.output_labels[limit.column]
                tails.append(
                    Tail(
                        output=name,
                        side=side,
                        limit=end,
                        limits=limits,
                        probabilities=probabilities,
                        covs=covs,
                    )
                )
    return tails


def _beyond(margins: np.ndarray, weights: np.ndarray, found: Estimate) -> list[Point]:
    """Margin, probability and CoV, from the failing samples."""
    order = np.argsort(margins)[: np.count_nonzero(margins <= 0)]
    if not len(order):
        return []
    margins, mass, squares = (
        margins[order],
        np.cumsum(weights[order]),
        np.cumsum(weights[order] ** 2),
    )
    sizes = mass**2 / np.maximum(squares, 1e-300)
    covs = np.sqrt((found.cov or 0) ** 2 + np.maximum(1 - mass, 0) / np.maximum(sizes, 1e-9))
    marks = np.searchsorted(mass, mass[-1] * np.geomspace(0.9, 1e-4, POINTS))
    usable = [
        i
        for i in np.unique(marks)[::-1]
        if sizes[i] >= LEAST_SAMPLES and margins[i] < margins[min(i + 1, len(margins) - 1)]
    ]
    rows = [
        (0.0, len(margins) - 1),
        *((float(margins[i]), i) for i in usable if np.isfinite(margins[i])),
    ]
    return [(step, float(found.probability * mass[i]), float(covs[i])) for step, i in rows]


def _short_of(found: Estimate) -> list[Point]:
    """From a subset run, whose error adds up level by level, and is known if it got to the end."""
    rows: list[Point] = []
    for threshold, probability, cov in found.ladder:
        end, rough, last_cov = found.ladder[-1]
        part = min((cov / last_cov) ** 2, 1.0) if last_cov and not end else 0.0
        probability *= (found.probability / rough) ** part
        if 0 < threshold < 1e299 and found.probability < probability < (rows[-1][1] if rows else 1):
            rows.append(
                (
                    threshold,
                    probability,
                    math.hypot(cov * math.sqrt(1 - part), part * (found.cov or 0)),
                )
            )
    return rows
