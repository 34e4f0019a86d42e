"""Where straight lines cross the limits, and how much of each line fails."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.margin import Margin

Measure = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a line between two places on it

REFINEMENTS = 4  # by chords
ROOT_ERROR = 2e-3  # relative, from placing the crossings
FAR = 1e100  # distances are cut to this, so that their differences stay finite


def sides_along(
    evaluator: Evaluator, origins: np.ndarray, along: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """The distance to each limit, as (limits, lines, points). Two may cross in one step."""
    y = evaluator.outputs((origins[:, None] + t[..., None] * along[:, None]).reshape(t.size, -1))
    sides = np.array(evaluator.rule.sides(y.T))
    sides[:, np.isnan(sides).any(axis=0)] = -FAR
    return np.clip(sides, -FAR, FAR).reshape(-1, *t.shape)


def refined(
    evaluator: Evaluator,
    origins: np.ndarray,
    along: np.ndarray,
    t: np.ndarray,
    sides: np.ndarray,
    halvings: int,
    between: Measure,
) -> tuple[np.ndarray, np.ndarray]:
    """With more points on each line, in the steps that leave most of its measure in doubt."""
    lines, rule = np.arange(len(t)), evaluator.rule
    for refinement in range(REFINEMENTS + halvings):
        crossed, roots = _crossings(t, sides)
        undecided = between(t[:, :-1], t[:, 1:]) * np.where(_undecided(rule, sides), 1, 1e-9)
        step = undecided.argmax(axis=1)
        side = _deciding(rule, sides[:, lines, step], sides[:, lines, step + 1])
        low, high = t[lines, step], t[lines, step + 1]
        by_chord = crossed[side, lines, step] & (refinement < REFINEMENTS)
        root = np.where(by_chord, roots[side, lines, step], (low + high) / 2)
        new = (0.9 * root + 0.05 * (low + high))[:, None]  # overshoots, so that both ends move
        order = np.argsort(np.hstack([t, new]), axis=1)
        sides = np.take_along_axis(
            np.concatenate([sides, sides_along(evaluator, origins, along, new)], 2), order[None], 2
        )
        t = np.take_along_axis(np.hstack([t, new]), order, 1)
    return t, sides


def _undecided(rule: Margin, sides: np.ndarray) -> np.ndarray:
    """The steps that may hold both safe and failing points. In a system few crossings decide that."""
    ends = sides[..., :-1], sides[..., 1:]
    return (rule.combine(np.minimum(*ends)) <= 0) & (rule.combine(np.maximum(*ends)) > 0)


def _deciding(rule: Margin, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Of the sides that cross in each line's step, the one that sets the margin at its safe end."""
    safe = np.where(rule.combine(before) > 0, before, after)
    apart = np.abs(safe - rule.combine(safe))
    return np.where((before <= 0) != (after <= 0), apart, np.inf).argmin(axis=0)


def failing_mass(
    rule: Margin, t: np.ndarray, sides: np.ndarray, start: np.ndarray, between: Measure
) -> np.ndarray:
    """From `start` on. Between the points each side is taken as linear, and beyond them as constant."""
    width = np.maximum(np.diff(t), 1e-300)
    cuts = np.sort(
        np.concatenate([t[None, :, :-1], _crossings(t, sides)[1], t[None, :, 1:]]), axis=0
    )
    mass = between(start[:, 0], np.maximum(t[:, 0], start[:, 0])) * (
        rule.combine(sides[..., 0]) <= 0
    )
    mass += between(np.maximum(t[:, -1], start[:, 0]), np.array(np.inf)) * (
        rule.combine(sides[..., -1]) <= 0
    )
    for low, high in pairwise(cuts):
        middle = sides[..., :-1] + np.diff(sides) * (((low + high) / 2 - t[:, :-1]) / width)
        piece = between(np.maximum(low, start), np.maximum(high, start))
        mass += (piece * (rule.combine(middle) <= 0)).sum(axis=1)
    return mass


def _crossings(t: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whether each side changes sign in each step, and where; else at the step's start."""
    before, after = sides[..., :-1], sides[..., 1:]
    crossed = (before <= 0) != (after <= 0)
    share = np.divide(before, before - after, out=np.zeros(before.shape), where=crossed)
    return crossed, t[:, :-1] + share * np.diff(t)
