"""One RealNVP coupling with its log-determinant, as an autograd function on Triton kernels.

The weights are laid out as in `kernels.coupling`. Small networks run inside the kernel. Larger
ones run as matrix products in torch, and the kernel takes their outputs.
"""

from typing import Any

import torch
import triton
import triton.language as tl

from fastrare.flows.gpu import conditioner

ROWS = 16  # the least that tl.dot takes; more spill registers
COLUMNS = 64  # at a time, where the networks run outside
FUSED_SIZES = 16, 32, 64
# With more stages the loads that run ahead overfill shared memory.
LAUNCH = {"num_warps": 8, "num_stages": 1}
# Triton would compile anew for each that is 1 or a multiple of 16, past the self-check.
NUMBERS = ["n", "dim", "side", "width", "size"]


@triton.jit
def _move(x: tl.tensor, raw: tl.tensor, shift: tl.tensor, INVERSE: tl.constexpr) -> Any:
    log_scale = raw / tl.sqrt(1 + raw * raw / 16)
    if INVERSE:
        return (x - shift) * tl.exp(-log_scale), log_scale
    return x * tl.exp(log_scale) + shift, log_scale


@triton.jit
def _move_back(
    x: tl.tensor,
    raw: tl.tensor,
    shift: tl.tensor,
    pull: tl.tensor,
    volume: tl.tensor,
    INVERSE: tl.constexpr,
) -> Any:
    """The gradients by x, the raw scale and the shift."""
    bend = 1 + raw * raw / 16
    log_scale = raw / tl.sqrt(bend)
    if INVERSE:
        by_x = pull * tl.exp(-log_scale)
        by_log, by_shift = -by_x * (x - shift), -by_x
    else:
        by_x = pull * tl.exp(log_scale)
        by_log, by_shift = by_x * x, pull
    return by_x, (by_log + volume) / (bend * tl.sqrt(bend)), by_shift


@triton.jit
def _half(
    rows: tl.tensor,
    first: tl.tensor,
    n: tl.tensor,
    dim: tl.tensor,
    side: tl.tensor,
    SIZE: tl.constexpr,
) -> Any:
    """The places of some of the even or the odd inputs, and which of them exist."""
    columns = 2 * (first + tl.arange(0, SIZE)) + side
    return rows[:, None] * dim + columns[None, :], (rows[:, None] < n) & (columns[None, :] < dim)


@triton.jit(do_not_specialize=NUMBERS)
def fused(
    x: tl.tensor,
    weights: tl.tensor,
    y: tl.tensor,
    log_det: tl.tensor,
    tiles: tl.tensor,
    n: tl.tensor,
    dim: tl.tensor,
    side: tl.tensor,
    width: tl.tensor,
    size: tl.tensor,
    ROWS: tl.constexpr,
    SIZE: tl.constexpr,
    INVERSE: tl.constexpr,
) -> None:
    """`tiles` takes what the two networks keep for `fused_backward`."""
    program = tl.program_id(0).to(tl.int64)
    rows, outputs = program * ROWS + tl.arange(0, ROWS), (dim + 1 - side) // 2
    kept, is_kept = _half(rows, 0, n, dim, 1 - side, SIZE)
    given = tl.load(x + kept, is_kept, 0.0)
    tl.store(y + kept, given, is_kept)
    raw, shift = tl.zeros((ROWS, SIZE), tl.float32), tl.zeros((ROWS, SIZE), tl.float32)
    for network in range(2):
        own = tiles + (2 * program + network) * conditioner.TILES * ROWS * SIZE
        raw = shift
        shift = conditioner.forward(
            given, weights + network * size, own, dim - outputs, width, outputs, ROWS, SIZE
        )
    moved, is_moved = _half(rows, 0, n, dim, side, SIZE)
    result, log_scale = _move(tl.load(x + moved, is_moved, 0.0), raw, shift, INVERSE)
    tl.store(y + moved, result, is_moved)
    tl.store(log_det + rows, tl.sum(log_scale, 1), rows < n)


