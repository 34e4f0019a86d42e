"""The probability of other limits than the problem's own, as far as the samples support."""

import math
from typing import Any

import numpy as np

from fastrare.analysis.run_record import RunRecord
from fastrare.results.curves import Tail
from fastrare.results.estimates import Estimate, Failures, Point

LEAST_SAMPLES = 10
POINTS = 40
LARGEST_COV = 2.0  # of a point short of the limit; a rougher one is left out
CHAIN_CAUTION = 1.5  # a short subset run's own variance is often too low by this factor


def find_tails(record: RunRecord) -> list[Tail]:
    """A band has no tail, and outside a series system the failing samples are not one output's tail."""
    found, failures, y = record.estimate, record.failures, record.outputs
    event, tails = record.event, []
    if found.kind != "estimate" or not found.has_tails or not event.gate.is_series:
        return []
    for limit in event.limits:
        ends = [end for end in (limit.below, limit.above) if end is not None and not limit.both]
        for end, sign, margins in zip(
            ends, limit.signs, limit.margins(y[:, limit.column]), strict=False
        ):
            rows = _beyond(margins, failures, found)
            if rows and len(event.limits) == len(ends) == 1:
                rows = _short_of(found) + rows
            if len(rows) > 1:
                steps, probabilities, covs = map(list, zip(*rows, strict=True))
                side: Any = "below" if sign > 0 else "above"
                limits = [end + sign * step for step in steps]
                name = record.output_labels[limit.column]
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


def _beyond(margins: np.ndarray, failures: Failures, found: Estimate) -> list[Point]:
    """Margin, probability and CoV, from the failing samples."""
    order = np.argsort(margins)[: np.count_nonzero(margins <= 0)]
    if not len(order):
        return []
    ordered, mass = margins[order], np.cumsum(failures.weights[order])
    marks = np.unique(np.searchsorted(mass, mass[-1] * np.geomspace(0.9, 1e-4, POINTS)))[::-1]
    # Each step lies between two samples that differ.
    steps = [
        ordered[i] / 2 + ordered[i + 1] / 2
        for i in marks
        if i + 1 < len(order) and -np.inf < ordered[i] < ordered[i + 1]
    ]
    rows: list[Point] = []
    for step in [0.0, *steps]:
        share, size = failures.share(margins <= step)
        if rows and share * size < (
            LEAST_SAMPLES if failures.ancestors is None else LEAST_SAMPLES / 2
        ):
            break
        cov = math.sqrt((found.cov or 0) ** 2 + (1 - share) / max(share * size, 1e-9))
        rows.append((float(step), found.probability * share, cov))
    return rows


def _short_of(found: Estimate) -> list[Point]:
    """From a subset run, whose error adds up level by level, and is known if it got to the end."""
    if not found.ladder:
        return []
    end, rough, last_cov = found.ladder[-1]
    whole = math.log1p(last_cov**2)
    # An error far beyond the run's own variance is a mode that it lost, at a level that is unknown.
    error = math.log(found.probability / rough) if not end else 0.0
    unexplained = max(error**2 - whole, 0.0)
    rows: list[Point] = []
    for level, (threshold, probability, cov) in enumerate(found.ladder):
        variance = math.log1p(cov**2)
        # The share of the run's error that it had made by this level. The first is a plain count.
        part = (
            min(variance / whole, (level + 1) / len(found.ladder))
            if level and whole and not end
            else 0.0
        )
        probability *= math.exp(part * error)
        variance = variance * (1 - part) * (CHAIN_CAUTION if level else 1.0)
        variance += (
            part**2 * math.log1p((found.cov or 0) ** 2) + part * (1 - part / 2) * unexplained
        )
        cov = math.sqrt(math.expm1(min(variance, 99)))
        falling = found.probability < probability < (rows[-1][1] if rows else 1)
        if 0 < threshold < 1e299 and falling and cov <= LARGEST_COV:
            rows.append((threshold, probability, cov))
    return rows
