"""Golden runs as a user would write them for a GPU: one fused cuRAND kernel, one fused Triton
kernel, and torch. All are in float32 with no recheck, and count the catalogue's own events."""

import sys
from pathlib import Path

import torch
import triton
import triton.language as tl

from fastrare import _engine
from fastrare.backends.cuda import nvrtc

BLOCK, TURNS = 1024, 256  # samples of a Triton program at a time, and how many times

# By problem: the samples of one turn of the loop, and its body. Each uses all four normals of a block.
CURAND_BODIES = {
    "leaf": (
        2,
        """const float4 z = curand_normal4(&state);
        const auto fails = [](float x, float y) {
          const float a = x - 3.8f, b = y - 3.8f, c = x + 3.8f, d = y + 3.8f;
          return fminf(a * a + b * b, c * c + d * d) <= 1;
        };
        hits += fails(z.x, z.y) + fails(z.z, z.w);""",
    ),
    "cube": (
        2,
        """const float4 a = curand_normal4(&state), b = curand_normal4(&state), c = curand_normal4(&state);
        const auto least = [](float4 z) { return fminf(fminf(z.x, z.y), fminf(z.z, z.w)); };
        hits += (fminf(least(a), fminf(b.x, b.y)) >= 1.8f) + (fminf(least(c), fminf(b.z, b.w)) >= 1.8f);""",
    ),
    "powell": (
        1,
        """float sum = 0;
        #pragma unroll
        for (int k = 0; k < 10; ++k) {
          const float4 z = curand_normal4(&state);
          const float a = z.x + 10 * z.y, b = z.z - z.w, c = z.y - 2 * z.z, d = z.x - z.w;
          sum += a * a + 5 * b * b + (c * c) * (c * c) + 10 * (d * d) * (d * d);
        }
        hits += sum <= 400;""",
    ),
}
# It has the name and the arguments of the engine's own kernel, so that the same launcher runs it.
_CURAND = """#include <curand_kernel.h>
typedef unsigned long long u64;
extern "C" __global__ void decide(u64* total, u64 key, u64 start, u64 stop) {
  const unsigned thread = blockIdx.x * blockDim.x + threadIdx.x, threads = gridDim.x * blockDim.x;
  curandStatePhilox4_32_10_t state;
  curand_init(key + start, thread, 0, &state);
  const unsigned turns = ((stop - start) / %d + threads - 1 - thread) / threads;
  unsigned hits = 0;
  #pragma unroll 1
  for (unsigned turn = 0; turn < turns; ++turn) { %s }
  if (hits) atomicAdd(total, u64(hits));
}"""


def curand_cubin(name, target):
    """It needs cuRAND's headers: the wheel nvidia-curand, which torch for CUDA installs."""
    folders = [p for entry in sys.path for p in Path(entry).glob("nvidia/*/include")]
    folders += [folder / "cccl" for folder in folders]
    folders += [Path(triton.__file__).parent / "backends/nvidia/include", "/usr/local/cuda/include"]
    options = ["--std=c++17", "-default-device", "--use_fast_math", *(f"-I{f}" for f in folders)]
    return nvrtc.compile_cubin(_CURAND % CURAND_BODIES[name], target, options)[0]


def by_curand(name, gpu):
    target = nvrtc.Target(gpu.handle.architecture, gpu.handle.version // 1000)
    launcher = _engine.CudaLauncher(gpu.handle, curand_cubin(name, target), {}, ("decide",))
    return lambda samples: launcher.count(0, 0, samples, 0).hits


@triton.jit
def _in_leaf(x, y):
    near = tl.minimum(
        (x - 3.8) * (x - 3.8) + (y - 3.8) * (y - 3.8), (x + 3.8) * (x + 3.8) + (y + 3.8) * (y + 3.8)
    )
    return (near <= 1).to(tl.int32)


@triton.jit
def _fused(total, seed, NAME: tl.constexpr, BLOCK: tl.constexpr, TURNS: tl.constexpr):
    hits, seed = tl.zeros((BLOCK,), tl.int32), seed + tl.program_id(0)
    for turn in range(TURNS):
        place = 16 * (turn * BLOCK + tl.arange(0, BLOCK))
        if NAME == "leaf":
            a, b, c, d = tl.randn4x(seed, place)
            hits += _in_leaf(a, b) + _in_leaf(c, d)
        elif NAME == "cube":
            a, b, c, d = tl.randn4x(seed, place)
            for k in tl.static_range(1, 3):
                e, f, g, h = tl.randn4x(seed, place + k)
                a, b, c, d = tl.minimum(a, e), tl.minimum(b, f), tl.minimum(c, g), tl.minimum(d, h)
            hits += (tl.minimum(a, b) >= 1.8).to(tl.int32) + (tl.minimum(c, d) >= 1.8).to(tl.int32)
        else:
            terms = tl.zeros((BLOCK,), tl.float32)
            for k in tl.static_range(10):
                a, b, c, d = tl.randn4x(seed, place + k)
                e, f, g, h = a + 10 * b, c - d, (b - 2 * c) * (b - 2 * c), (a - d) * (a - d)
                terms += e * e + 5 * f * f + g * g + 10 * h * h
            hits += (terms <= 400).to(tl.int32)
    tl.atomic_add(total, tl.sum(hits).to(tl.int64))


def by_triton(name, place, turns=TURNS):
    def count(samples):
        total = torch.zeros(1, dtype=torch.int64, device=place)
        programs = -(-samples // (CURAND_BODIES[name][0] * BLOCK * turns))
        _fused[(programs,)](total, 0, name, BLOCK, turns)
        return int(total)

    return count


def _powell(x):
    a, b, c, e = (x[:, i::4] for i in range(4))
    terms = (a + 10 * b) ** 2 + 5 * (c - e) ** 2 + (b - 2 * c) ** 4 + 10 * (a - e) ** 4
    return terms.sum(1) <= 400


TORCH_EVENTS = {
    "leaf": lambda x: torch.minimum(((x - 3.8) ** 2).sum(1), ((x + 3.8) ** 2).sum(1)) <= 1,
    "cube": lambda x: x.amin(1) >= 1.8,
    "powell": _powell,
}


def by_torch(name, dim, place, normals):
    """Compiled, in chunks of so many `normals`."""
    chunk = normals // dim
    step = torch.compile(lambda: TORCH_EVENTS[name](torch.randn(chunk, dim, device=place)).sum())
    return lambda samples: int(sum(step() for _ in range(-(-samples // chunk))))
