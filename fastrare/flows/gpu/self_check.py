"""Runs each Triton kernel once beside plain torch on the CPU."""

from functools import cache

import numpy as np
import torch

from fastrare.base.errors import DeviceError
from fastrare.flows.gpu.conditioner import by_products
from fastrare.flows.gpu.coupling import coupling
from fastrare.importance.gpu_reduction import reduce_weights


def plain_coupling(
    x: torch.Tensor, weights: torch.Tensor, side: int, width: int
) -> tuple[torch.Tensor, torch.Tensor]:
    raw, shift = by_products(x[:, 1 - side :: 2], weights, width, (x.shape[1] + 1 - side) // 2)
    log_scale, y = raw / torch.sqrt(1 + raw * raw / 16), x.clone()
    y[:, side::2] = x[:, side::2] * log_scale.exp() + shift
    return y, log_scale.sum(dim=1)


@cache
def check_triton(device: str) -> None:
    random = np.random.default_rng(0)
    found: list[np.ndarray] = []
    wanted: list[np.ndarray] = []
    for width in (12, 24, 40, 80):  # inside the kernel at each size, and outside
        x, weights = (
            random.normal(size=(37, 5)),
            random.normal(0, 0.15, (2, 3 * width * (width + 1))),
        )
        for function, place, results in (coupling, device, found), (plain_coupling, "cpu", wanted):
            leaves = [
                torch.tensor(a, dtype=torch.float32, device=place, requires_grad=True)
                for a in (x, weights)
            ]
            with torch.enable_grad():
                y, log_det = function(leaves[0], leaves[1], 0, width)
                slopes = torch.autograd.grad(y.sum() - log_det.sum(), leaves)
            results += [part.detach().cpu().numpy() for part in (y, log_det, *slopes)]
    log_p, margins = random.normal(size=(2, 1500))
    largest, powers, _ = reduce_weights(log_p, 0 * log_p, margins, device)
    found.append(np.exp(largest) * powers[0])
    wanted.append(np.exp(log_p[margins <= 0]).sum())
    if not all(
        np.linalg.norm(a - b) <= 0.01 * np.linalg.norm(b)
        for a, b in zip(found, wanted, strict=True)
    ):
        raise DeviceError(
            f"{device} failed its self-check: the Triton kernels differ from torch on the CPU."
        )
