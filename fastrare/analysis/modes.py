"""Sorts failing samples into failure modes, by the limits that they pass and then by clustering."""

from dataclasses import replace

import numpy as np

from fastrare.analysis.cut_sets import first_cut_sets
from fastrare.analysis.run_record import RunRecord
from fastrare.backends import cpu
from fastrare.base import intervals
from fastrare.base.clustering import effective_size, separate
from fastrare.results.modes import Mode


def find_modes(record: RunRecord) -> tuple[list[Mode], list[int]]:
    """The modes, the largest first, and each sample's."""
    failures, y = record.failures, record.outputs
    u, weights = failures.points, failures.weights
    violated = _violated(record, y)
    labels = np.zeros(len(u), int)
    # Different limits are different modes, wherever they lie.
    sides = np.array([side for _, side in violated])
    kinds = sides.argmax(axis=0) if record.event.gate.is_series else first_cut_sets(record)
    for kind in np.unique(kinds):
        labels[kinds == kind] = labels.max() + 1 + separate(u[kinds == kind])
    order = sorted(np.unique(labels), key=lambda label: -weights[labels == label].sum())
    modes = []
    for own in (labels == label for label in order):
        failing = [name for name, side in violated if side[own].mean() > 0.5]
        mode = _describe(record, u[own], weights[own], y[own], list(dict.fromkeys(failing)))
        modes.append(replace(mode, share_interval=intervals.share(*failures.share(own))))
    return modes, [order.index(label) for label in labels]


def _violated(record: RunRecord, y: np.ndarray) -> list[tuple[str, np.ndarray]]:
    found = []
    for k, limit in enumerate(record.event.limits):
        sides = [margin <= 0 for margin in limit.margins(y[:, limit.column])]
        sides = [np.logical_and.reduce(sides)] if limit.both else sides
        found += [(record.event.label(k, record.output_labels), side) for side in sides]
    return [*found, ("no value", record.event.undefined(y))]


def _describe(
    record: RunRecord, u: np.ndarray, weights: np.ndarray, y: np.ndarray, failing: list[str]
) -> Mode:
    inputs, share = record.inputs, float(weights.sum())
    weights = (weights + 1e-300) / (weights + 1e-300).sum()
    mean, n = weights @ u, effective_size(weights)
    variances = weights @ (u - mean) ** 2
    # An input's part in E u² − 1, which for a flat limit is FORM's α², less what noise would give.
    changed = (np.abs(np.log(variances + 1e-300)) > 3.5 * np.sqrt(2 / n)) & (n > 5)
    scores = np.abs(np.maximum(mean**2 - variances / n, 0) + (variances - 1) * changed)
    plain = not any(map(inputs.dependence.links, range(inputs.dim))) and scores.any()
    shares = dict(
        zip(
            inputs.names,
            inputs.importance(np.sqrt(scores) if plain else mean).tolist(),
            strict=True,
        )
    )
    shifts = inputs.dependence.dependent(mean[None])[0]
    corner, outputs = _corner(record, u, y, mean * (np.abs(mean) > 2 * np.sqrt(variances / n)))
    return Mode(
        share=share,
        failing=failing,
        importance={
            name: shares[name] for name in sorted(inputs.random, key=lambda name: -shares[name])
        },
        shifts=dict(zip(inputs.random, shifts.tolist(), strict=True)),
        corner=dict(zip(inputs.names, inputs.physical(corner[None])[0].tolist(), strict=True)),
        corner_outputs=dict(zip(record.output_labels, outputs.tolist(), strict=True)),
    )


def _corner(
    record: RunRecord, u: np.ndarray, y: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest point that is known to fail. A graph can be searched, toward the mode's centre."""
    if record.graph:
        ray = np.linspace(0, 1.5, 1501)[:, None] * centre
        outputs = cpu.Kernel(*record.graph)(ray)
        first = np.flatnonzero(record.event.fails(outputs))[:1]
        u, y = np.vstack([u, ray[first]]), np.vstack([y, outputs[first]])
    best = (u * u).sum(axis=1).argmin()
    return u[best], y[best]
