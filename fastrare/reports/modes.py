"""Sorts failing samples into modes. Averaging over all of them would hide the guilty inputs."""

from dataclasses import replace

import numpy as np

from fastrare import intervals
from fastrare.findings import Mode
from fastrare.limit_state import LimitState
from fastrare.sampling.estimates import Failures
from fastrare.sampling.mixtures import cluster, effective_size

FRAGMENT = 12  # samples, at first
MOST_FRAGMENTS = 100
MOST_SORTED = 2000


def find_modes(
    state: LimitState, failures: Failures, y: np.ndarray
) -> tuple[list[Mode], list[int]]:
    """The modes, the largest first, and each sample's. `y` are the samples' outputs."""
    u, weights = failures.points, failures.weights
    violated = _violated(state, y)
    labels = np.zeros(len(u), int)
    # Different limits are different modes, wherever they lie.
    sides = np.array([side for _, side in violated])
    kinds = sides.argmax(axis=0) * (not state.event.parallel)
    for kind in np.unique(kinds):
        labels[kinds == kind] = labels.max() + 1 + _separate(u[kinds == kind])
    order = sorted(np.unique(labels), key=lambda label: -weights[labels == label].sum())
    modes = []
    for own in (labels == label for label in order):
        failing = [name for name, side in violated if side[own].mean() > 0.5]
        mode = _describe(state, u[own], weights[own], y[own], list(dict.fromkeys(failing)))
        modes.append(replace(mode, share_interval=intervals.share(*failures.share(own))))
    return modes, [order.index(label) for label in labels]


def _violated(state: LimitState, y: np.ndarray) -> list[tuple[str, np.ndarray]]:
    found = []
    for limit in state.event.limits:
        sides = [margin <= 0 for margin in limit.margins(y[:, limit.column])]
        sides = [np.logical_and.reduce(sides)] if limit.both else sides
        found += [(state.output_labels[limit.column], side) for side in sides]
    return [*found, ("no value", state.event.undefined(y))]


def _separate(u: np.ndarray) -> np.ndarray:
    """Cuts the points into fragments, and joins those with no gap between them."""
    points, back = np.unique(u, axis=0, return_inverse=True)
    some = points[:: len(points) // MOST_SORTED + 1]
    count = min(len(some) // FRAGMENT, MOST_FRAGMENTS)
    if count < 2 <= len(some) // 4:
        count = 2
    if count < 2:
        return np.zeros(len(u), int)
    # Directions in which the points spread no more than noise does would only blur the modes.
    _, values, axes = np.linalg.svd(some, full_matrices=False)
    clear = values > len(some) ** 0.5 + u.shape[1] ** 0.5
    basis = axes[: max(clear.sum(), min(u.shape[1], 4))].T
    x = some @ basis
    labels = cluster(x, np.ones(len(x)), count, np.random.default_rng(0))
    groups = [x[labels == label] for label in np.unique(labels)]
    apart = np.eye(len(groups), dtype=bool)
    while not apart.all():
        centres = np.array(
            [group.mean(axis=0) if len(group) else np.zeros(x.shape[1]) for group in groups]
        )
        distances = np.where(apart, np.inf, ((centres[:, None] - centres) ** 2).sum(axis=2))
        for a, b in zip(
            *np.unravel_index(np.argsort(distances, axis=None), apart.shape), strict=True
        ):
            if apart[a, b]:
                continue
            apart[a, b] = apart[b, a] = True
            if not _gap_between(groups[a], groups[b]):
                groups[a], groups[b] = np.vstack([groups[a], groups[b]]), x[:0]
                apart[a] = apart[:, a] = [
                    i == a or not len(group) for i, group in enumerate(groups)
                ]
                apart[b] = apart[:, b] = True
                break
    owners = np.concatenate([np.full(len(group), i) for i, group in enumerate(filter(len, groups))])
    members = np.vstack(groups)
    nearest = [((members - point) ** 2).sum(axis=1).argmin() for point in points @ basis]
    return owners[nearest][back.ravel()]


def _gap_between(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether the line from one's centre to the other's crosses a stretch that is nearly empty."""
    if min(len(a), len(b)) < 3:
        return False
    middle, axis = (a.mean(axis=0) + b.mean(axis=0)) / 2, a.mean(axis=0) - b.mean(axis=0)
    along = []
    for own, sign in (a, 1), (b, -1):
        # Each point is left out of the centres, or noise in many inputs would look like a gap.
        change = (own.mean(axis=0) - own) / (len(own) - 1)
        along.append(((own - middle - change / 2) * (axis + sign * change)).sum(axis=1))
    low, high, both = np.median(along[1]), np.median(along[0]), np.concatenate(along)
    if high - low < 0.5 * np.linalg.norm(axis):  # under half a standard deviation
        return False
    counts = [np.sum(np.abs(both - at) < (high - low) / 8) for at in np.linspace(low, high, 9)]
    return bool(min(counts[2:-2]) < 0.25 * min(max(counts[:2]), max(counts[-2:])))


def _describe(
    state: LimitState, u: np.ndarray, weights: np.ndarray, y: np.ndarray, failing: list[str]
) -> Mode:
    inputs, share = state.inputs, float(weights.sum())
    weights = (weights + 1e-300) / (weights + 1e-300).sum()
    mean, n = weights @ u, effective_size(weights)
    variances = weights @ (u - mean) ** 2
    # An input's part in E u² − 1, which for a flat limit is FORM's α², less what noise would give.
    changed = np.abs(np.log(variances + 1e-300)) > 3.5 * np.sqrt(2 / n)
    scores = np.abs(np.maximum(mean**2 - variances / n, 0) + (variances - 1) * changed * (n > 5))
    plain = inputs.factor is None and scores.any()
    shares = dict(
        zip(
            inputs.names,
            inputs.importance(np.sqrt(scores) if plain else mean).tolist(),
            strict=True,
        )
    )
    shifts = mean if inputs.factor is None else inputs.factor @ mean
    corner, outputs = _corner(state, u, y, mean * (np.abs(mean) > 2 * np.sqrt(variances / n)))
    return Mode(
        share=share,
        failing=failing,
        importance={
            name: shares[name] for name in sorted(inputs.random, key=lambda name: -shares[name])
        },
        shifts=dict(zip(inputs.random, shifts.tolist(), strict=True)),
        corner=dict(zip(inputs.names, inputs.physical(corner[None])[0].tolist(), strict=True)),
        corner_outputs=dict(zip(state.output_labels, outputs.tolist(), strict=True)),
    )


def _corner(
    state: LimitState, u: np.ndarray, y: np.ndarray, centre: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest point that is known to fail. A graph can be searched, toward the mode's centre."""
    if state.traced:
        ray = np.linspace(0, 1.5, 1501)[:, None] * centre
        outputs = state.outputs(ray)
        first = np.flatnonzero(state.event.fails(outputs))[:1]
        u, y = np.vstack([u, ray[first]]), np.vstack([y, outputs[first]])
    best = (u * u).sum(axis=1).argmin()
    return u[best], y[best]
