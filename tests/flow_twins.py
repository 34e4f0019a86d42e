"""The flows in plain torch, which the compiled kernels are compared with."""

import numpy as np
import torch
from torch import nn

from fastrare.flows.coupling import matrix_shapes
from fastrare.flows.kernels.planar import MARGIN, SHIFT


def planar(weights, x):
    dim, log_det = x.shape[1], 0
    for row in weights:
        w, u, b = row[:dim], row[dim:-1], row[-1]
        allowed = MARGIN * (nn.functional.softplus(w @ u + SHIFT) - 1)
        h = torch.tanh(x @ w + b)
        x = x + h[:, None] * (u + (allowed - w @ u) * w / (w @ w))
        log_det = log_det + torch.log(1 + allowed * (1 - h * h))
    return x, log_det


def _network(flat, shapes):
    layers, start = [], 0
    for rows, columns in shapes:
        matrix = torch.tensor(flat[start : start + rows * columns]).reshape(rows, columns)
        linear = nn.Linear(1, 1)
        linear.weight, linear.bias = (
            nn.Parameter(m.clone()) for m in (matrix[:, :-1], matrix[:, -1])
        )
        layers += [linear, nn.LeakyReLU(0.2)]
        start += rows * columns
    return nn.Sequential(*layers[:-1])


class CouplingTrainer:
    """A drop-in for the product's."""

    def __init__(self, flow, first, batch, place="cpu"):
        self._flow, self._first, self._place = flow, first, place
        self.layers = nn.ModuleList(
            nn.ModuleList(_network(flat, matrix_shapes(flow.dim, flow.width, k)) for flat in pair)
            for k, pair in enumerate(flow.weights)
        ).to(place)
        self.layers[:first].requires_grad_(False)
        self._optimiser = torch.optim.Adam(self.layers[first:].parameters())

    def forward(self, z):
        z = torch.tensor(z, dtype=torch.float32, device=self._place)
        halves, self._log_det = [z[:, 0::2], z[:, 1::2]], 0
        for k, (scale, shift) in enumerate(self.layers):
            raw = scale(halves[1 - k % 2])
            log_scale = raw / torch.sqrt(1 + (raw / 4) ** 2)
            halves[k % 2] = halves[k % 2] * torch.exp(log_scale) + shift(halves[1 - k % 2])
            self._log_det = self._log_det + log_scale.sum(dim=1)
        self._x = torch.empty_like(z)
        self._x[:, 0::2], self._x[:, 1::2] = halves
        return tuple(each.detach().double().cpu().numpy() for each in (self._x, self._log_det))

    def step(self, energy_gradient, rate):
        self._optimiser.zero_grad()
        pull = torch.tensor(energy_gradient, dtype=torch.float32, device=self._place)
        ((self._x * pull).sum(dim=1) - self._log_det).mean().backward()
        self._optimiser.param_groups[0]["lr"] = rate
        self._optimiser.step()

    def packed(self, of):
        """`of` each trained parameter, laid out as the flow's weights are."""
        found = np.zeros_like(self._flow.weights[self._first :])
        for pair, rows in zip(self.layers[self._first :], found, strict=True):
            for network, row in zip(pair, rows, strict=True):
                parts = [
                    torch.column_stack([of(m.weight), of(m.bias)]).ravel() for m in network[::2]
                ]
                flat = torch.cat(parts).detach().cpu().numpy()
                row[: len(flat)] = flat
        return found

    @property
    def flow(self):
        self._flow.weights[self._first :] = self.packed(lambda parameter: parameter)
        return self._flow
