"""The timed problems on arrays of any library `xp`, with one contiguous float32 row an input.

Each gives the samples that fail, and may overwrite `x`.
"""

from functools import reduce
from math import pi
from types import SimpleNamespace
from typing import Any

import numpy as np

from bench.golden_problems import (
    DENSE_LIMIT,
    DT,
    LOOP_LIMIT,
    MEMBER_FACTOR,
    MEMBER_LIMIT,
    MIXING,
    SHAKE,
)


def library(module: Any, ndtr: Any, fold: Any = reduce) -> Any:
    """The `xp` of NumPy, torch or JAX. `fold` runs a time loop, as `functools.reduce` does."""
    matrices = {"factor": MEMBER_FACTOR, "matrix": MIXING.T}
    return SimpleNamespace(
        **{name: getattr(module, name) for name in "minimum maximum sin log exp amin amax".split()},
        **{name: module.asarray(np.ascontiguousarray(m, "f")) for name, m in matrices.items()},
        ndtr=ndtr,
        fold=fold,
    )


def leaf(xp: Any, x: Any) -> Any:
    a, b = x
    return xp.minimum((a - 3.8) ** 2 + (b - 3.8) ** 2, (a + 3.8) ** 2 + (b + 3.8) ** 2) <= 1


def levy(xp: Any, x: Any) -> Any:
    x += 2
    x *= 0.25
    head, last = x[:-1], x[-1]
    y = ((head - 1) ** 2 * (1 + 10 * xp.sin(pi * head + 1) ** 2)).sum(0)
    return y + xp.sin(pi * x[0]) ** 2 + (last - 1) ** 2 * (1 + xp.sin(2 * pi * last)) <= 6


def powell(xp: Any, x: Any) -> Any:
    a, b, c, e = x.reshape(4, 10, -1)
    y = (a + 10 * b) ** 2 + 5 * (c - e) ** 2 + ((b - 2 * c) ** 2) ** 2 + 10 * ((a - e) ** 2) ** 2
    return y.sum(0) <= 400


def frame(xp: Any, x: Any) -> Any:
    load, left, right = x.reshape(3, 34, -1)
    load *= 800
    load += 2e3
    left += right
    left += 10
    shear = sway = 0
    for floor in range(34):  # from the top down; faster than cumsum along this axis
        shear = shear + load[floor]
        sway = sway + shear / left[floor]
    return abs(sway) >= 0.235 * 12 * 4e6 / 64


def cube(xp: Any, x: Any) -> Any:
    return xp.amin(x, 0) >= 1.8


def members(xp: Any, x: Any) -> Any:
    strength, area, load = (xp.factor @ x).reshape(3, 4, -1)
    area = xp.log(-xp.log(xp.ndtr(-area))) / 15
    load = 30 - 5 * xp.log(-xp.log(xp.ndtr(load)))
    return xp.amin(xp.exp(5 + 0.1 * strength + area) - load, 0) <= MEMBER_LIMIT


def dense(xp: Any, x: Any) -> Any:
    return xp.amax(abs(xp.matrix @ x), 0) >= DENSE_LIMIT


def loop(xp: Any, x: Any) -> Any:
    def step(state: tuple[Any, ...], noise: Any) -> tuple[Any, ...]:
        position, velocity, peak = state
        force = position + 0.1 * position * position * position
        velocity = (1 - 0.4 * DT) * velocity - DT * force + SHAKE * noise
        position = position + DT * velocity
        return position, velocity, xp.maximum(peak, position)

    return xp.fold(step, x, (0 * x[0], 0 * x[0], 0 * x[0]))[2] >= LOOP_LIMIT
