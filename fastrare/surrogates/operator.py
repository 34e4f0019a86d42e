"""A Fourier neural operator (Li and others, 2021), for inputs that describe a field on a grid."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastrare.base.errors import InputError, ModelError

WIDTH, MODES, LAYERS = 10, 4, 2


class FourierOperator:
    """Learns g's outputs from `field`, a map from normal points to (n, rows, columns).

    Where there is an output for each grid point it learns that field. Otherwise each output is
    linear in the mean and the maximum of the last layer's channels.
    """

    def __init__(
        self, field: Callable[[np.ndarray], Any], points: np.ndarray, outputs: np.ndarray, seed: int
    ) -> None:
        try:
            import torch
        except ImportError as error:
            raise InputError(
                'The Fourier neural operator needs torch: install "fastrare[torch]".'
            ) from error
        self._torch, self._field, self._scale = torch, field, 1.0
        first = self._fields(points)
        self._scale = float(first[:, 0].std()) or 1.0
        self._pointwise = outputs.shape[1] == first[0, 0].numel()
        known = np.ma.masked_invalid(outputs)
        self._middle = known.mean(axis=0).filled(0.0)
        spread = known.std(axis=0).filled(1.0)
        self._spread = (
            np.where(spread > 0, spread, 1.0) if not self._pointwise else spread.mean() or 1.0
        )
        generator = torch.Generator().manual_seed(seed)

        def weights(*shape: int, size: float) -> Any:
            return (size * torch.randn(*shape, generator=generator)).requires_grad_()

        rows, columns = first.shape[2:]
        self._waves = self._low_waves(rows, columns)
        self._lift = weights(WIDTH, 4, size=0.4)
        self._spectral = weights(LAYERS, len(self._waves), WIDTH, WIDTH, 2, size=0.05)
        self._local = weights(LAYERS, WIDTH, WIDTH, size=WIDTH**-0.5)
        self._biases = weights(LAYERS, WIDTH, 1, size=0.1)
        heads = (1, WIDTH + 1) if self._pointwise else (outputs.shape[1], 2 * WIDTH + 1)
        self._head = weights(*heads, size=0.1)

    def _low_waves(self, rows: int, columns: int) -> Any:
        """The kept rows of the Fourier transform, on a grid padded so that the field need not be
        periodic. For so few modes a product is quicker than an FFT."""
        i, j = np.indices((rows, columns)).reshape(2, -1) / (1.25 * np.array([[rows], [columns]]))
        pairs = [(k, m) for k in range(1 - MODES, MODES) for m in range(MODES) if m or k >= 0]
        angles = 2 * np.pi * np.array([k * i + m * j for k, m in pairs])
        waves = np.stack([np.cos(angles), -np.sin(angles)], 1) / np.sqrt(rows * columns)
        return self._torch.tensor(waves, dtype=self._torch.float32)

    def _fields(self, u: np.ndarray) -> Any:
        """The field, both coordinates and 1, as (n, 4, rows, columns)."""
        field = np.asarray(self._field(u), dtype=float)
        if field.ndim != 3 or len(field) != len(u) or not np.isfinite(field).all():
            raise ModelError(
                f"field must return finite values of shape (n, rows, columns), not {field.shape}."
            )
        grid = np.meshgrid(*(np.linspace(-1, 1, side) for side in field.shape[1:]), indexing="ij")
        channels = np.stack(np.broadcast_arrays(field / self._scale, *grid, 1.0), axis=1)
        return self._torch.tensor(channels, dtype=self._torch.float32)

    def _forward(self, fields: Any) -> Any:
        torch, waves = self._torch, self._waves.flatten(0, 1)
        v = self._lift @ fields.flatten(2)
        for spectral, local, bias in zip(self._spectral, self._local, self._biases, strict=True):
            spectrum = torch.view_as_complex((v @ waves.T).unflatten(2, (-1, 2)))
            mixed = torch.einsum("nik,koi->nok", spectrum, torch.view_as_complex(spectral))
            v = torch.nn.functional.silu(
                torch.view_as_real(mixed).flatten(2) @ waves + local @ v + bias
            )
        head, bias = self._head[:, :-1], self._head[:, -1]
        if self._pointwise:
            return (head @ v)[:, 0] + bias
        return torch.cat([v.mean(dim=2), v.amax(dim=2)], dim=1) @ head.T + bias

    def fit(self, points: np.ndarray, outputs: np.ndarray, steps: int) -> None:
        """Goes on from the last fit. Failed runs are left out."""
        torch, usable = self._torch, np.isfinite(outputs).all(axis=1)
        fields = self._fields(points[usable])
        targets = torch.tensor((outputs[usable] - self._middle) / self._spread, dtype=torch.float32)
        optimiser = torch.optim.Adam(
            [self._lift, self._spectral, self._local, self._biases, self._head]
        )
        with torch.enable_grad():
            for step in range(steps):
                optimiser.param_groups[0]["lr"] = 0.01 * min((step + 1) / 20, 1 - step / steps)
                optimiser.zero_grad()
                errors = (self._forward(fields) - targets).square().mean(dim=1)
                (errors + 1e-5).sqrt().mean().backward()
                optimiser.step()

    def __call__(self, u: np.ndarray) -> np.ndarray:
        with self._torch.no_grad():
            pieces = [self._forward(self._fields(u[i : i + 64])) for i in range(0, len(u), 64)]
        return self._torch.cat(pieces).numpy() * self._spread + self._middle
