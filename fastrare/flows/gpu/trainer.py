"""Trains a RealNVP flow through the Triton kernels. No step reads anything back from the device."""

import numpy as np
import torch

from fastrare.flows.coupling import CouplingFlow
from fastrare.flows.gpu.coupling import coupling

DECAYS, FLOOR = (0.9, 0.999), 1e-8  # Adam's


class GpuCouplingTrainer:
    """As `CouplingTrainer`, on a torch device. All its state changes in place, as a CUDA graph needs."""

    def __init__(self, flow: CouplingFlow, first: int, device: str) -> None:
        self._flow, self.device = flow, device
        self._frozen, self._trained = torch.tensor(flow.weights, device=device).tensor_split(
            [first]
        )
        self._trained = self._trained.clone().requires_grad_()
        self.slopes, self._mean, self._square = (torch.zeros_like(self._trained) for _ in range(3))
        self._steps, self._limit = (torch.tensor(start, device=device) for start in (0.0, np.inf))

    @property
    def flow(self) -> CouplingFlow:
        weights = torch.cat([self._frozen, self._trained]).detach().cpu().numpy()
        return CouplingFlow(weights, self._flow.dim, self._flow.width, self._flow.couplings)

    def forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x, log_det = self.transformed(torch.tensor(z, dtype=torch.float32, device=self.device))
        return x.cpu().numpy(), log_det.cpu().numpy()

    def step(self, energy_gradient: np.ndarray, rate: float) -> None:
        self.update(torch.tensor(energy_gradient, device=self.device), rate)

    def transformed(self, x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        log_det = x.new_zeros(len(x))
        with torch.enable_grad():
            for k, weights in enumerate((*self._frozen, *self._trained)):
                x, own = coupling(x, weights, k % 2, self._flow.width)
                log_det = log_det + own
        self._outputs = x, log_det
        return x.detach().double(), log_det.detach().double()

    @torch.no_grad()
    def update(self, energy_gradient: torch.Tensor, rate: torch.Tensor | float) -> None:
        """As `kernels.adam` under a `Clip`: a gradient that is not finite changes nothing."""
        (x, log_det), n = self._outputs, len(energy_gradient)
        if not x.requires_grad:  # one input, and only layers that move the other half
            return
        pulls = (energy_gradient / n).float(), torch.full_like(log_det, -1 / n)
        self.slopes.copy_(*torch.autograd.grad(self._outputs, self._trained, pulls))
        norm, limit = self.slopes.norm(), self._limit
        is_sound = norm.isfinite()
        slopes = torch.where(is_sound, self.slopes * torch.where(norm > limit, limit / norm, 1), 0)
        self._steps += 1
        self._mean += is_sound * (1 - DECAYS[0]) * (slopes - self._mean)
        self._square += is_sound * (1 - DECAYS[1]) * (slopes * slopes - self._square)
        first, second = (1 - decay**self._steps for decay in DECAYS)
        size = is_sound * rate / first
        self._trained -= size * self._mean / ((self._square / second).sqrt() + FLOOR)
        followed = torch.where(limit.isinf(), 2 * norm, 0.8 * limit + 0.4 * norm.minimum(limit))
        limit.copy_(torch.where(is_sound & (norm > 0), followed, limit))
