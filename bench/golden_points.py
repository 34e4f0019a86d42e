"""The timed problems as Numba loops, one point at a time, on a NumPy `Generator`."""

from collections.abc import Callable
from functools import cache
from math import erfc, exp, log, pi, sin, sqrt
from typing import Any

import numba
import numpy as np

from bench.golden_problems import (
    DENSE_LIMIT,
    DT,
    LOOP_LIMIT,
    MEMBER_FACTOR,
    MEMBER_LIMIT,
    MIXING,
    SHAKE,
    STEPS,
)

BLOCK = 256
jit = numba.njit(fastmath=True, nogil=True, error_model="numpy")


@jit
def leaf(rng: Any) -> bool:
    a, b = rng.standard_normal(), rng.standard_normal()
    return min((a - 3.8) ** 2 + (b - 3.8) ** 2, (a + 3.8) ** 2 + (b + 3.8) ** 2) <= 1


@jit
def levy(rng: Any) -> bool:
    w = (rng.standard_normal() + 2) / 4
    y = sin(pi * w) ** 2
    for _ in range(19):
        y += (w - 1) ** 2 * (1 + 10 * sin(pi * w + 1) ** 2)
        w = (rng.standard_normal() + 2) / 4
    return y + (w - 1) ** 2 * (1 + sin(2 * pi * w)) <= 6


@jit
def powell(rng: Any) -> bool:
    y = 0.0
    for _ in range(10):
        a, b = rng.standard_normal(), rng.standard_normal()
        c, e = rng.standard_normal(), rng.standard_normal()
        y += (a + 10 * b) ** 2 + 5 * (c - e) ** 2 + (b - 2 * c) ** 4 + 10 * (a - e) ** 4
    return y <= 400


@jit
def frame(rng: Any) -> bool:
    shear = sway = 0.0
    for _ in range(34):
        shear += 2e3 + 800 * rng.standard_normal()
        sway += shear / (10 + rng.standard_normal() + rng.standard_normal())
    return abs(sway) >= 0.235 * 12 * 4e6 / 64


@jit
def cube(rng: Any) -> bool:
    least = rng.standard_normal()
    for _ in range(5):
        least = min(least, rng.standard_normal())
    return least >= 1.8


@jit
def loop(rng: Any, samples: int) -> int:
    """In blocks, since one sample's steps would each wait for the last."""
    hits, noise = 0, np.empty(BLOCK)
    for _ in range(samples // BLOCK):
        position, velocity, peak = np.zeros(BLOCK), np.zeros(BLOCK), np.zeros(BLOCK)
        for _ in range(STEPS):
            for i in range(BLOCK):
                noise[i] = rng.standard_normal()
            for i in range(BLOCK):
                force = position[i] + 0.1 * position[i] ** 3
                velocity[i] = (1 - 0.4 * DT) * velocity[i] - DT * force + SHAKE * noise[i]
                position[i] += DT * velocity[i]
                peak[i] = max(peak[i], position[i])
        hits += np.count_nonzero(peak >= LOOP_LIMIT)
    return hits


@jit
def members(rng: Any, samples: int) -> int:
    hits, u, z = 0, np.empty(12), np.empty(12)
    for _ in range(samples):
        for i in range(12):
            u[i], z[i] = rng.standard_normal(), 0.0
            for j in range(i + 1):
                z[i] += MEMBER_FACTOR[i, j] * u[j]
        least = 1e300
        for i in range(4):
            area = log(-log(erfc(z[4 + i] / sqrt(2)) / 2)) / 15
            load = 30 - 5 * log(-log(erfc(-z[8 + i] / sqrt(2)) / 2))
            least = min(least, exp(5 + 0.1 * z[i] + area) - load)
        hits += least <= MEMBER_LIMIT
    return hits


@jit
def dense(rng: Any, samples: int) -> int:
    """In blocks, so that the product is one call of BLAS."""
    hits, x, matrix = 0, np.empty((BLOCK, 100), np.float32), MIXING.astype(np.float32)
    for _ in range(samples // len(x)):
        for i in range(len(x)):
            for j in range(100):
                x[i, j] = rng.standard_normal()
        for row in x @ matrix:
            beyond = 0
            for j in range(100):
                beyond += abs(row[j]) >= DENSE_LIMIT
            hits += beyond > 0
    return hits


@cache
def counter(name: str) -> Callable[[Any, int], int]:
    if name in ("members", "dense", "loop"):
        return globals()[name]
    inlined = numba.njit(inline="always", fastmath=True)(globals()[name].py_func)

    @jit
    def count(rng: Any, samples: int) -> int:
        hits = 0
        for _ in range(samples):
            hits += inlined(rng)
        return hits

    return count
