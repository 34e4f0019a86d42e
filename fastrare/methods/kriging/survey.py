"""Among many inputs, finds the few inputs or directions that each output depends on."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from fastrare.backends import cpu
from fastrare.importance.exploration import draw_widened
from fastrare.runtime.run import Run
from fastrare.surrogates.kriging.model import Features
from fastrare.surrogates.probes import TOLERANCE, Probe, Prober, plane_slopes
from fastrare.surrogates.views import Physical, Subspace, View, WithRadius

FEW_INPUTS = 24  # up to which a process takes them all
SOME_INPUTS, PROBING_PAYS = 32, 6  # and up to which it does with fewer calls an input than this
MOST_DIRECTIONS, LEADING_INPUTS = 12, 6
FAINT = 0.015  # a direction's singular value, of the largest
STRONG = 0.02  # an input's share of a gradient's square, from which it is a feature of its own
SCATTERED_SHARE, SCATTERED_CALLS = 0.04, (3, 48)  # to choose the probes' places from
FIRST_SHARE, LATER_SHARE = 0.62, 0.36  # of the budget: the most that probes take
MOST_PROBES, CONFIRMING = 14, 2  # the second is how many in a row must show nothing new
UNLIKE, MOST_UNLIKE = 0.6, 7  # a cosine, and how many gradients that far from all others show kinks
LATENESS = 30
DEPTH = 4.0  # of the limit, where the first probe cannot tell


@dataclass(frozen=True)
class Survey:
    features: Features | None  # None where g has no gradient
    prober: Prober
    settled: bool = True  # whether the last probes showed nothing new
    kinked: bool = False  # whether g seems to switch between unlike parts

    @property
    def may_have_members(self) -> bool:
        """Whether g switches, or keeps showing other small sets of inputs."""
        used = [(probe.gradients != 0).mean() for probe in self.prober.probes]
        return self.kinked or (not self.settled and float(np.median(used)) < 0.5)


def survey(run: Run, size: int) -> Survey:
    """Probes g's gradient at the origin, and then at far points. `size` is the budget to scale to."""
    evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
    physical = Physical.of(evaluator.state.inputs)
    prober, began = Prober(evaluator, physical, random), evaluator.calls
    count = int(np.clip(SCATTERED_SHARE * size, *SCATTERED_CALLS))
    if dim <= FEW_INPUTS or count >= size / 4 or size / PROBING_PAYS < dim <= SOME_INPUTS:
        return Survey(_all_inputs(physical, dim), prober)
    points = np.vstack([np.zeros(dim), draw_widened(count, dim, random, depth=3)])
    outputs = evaluator.outputs(points)
    waiting = (1 + np.argsort(evaluator.margin_of(outputs[1:]), kind="stable")).tolist()

    def left(share: float) -> int:
        return int(share * size) - (evaluator.calls - began)

    kinked = prober.probe(points[0], outputs[0], left(FIRST_SHARE)) is None
    if kinked:
        # Where the inputs are steps in time, a peak at the end shows the whole response.
        late = 2 * cpu.draw_normals(random, 1, dim) * np.linspace(0, 1, dim) ** LATENESS
        prober.probe(late[0], evaluator.outputs(late)[0], left(FIRST_SHARE))
    for row in () if prober.probes else waiting[:CONFIRMING]:
        waiting.remove(row)
        if prober.probe(points[row], outputs[row], left(FIRST_SHARE)):
            break
    if not prober.probes:
        return Survey(None, prober, settled=False)
    confirmed = unlike = turn = 0
    while confirmed < CONFIRMING and unlike < MOST_UNLIKE and turn < MOST_PROBES and waiting:
        # With too few calls for a wholly new gradient, a probe can still confirm the old ones.
        most, turn = max(left(LATER_SHARE), min(size // 50, left(FIRST_SHARE))), turn + 1
        if most < 8:
            break
        if turn % 2 and len(prober.probes[0].gradients) == 1:
            point = _near_the_limit(run, prober.probes[0])
            found = prober.probe(point, evaluator.outputs(point[None])[0], most)
        else:
            found = prober.probe(points[waiting[0]], outputs[waiting.pop(0)], most)
        if found is None:
            continue
        if found.error > max(10 * TOLERANCE, 2 * prober.probes[0].error):  # it ran out of calls
            prober.forget_last()
            confirmed = 0
            break
        is_new, cosine = _novelty(prober)
        confirmed, unlike = 0 if is_new else confirmed + 1, unlike + (is_new and cosine < UNLIKE)
    features = _features(prober, physical, dim)
    return Survey(features, prober, confirmed >= CONFIRMING, kinked or unlike >= CONFIRMING)


def from_calls(run: Run) -> Features:
    """With no new call. Among many inputs, the features are the slopes of the planes that fit best."""
    evaluator, dim = run.evaluator, run.evaluator.dim
    physical = Physical.of(evaluator.state.inputs)
    slopes = plane_slopes(*evaluator.history(), evaluator.rule.event) if dim > SOME_INPUTS else None
    if slopes is None or not slopes.any(axis=1).all():
        return _all_inputs(physical, dim)
    directions = [_directions(rows) for rows in _unit_rows([slopes])]
    space = Subspace.spanning(np.hstack(directions).T)
    return Features(space, space, lambda k: [View(axes=space.inside(directions[k].T).T)])


def _all_inputs(physical: Physical | None, dim: int) -> Features:
    views = [View(), *([View(physical=physical)] if physical else [])]
    return Features(Subspace(dim), Subspace(dim), lambda _: views)


def _near_the_limit(run: Run, probe: Probe) -> np.ndarray:
    """A random point on the limit of the probe's tangent plane."""
    limit, gradient = run.evaluator.rule.event.limits[0], probe.gradients[0]
    length = float(np.linalg.norm(gradient)) or 1.0
    at_origin = probe.outputs[limit.column] - gradient @ probe.point
    ends = [(end - at_origin) / length for end in (limit.below, limit.above) if end is not None]
    along = np.clip(min(ends, key=abs), -DEPTH - 1, DEPTH + 1)
    point = cpu.draw_normals(run.random, 1, len(gradient))[0]
    return point + (along - point @ gradient / length) * gradient / length


def _unit_rows(gradients: list[np.ndarray]) -> np.ndarray:
    """As (limits, probes, dim)."""
    rows = np.array(gradients).transpose(1, 0, 2)
    rows = rows / (np.abs(rows).max(axis=2, keepdims=True) + 1e-300)
    return rows / (np.linalg.norm(rows, axis=2, keepdims=True) + 1e-300)


def _novelty(prober: Prober) -> tuple[bool, float]:
    """Whether the last gradients leave the inputs and the span of the others, and their likeness."""
    least = 2 * max(TOLERANCE, prober.probes[-1].error, prober.probes[0].error)
    normal = _unit_rows([probe.gradients for probe in prober.probes])
    frames = [normal, *([_unit_rows(prober.by_physical())] if prober.by_physical() else [])]

    def outside(rows: np.ndarray) -> float:
        before, last = rows[:-1], rows[-1]
        used = (before != 0).any(axis=0)
        beyond = np.linalg.norm(last[~used]) if used.sum() <= FEW_INPUTS else 1.0
        span = Subspace.spanning(before, FAINT)
        return float(min(beyond, np.linalg.norm(last - span.outside(span.inside(last)))))

    is_new = any(min(map(outside, by_frame)) > least for by_frame in zip(*frames, strict=True))
    return is_new, float(np.median([np.abs(rows[:-1] @ rows[-1]).max() for rows in normal]))


def _directions(rows: np.ndarray) -> np.ndarray:
    """As columns: the gradients' principal ones, and single inputs that matter much."""
    basis = Subspace.spanning(rows, FAINT).basis
    assert basis is not None
    shares = (rows**2).mean(axis=0)
    leading = [i for i in np.argsort(-shares)[:LEADING_INPUTS] if shares[i] > STRONG]
    singles = np.zeros((len(shares), len(leading) * (np.count_nonzero(shares) > FEW_INPUTS)))
    singles[leading[: singles.shape[1]], np.arange(singles.shape[1])] = 1
    return np.hstack([basis[:, :MOST_DIRECTIONS], singles])


def _features(prober: Prober, physical: Physical | None, dim: int) -> Features | None:
    normal = _unit_rows([probe.gradients for probe in prober.probes])
    if not normal.any():
        return None
    normal = np.array([rows if rows.any() else normal.mean(axis=0) for rows in normal])
    supports = [np.flatnonzero(rows.any(axis=0)) for rows in normal]
    if max(map(len, supports)) <= FEW_INPUTS and (physical is None or physical.independent):
        used = np.unique(np.concatenate(supports))
        basis = np.zeros((dim, len(used)))
        basis[used, np.arange(len(used))] = 1
        views = []
        for own in supports:
            shapes = [None, *([physical.of_inputs(own)] if physical else [])]
            views.append([View(np.searchsorted(used, own), shape) for shape in shapes])
        return Features(Subspace(dim, basis), Subspace(dim, basis), views.__getitem__)
    directions = [_directions(rows) for rows in normal]
    focus = Subspace.spanning(np.hstack(directions).T)
    if physical is None:
        if focus.dim == dim:
            return Features(Subspace(dim), Subspace(dim), lambda k: [View(axes=directions[k])])
        space = WithRadius(dim, focus.basis)
        views = [[View(axes=block_diag(focus.inside(axes.T).T, 1.0))] for axes in directions]
        return Features(space, space, views.__getitem__, is_partial=True)
    shaped = map(_directions, _unit_rows(prober.by_physical()))
    views = [
        [View(axes=a), View(physical=physical, axes=b)]
        for a, b in zip(directions, shaped, strict=True)
    ]
    return Features(Subspace(dim), focus, views.__getitem__, is_partial=focus.dim < dim)