@triton.jit(do_not_specialize=NUMBERS)
def fused_backward(
    x: tl.tensor,
    weights: tl.tensor,
    pull: tl.tensor,
    volume: tl.tensor,
    by_x: tl.tensor,
    slopes: tl.tensor,
    tiles: tl.tensor,
    n: tl.tensor,
    dim: tl.tensor,
    side: tl.tensor,
    width: tl.tensor,
    size: tl.tensor,
    ROWS: tl.constexpr,
    SIZE: tl.constexpr,
    INVERSE: tl.constexpr,
) -> None:
    """Each program writes its own part of the weights' gradient, so no sum depends on timing."""
    program = tl.program_id(0).to(tl.int64)
    rows, outputs = program * ROWS + tl.arange(0, ROWS), (dim + 1 - side) // 2
    tiles += 2 * program * conditioner.TILES * ROWS * SIZE
    raw = tl.load(conditioner.tile(tiles, conditioner.LAYERS, ROWS, SIZE))
    shift = tl.load(conditioner.tile(tiles, conditioner.TILES + conditioner.LAYERS, ROWS, SIZE))
    moved, is_moved = _half(rows, 0, n, dim, side, SIZE)
    by_log_det = tl.where(is_moved, tl.load(volume + rows, rows < n, 0.0)[:, None], 0.0)
    before, pulled = tl.load(x + moved, is_moved, 0.0), tl.load(pull + moved, is_moved, 0.0)
    by_moved, by_raw, by_shift = _move_back(before, raw, shift, pulled, by_log_det, INVERSE)
    tl.store(by_x + moved, by_moved, is_moved)
    by_kept = tl.zeros((ROWS, SIZE), tl.float32)
    for network in range(2):
        own, to = weights + network * size, slopes + (2 * program + network) * size
        by_output = tl.where(network == 0, by_raw, by_shift)
        own_tiles = tiles + network * conditioner.TILES * ROWS * SIZE
        by_kept += conditioner.backward(
            by_output, own, own_tiles, to, dim - outputs, width, outputs, ROWS, SIZE
        )
    kept, is_kept = _half(rows, 0, n, dim, 1 - side, SIZE)
    tl.store(by_x + kept, tl.load(pull + kept, is_kept, 0.0) + by_kept, is_kept)


