"""Trains a RealNVP flow through the Triton kernels."""

import numpy as np
import torch

from fastrare.flows.coupling import CouplingFlow
from fastrare.flows.flow import Clip
from fastrare.flows.gpu.coupling import coupling


class GpuCouplingTrainer:
    """As `CouplingTrainer`, on a torch device."""

    def __init__(self, flow: CouplingFlow, first: int, device: str) -> None:
        self._flow, self._device, self._clip = flow, device, Clip()
        self._layers = [
            torch.tensor(pair, device=device, requires_grad=k >= first)
            for k, pair in enumerate(flow.weights)
        ]
        self._trained = self._layers[first:]
        self._optimiser = torch.optim.Adam(self._trained)

    @property
    def flow(self) -> CouplingFlow:
        weights = torch.stack(self._layers).detach().cpu().numpy()
        return CouplingFlow(weights, self._flow.dim, self._flow.width, self._flow.couplings)

    def forward(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = torch.tensor(z, dtype=torch.float32, device=self._device)
        log_det = x.new_zeros(len(x))
        with torch.enable_grad():
            for k, weights in enumerate(self._layers):
                x, own = coupling(x, weights, k % 2, self._flow.width)
                log_det = log_det + own
        self._outputs = x, log_det
        return x.detach().cpu().double().numpy(), log_det.detach().cpu().double().numpy()

    def step(self, energy_gradient: np.ndarray, rate: float) -> None:
        (x, log_det), n = self._outputs, len(energy_gradient)
        if not x.requires_grad:  # one input, and only layers that move the other half
            return
        self._optimiser.zero_grad()
        torch.autograd.backward(
            self._outputs, (x.new_tensor(energy_gradient / n), torch.full_like(log_det, -1 / n))
        )
        norm = float(torch.nn.utils.clip_grad_norm_(self._trained, self._clip.limit))
        if np.isfinite(norm):
            self._optimiser.param_groups[0]["lr"] = rate
            self._optimiser.step()
        self._clip.saw(norm)
