"""The sums of importance weights in one pass, in float64 and in a fixed order."""

from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl

BLOCK = 512
MOST_PROGRAMS = 256


@triton.jit
def weight_sums(
    log_p: tl.tensor,
    log_q: tl.tensor,
    margins: tl.tensor,
    parts: tl.tensor,
    n: tl.tensor,
    BLOCK: tl.constexpr,
) -> None:
    """Each program writes its largest log weight, Σ w to Σ w⁴ relative to that, and its hits."""
    program = tl.program_id(0).to(tl.int64)
    top = tl.full((BLOCK,), -1e300, tl.float64)
    first, second = tl.zeros((BLOCK,), tl.float64), tl.zeros((BLOCK,), tl.float64)
    third, fourth = tl.zeros((BLOCK,), tl.float64), tl.zeros((BLOCK,), tl.float64)
    hits = tl.zeros((BLOCK,), tl.float64)
    for start in range(program * BLOCK, n, tl.num_programs(0) * BLOCK):
        at = start + tl.arange(0, BLOCK)
        log_w = tl.load(log_p + at, at < n, 0.0) - tl.load(log_q + at, at < n, 0.0)
        counts = (tl.load(margins + at, at < n, 1.0) <= 0) & (log_w > -float("inf"))
        log_w = tl.where(counts, log_w, top)
        ratio, higher = tl.exp(-tl.abs(log_w - top)), log_w > top
        old, w = tl.where(higher, ratio, 1.0), tl.where(higher, 1.0, ratio) * counts
        first, second = first * old + w, second * old * old + w * w
        third, fourth = (
            third * old * old * old + w * w * w,
            fourth * old * old * old * old + w * w * w * w,
        )
        top, hits = tl.maximum(top, log_w), hits + counts
    largest = tl.max(top, 0)
    old, to = tl.exp(top - largest), parts + 6 * program
    tl.store(to, largest)
    tl.store(to + 1, tl.sum(first * old, 0))
    tl.store(to + 2, tl.sum(second * old * old, 0))
    tl.store(to + 3, tl.sum(third * old * old * old, 0))
    tl.store(to + 4, tl.sum(fourth * old * old * old * old, 0))
    tl.store(to + 5, tl.sum(hits, 0))


def reduce_weights(
    log_p: Any, log_q: Any, margins: Any, device: str
) -> tuple[float, tuple[float, ...], int]:
    """Over the samples that fail: the largest log weight, Σ w to Σ w⁴ relative to it, and their number."""
    arrays = [
        torch.as_tensor(a, dtype=torch.float64, device=device).contiguous()
        for a in (log_p, log_q, margins)
    ]
    programs = min(max(triton.cdiv(len(margins), BLOCK), 1), MOST_PROGRAMS)
    parts = arrays[0].new_empty(programs, 6)
    with torch.cuda.device_of(parts):
        weight_sums[(programs,)](*arrays, parts, len(margins), BLOCK=BLOCK, num_warps=8)
    found = parts.cpu().numpy()
    largest, hits = float(found[:, 0].max()), int(found[:, 5].sum())
    scales = np.exp(found[:, :1] - largest) ** np.arange(1, 5)
    return largest if hits else -np.inf, tuple((found[:, 1:5] * scales).sum(axis=0).tolist()), hits