@triton.jit(do_not_specialize=NUMBERS[:3])
def affine(
    x: tl.tensor,
    networks: tl.tensor,
    y: tl.tensor,
    log_det: tl.tensor,
    n: tl.tensor,
    dim: tl.tensor,
    side: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    INVERSE: tl.constexpr,
) -> None:
    """`networks` holds the raw scale and the shift of each moved input, side by side."""
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    pairs, total = 2 * ((dim + 1 - side) // 2), tl.zeros((ROWS,), tl.float32)
    for first in range(0, (dim + 1) // 2, COLUMNS):
        moved, is_moved = _half(rows, first, n, dim, side, COLUMNS)
        kept, is_kept = _half(rows, first, n, dim, 1 - side, COLUMNS)
        own = networks + _half(rows, first, n, pairs, 0, COLUMNS)[0]
        raw, shift = tl.load(own, is_moved, 0.0), tl.load(own + 1, is_moved, 0.0)
        result, log_scale = _move(tl.load(x + moved, is_moved, 0.0), raw, shift, INVERSE)
        tl.store(y + moved, result, is_moved)
        tl.store(y + kept, tl.load(x + kept, is_kept), is_kept)
        total += tl.sum(log_scale, 1)
    tl.store(log_det + rows, total, rows < n)


@triton.jit(do_not_specialize=NUMBERS[:3])
def affine_backward(
    x: tl.tensor,
    networks: tl.tensor,
    pull: tl.tensor,
    volume: tl.tensor,
    by_x: tl.tensor,
    slopes: tl.tensor,
    n: tl.tensor,
    dim: tl.tensor,
    side: tl.tensor,
    ROWS: tl.constexpr,
    COLUMNS: tl.constexpr,
    INVERSE: tl.constexpr,
) -> None:
    rows = tl.program_id(0).to(tl.int64) * ROWS + tl.arange(0, ROWS)
    pairs, by_log_det = 2 * ((dim + 1 - side) // 2), tl.load(volume + rows, rows < n, 0.0)[:, None]
    for first in range(0, (dim + 1) // 2, COLUMNS):
        moved, is_moved = _half(rows, first, n, dim, side, COLUMNS)
        kept, is_kept = _half(rows, first, n, dim, 1 - side, COLUMNS)
        own = _half(rows, first, n, pairs, 0, COLUMNS)[0]
        raw, shift = (
            tl.load(networks + own, is_moved, 0.0),
            tl.load(networks + own + 1, is_moved, 0.0),
        )
        before, pulled = tl.load(x + moved, is_moved, 0.0), tl.load(pull + moved, is_moved, 0.0)
        by_moved, by_raw, by_shift = _move_back(before, raw, shift, pulled, by_log_det, INVERSE)
        tl.store(by_x + moved, by_moved, is_moved)
        tl.store(by_x + kept, tl.load(pull + kept, is_kept), is_kept)
        tl.store(slopes + own, by_raw, is_moved)
        tl.store(slopes + own + 1, by_shift, is_moved)


def block_sizes(dim: int, width: int) -> dict[str, int] | None:
    """Of the fused kernels, or None if the networks are too large for them."""
    fitting = [size for size in FUSED_SIZES if size >= max((dim + 1) // 2, width)]
    return {"ROWS": ROWS, "SIZE": fitting[0]} if fitting else None


class _Coupling(torch.autograd.Function):
    """`source` is the weights if `width` is given, and else the networks' outputs."""

    @staticmethod
    def forward(ctx: Any, x: Any, source: Any, side: int, width: int | None, inverse: bool) -> Any:
        x, source = x.contiguous(), source.contiguous()
        (n, dim), y, log_det = x.shape, torch.empty_like(x), x.new_empty(len(x))
        sizes = block_sizes(dim, width) if width else None
        ctx.fused, ctx.grid, ctx.rest = sizes is not None, (triton.cdiv(n, ROWS),), (n, dim, side)
        if sizes:
            tiles = x.new_empty(*ctx.grid, 2, conditioner.TILES.value, ROWS, sizes["SIZE"])
            ctx.rest = tiles, n, dim, side, width, source.shape[1]
        ctx.options = (sizes or {"ROWS": ROWS, "COLUMNS": COLUMNS}) | LAUNCH | {"INVERSE": inverse}
        ctx.save_for_backward(x, source)
        with torch.cuda.device_of(x):
            (fused if sizes else affine)[ctx.grid](x, source, y, log_det, *ctx.rest, **ctx.options)
        return y, log_det

    @staticmethod
    def backward(ctx: Any, pull: Any, volume: Any) -> Any:
        x, source = ctx.saved_tensors
        by_x, slopes = torch.empty_like(x), source.new_zeros(*ctx.grid * ctx.fused, *source.shape)
        tensors = x, source, pull.contiguous(), volume.contiguous(), by_x, slopes
        with torch.cuda.device_of(x):
            (fused_backward if ctx.fused else affine_backward)[ctx.grid](
                *tensors, *ctx.rest, **ctx.options
            )
        return by_x, slopes.sum(dim=0) if ctx.fused else slopes, None, None, None


def coupling(x: Any, weights: Any, side: int, width: int, inverse: bool = False) -> tuple[Any, Any]:
    """Moves the even (`side` 0) or the odd columns of `x`. Gives log |det| of the forward map too."""
    dim = x.shape[1]
    outputs = (dim + 1 - side) // 2
    if not outputs:
        return x, x.new_zeros(len(x))
    if block_sizes(dim, width):
        return _Coupling.apply(x, weights, side, width, inverse)
    networks = conditioner.by_products(x[:, 1 - side :: 2], weights, width, outputs)
    return _Coupling.apply(x, networks.permute(1, 2, 0), side, None, inverse)
