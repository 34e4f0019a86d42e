"""Monte Carlo loops as a careful user would write them, in NumPy, torch and Numba.

The array versions use float32, one contiguous row an input, a reused buffer, and chunks that fit
the cache. NumPy and Numba draw from SFC64, the fastest of NumPy's generators.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import pi, sin
from typing import Any

import numba
import numpy as np
import torch

DIMS = {"leaf": 2, "levy": 20, "powell": 40, "frame": 102, "cube": 6}
CHUNK_VALUES = (2**15, 2**17, 2**19)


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
    for floor in range(1, 34):  # from the top down; faster than cumsum along this axis
        load[floor] += load[floor - 1]
    left += right
    left += 10
    load /= left
    return abs(load.sum(0)) >= 0.235 * 12 * 4e6 / 64


def cube(xp: Any, x: Any) -> Any:
    return xp.amin(x, 0) >= 1.8


def numpy_loop(name: str, chunk_values: int, samples: int, seed: int) -> int:
    rng = np.random.Generator(np.random.SFC64(seed))
    x = np.empty((DIMS[name], chunk_values // DIMS[name]), dtype=np.float32)
    hits = 0
    for _ in range(samples // x.shape[1]):
        rng.standard_normal(out=x, dtype=np.float32)
        hits += int(np.count_nonzero(globals()[name](np, x)))
    return hits


def torch_loop(name: str, chunk_values: int, samples: int, seed: int) -> int:
    torch.set_num_threads(1)  # its generator is serial, so whole loops are run side by side
    rng = torch.Generator().manual_seed(seed)
    hits = 0
    with torch.inference_mode():
        x = torch.empty(DIMS[name], chunk_values // DIMS[name])
        for _ in range(samples // x.shape[1]):
            hits += int(torch.count_nonzero(globals()[name](torch, x.normal_(generator=rng))))
    return hits


jit = numba.njit(fastmath=True, nogil=True, error_model="numpy")


@jit
def leaf_point(rng: Any) -> bool:
    a, b = rng.standard_normal(), rng.standard_normal()
    return min((a - 3.8) ** 2 + (b - 3.8) ** 2, (a + 3.8) ** 2 + (b + 3.8) ** 2) <= 1


@jit
def levy_point(rng: Any) -> bool:
    w = (rng.standard_normal() + 2) / 4
    y = sin(pi * w) ** 2
    for _ in range(19):
        y += (w - 1) ** 2 * (1 + 10 * sin(pi * w + 1) ** 2)
        w = (rng.standard_normal() + 2) / 4
    return y + (w - 1) ** 2 * (1 + sin(2 * pi * w)) <= 6


@jit
def powell_point(rng: Any) -> bool:
    y = 0.0
    for _ in range(10):
        a, b = rng.standard_normal(), rng.standard_normal()
        c, e = rng.standard_normal(), rng.standard_normal()
        y += (a + 10 * b) ** 2 + 5 * (c - e) ** 2 + (b - 2 * c) ** 4 + 10 * (a - e) ** 4
    return y <= 400


@jit
def frame_point(rng: Any) -> bool:
    shear = sway = 0.0
    for _ in range(34):
        shear += 2e3 + 800 * rng.standard_normal()
        sway += shear / (10 + rng.standard_normal() + rng.standard_normal())
    return abs(sway) >= 0.235 * 12 * 4e6 / 64


@jit
def cube_point(rng: Any) -> bool:
    least = rng.standard_normal()
    for _ in range(5):
        least = min(least, rng.standard_normal())
    return least >= 1.8


def _compile_loop(point: Any) -> Any:
    inlined = numba.njit(inline="always", fastmath=True)(point.py_func)

    @jit
    def loop(rng: Any, samples: int) -> int:
        hits = 0
        for _ in range(samples):
            hits += inlined(rng)
        return hits

    return loop


NUMBA_LOOPS = {name: _compile_loop(globals()[f"{name}_point"]) for name in DIMS}


def numba_loop(name: str, samples: int, seed: int) -> int:
    return NUMBA_LOOPS[name](np.random.Generator(np.random.SFC64(seed)), samples)


def variants(peer: str, name: str) -> list[Callable[[int, int], int]]:
    if peer == "numba":
        return [partial(numba_loop, name)]
    loop = {"numpy": numpy_loop, "torch": torch_loop}[peer]
    return [partial(loop, name, size) for size in CHUNK_VALUES]


def on_threads(loop: Callable[[int, int], int], samples: int, threads: int) -> int:
    with ThreadPoolExecutor(threads) as pool:
        return sum(pool.map(partial(loop, samples // threads), range(threads)))
