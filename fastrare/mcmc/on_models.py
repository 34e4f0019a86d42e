"""Subset simulation on a surrogate or a graph, whose calls cost only time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fastrare.mcmc.descent import Descent, descend
from fastrare.results.estimates import OutputModel
from fastrare.runtime.limit import FunctionLimit
from fastrare.runtime.margin import LARGEST

P0 = 0.15  # the share of a level that seeds the next


def descend_on_model(
    margin: Callable[[np.ndarray], np.ndarray],
    dim: int,
    size: int,
    rarest: float,
    random: np.random.Generator,
) -> Descent:
    """Keeps up to `size` failures. The states of a chain are correlated, so a level has more."""
    limit, calls = FunctionLimit(dim, margin), 3 * size
    return descend(limit, random, lambda *_: calls, p0=P0, spare=calls, keep=size, rarest=rarest)


def distances_to_limit(
    model: OutputModel, column: int, end: float, sign: int, points: np.ndarray
) -> np.ndarray:
    """Of one output, in its own units. Where it has no value it is far from the limit."""
    distances = sign * (model.predicted(points, column) - end)
    return np.nan_to_num(distances, nan=LARGEST, posinf=LARGEST, neginf=-LARGEST)


def descend_to_limit(
    model: OutputModel, column: int, end: float, sign: int, random: np.random.Generator
) -> Descent:
    """Along one output. Each level's probability is good to a tenth of a sigma or so."""
    size = int(np.clip(60_000 / model.dim, 200, 1200))
    margin = partial(distances_to_limit, model, column, end, sign)
    return descend_on_model(margin, model.dim, size, 1e-16, random)
