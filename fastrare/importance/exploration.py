"""Looks for failure regions that no level of a gradual method can see."""

from collections.abc import Callable

import numpy as np

from fastrare.backends import cpu
from fastrare.mcmc.levels import Level
from fastrare.runtime.evaluator import Evaluator

LEAST_WIDTH = 1.2  # of widened inputs, in their own deviations
CHAINS = 12
STEPS = 24


def draw_widened(
    n: int, dim: int, random: np.random.Generator, least: float = LEAST_WIDTH, depth: float = 4.5
) -> np.ndarray:
    """Inputs widened enough to reach a region at the distance `depth`: threefold, by default.

    No input goes much further than that, since simulators break where nothing would ever get.
    """
    most = max(min(depth / 1.5, 6.0), least + 0.8)
    points = cpu.draw_normals(random, n, dim) * random.uniform(least, most, (n, 1))
    wall = max(depth + 2.5, 6.0)
    return np.where(np.abs(points) > wall, np.fmod(points, wall), points)


def find_missed(
    evaluator: Evaluator, unknown: Callable[[np.ndarray], np.ndarray], random: np.random.Generator
) -> np.ndarray:
    """Typical failing points of regions that are still `unknown`, from the rest of the budget.

    A widened sample that fails lies far out, so chains first carry it to where its region has its mass.
    """
    count = min(evaluator.remaining - min(CHAINS * STEPS, evaluator.remaining // 3), 3000)
    widened = draw_widened(count, evaluator.dim, random, 2.0)
    margins = evaluator.margin(widened)
    found = np.flatnonzero((margins <= 0) & unknown(widened))
    found = found[np.argsort((widened[found] ** 2).sum(axis=1))][
        : min(CHAINS, evaluator.remaining // STEPS)
    ]
    if not len(found):
        return widened[:0]
    chains = Level.seeded(evaluator, random, widened[found], margins[found], 0.0)
    chains.grow(STEPS * len(found))
    settled = chains.points(np.arange(chains.size // 2, chains.size))
    return settled[
        unknown(settled) & np.tile(unknown(settled[-len(found) :]), STEPS)[-len(settled) :]
    ]
