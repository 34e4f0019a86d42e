"""Samples of where a surrogate holds failure to be possible. They cost no call of g.

It is subset simulation on margin + spread × e, where the surrogate's error e is one more standard
normal input. So the samples' density is the inputs' own, times the chance of failure.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from fastrare.backends import cpu
from fastrare.surrogates.learnt import LEAST_NOISE, Learnt, Prediction
from fastrare.surrogates.lost_modes import with_lost_modes

LEVEL = 0.25  # the share of samples that a level keeps
MOVES, LAST_MOVES = 3, 6  # of each sample, at each level and at the last
ACCEPTED = 0.35  # the share of moves that their size is tuned to
RAREST = 1e-30
LEAST_CHANCE = 1e-5  # so that no one sample outweighs all the rest


@dataclass(frozen=True, eq=False)
class Population:
    points: np.ndarray
    predicted: Prediction
    weights: np.ndarray  # sums over the points with these are integrals over the inputs
    reached: bool  # if not, these are merely the points nearest to failure


def populate(
    learnt: Learnt,
    size: int,
    caution: float,
    random: np.random.Generator,
    rarest: float = RAREST,
    moves: int = MOVES,
) -> Population:
    """The surrogate's doubt counts `caution` times. The descent ends at the probability `rarest`."""
    dim, noises = learnt.space.dim, np.maximum(learnt.noises, LEAST_NOISE)[:, None]

    def margin(z: np.ndarray) -> np.ndarray:
        margins, doubts = learnt.margins(z[:, 1:], caution > 0)
        return learnt.joined(margins + np.hypot(caution * doubts, noises) * z[:, 0])

    z, step, mass = cpu.draw_normals(random, size, dim + 1), 0.6, 1.0
    values, level = margin(z), math.inf
    while level > 0 and mass > rarest:
        before, level = level, max(float(np.quantile(values, LEVEL)), 0.0)
        kept = np.flatnonzero(values <= level)
        if level == before or (level > 0 and len(kept) > 0.95 * size):  # the surrogate is flat here
            break
        mass *= len(kept) / size
        parents = np.resize(random.permutation(kept), size)
        z, values = z[parents], values[parents]
        for _ in range(moves if level else moves + LAST_MOVES - MOVES):
            moved = math.sqrt(1 - step**2) * z + step * cpu.draw_normals(random, size, dim + 1)
            there = margin(moved)
            accepted = there <= level
            z[accepted], values[accepted] = moved[accepted], there[accepted]
            step = min(step * math.exp(2 * (accepted.mean() - ACCEPTED)), 0.95)
    points, masses = z[:, 1:], np.full(size, mass / size)
    if level == 0:
        points, masses = with_lost_modes(learnt, points, mass, caution, random)
    predicted = learnt.predict(points, caution)
    log_chances = log_ndtr((level - predicted.margin) / predicted.spread(caution))
    weights = masses / np.maximum(np.exp(log_chances), LEAST_CHANCE)
    return Population(points, predicted, weights, level == 0)
