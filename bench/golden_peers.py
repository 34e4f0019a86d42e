"""Monte Carlo loops as a careful user would write them: NumPy, torch, Numba, torch.compile and JAX.

Each loop runs on one thread, and more threads run more loops side by side. A peer offers variants
(chunk sizes, generators), of which the fastest is timed. NumPy and Numba draw from SFC64, the
fastest of NumPy's generators. Compilation is not timed.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.special
import torch

from bench import golden_arrays, golden_points
from bench.golden_arrays import library
from bench.golden_problems import PROBLEMS

Count = tuple[int, int]  # the failures, and the samples drawn
Loop = Callable[[int, int], Count]  # given about how many samples, and a seed
CHUNK_VALUES = 2**15, 2**17, 2**19, 2**21
UNROLLED = 20  # steps of a time loop that torch.compile takes as one kernel


def _chunks(name: str) -> list[tuple[int, int]]:
    dim = PROBLEMS[name].dim
    return [(dim, values // dim // 16 * 16) for values in CHUNK_VALUES]


def _repeat(count: Callable[[], Any], chunk: int, samples: int) -> Count:
    chunks = max(round(samples / chunk), 1)
    return sum(int(count()) for _ in range(chunks)), chunks * chunk


def _sfc64(seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))


def numpy_loops(name: str) -> Iterator[Loop]:
    fails = partial(getattr(golden_arrays, name), library(np, scipy.special.ndtr))

    def run(shape: tuple[int, int], samples: int, seed: int) -> Count:
        draw = partial(_sfc64(seed).standard_normal, out=np.empty(shape, "f"), dtype="f")
        with np.errstate(divide="ignore"):  # float32's Φ reaches 1
            return _repeat(lambda: np.count_nonzero(fails(draw())), shape[1], samples)

    return (partial(run, shape) for shape in _chunks(name))


def _torch_loop(count: Any, shape: tuple[int, int], samples: int, seed: int) -> Count:
    torch.set_num_threads(1)
    rng, x = torch.Generator().manual_seed(seed), torch.empty(shape)
    with torch.inference_mode():
        return _repeat(lambda: count(x.normal_(generator=rng)), shape[1], samples)


def _torch_count(name: str, fold: Any = reduce) -> Any:
    xp, fails = library(torch, torch.special.ndtr, fold), getattr(golden_arrays, name)
    return lambda x: torch.count_nonzero(fails(xp, x))


def torch_loops(name: str) -> Iterator[Loop]:
    return (partial(_torch_loop, _torch_count(name), shape) for shape in _chunks(name))


def compiled_loops(name: str) -> Iterator[Loop]:
    """The normals come from torch's own generator, which is faster than a compiled `randn`."""
    torch.set_num_threads(1)
    torch._dynamo.config.recompile_limit = 1000
    some_steps = torch.compile(lambda step, state, x: reduce(step, x, state), dynamic=False)

    def fold(step: Any, x: Any, state: Any) -> Any:
        return reduce(partial(some_steps, step), x.split(UNROLLED), state)

    count = _torch_count(name, fold)
    count = count if name == "loop" else torch.compile(count, dynamic=False)
    return (partial(_torch_loop, count, shape) for shape in _chunks(name)[1:3])


def jax_loops(name: str) -> Iterator[Loop]:
    os.environ["NPROC"] = "1"  # the size of XLA's own thread pool
    import jax

    jax.config.update("jax_cpu_enable_async_dispatch", False)

    def fold(step: Any, x: Any, state: Any) -> Any:
        return jax.lax.scan(lambda state, row: (step(state, row), None), state, x)[0]

    fails = partial(getattr(golden_arrays, name), library(jax.numpy, jax.scipy.special.ndtr, fold))

    @partial(jax.jit, static_argnums=0)
    def count(shape: tuple[int, int], key: Any, chunks: int) -> Any:
        def add(i: Any, hits: Any) -> Any:
            return hits + fails(jax.random.normal(jax.random.fold_in(key, i), shape)).sum()

        return jax.lax.fori_loop(0, chunks, add, 0)

    def run(generator: str, shape: tuple[int, int], samples: int, seed: int) -> Count:
        chunks = max(round(samples / shape[1]), 1)
        return int(count(shape, jax.random.key(seed, impl=generator), chunks)), chunks * shape[1]

    return (partial(run, g, shape) for g in ("threefry2x32", "rbg") for shape in _chunks(name)[:3])


def numba_loops(name: str) -> Iterator[Loop]:
    def run(samples: int, seed: int) -> Count:
        samples -= samples % golden_points.BLOCK
        return golden_points.counter(name)(_sfc64(seed), samples), samples

    yield run


PEERS = {
    "NumPy": numpy_loops,
    "torch": torch_loops,
    "Numba": numba_loops,
    "torch.compile": compiled_loops,
    "JAX": jax_loops,
}


def on_threads(loop: Loop, samples: int, threads: int) -> Count:
    with ThreadPoolExecutor(threads) as pool:
        hits, drawn = zip(*pool.map(partial(loop, samples // threads), range(threads)), strict=True)
    return sum(hits), sum(drawn)
