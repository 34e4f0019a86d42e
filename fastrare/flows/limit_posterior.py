"""Samples near a surrogate's limit state, from a flow trained on exp(−|G| / λ) in a region."""

import math
from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu
from fastrare.flows.coupling import CouplingFlow, CouplingTrainer
from fastrare.importance.sampling import Blend, Widened
from fastrare.surrogates.surrogate import Surrogate

STEPS, BATCH, DRAWS = 100, 48, 3000
WALL = 20.0  # the stiffness of a box's walls


@dataclass(frozen=True)
class Region:
    """Where the posterior lives: the box |u| ≤ `box`, or else a normal of deviation `width`."""

    width: float
    box: float | None

    def energy(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """−log density, and its gradient."""
        if self.box is None:
            return (u * u).sum(axis=1) / (2 * self.width**2), u / self.width**2
        outside = u - np.clip(u, -self.box, self.box)
        return WALL / 2 * (outside * outside).sum(axis=1), WALL * outside


def sample_limit_state(
    surrogate: Surrogate, region: Region, scale: float, n: int, random: np.random.Generator
) -> np.ndarray:
    """`n` points in a random order. λ is `scale` times the surrogate's unit."""
    dim, steepness = surrogate.dim, 1 / (scale * surrogate.unit)
    trainer = CouplingTrainer(CouplingFlow.identity(dim, 16, 4).extended(random, 0.1), 0, BATCH)
    for step in range(STEPS):
        u = np.clip(
            np.nan_to_num(trainer.forward(cpu.draw_normals(random, BATCH, dim))[0]), -40, 40
        )
        margins, gradients = surrogate.margin_and_gradient(u)
        # Tempered at first, or the flow would settle on the nearest stretch of the limit.
        pull = steepness * math.exp(min(4 * (step / STEPS - 0.8), 0)) * np.sign(margins)
        trainer.step(pull[:, None] * gradients + region.energy(u)[1], 0.01)

    # Resampling mends what the flow got wrong, and restores the stretches that it dropped.
    wide = region.box / 1.7 if region.box else region.width
    u, log_weights = Blend([trainer.flow, Widened(dim, (wide, 1.5 * wide))], [0.5, 0.5]).draw(
        DRAWS, random
    )
    margins = surrogate.margin(u)
    logs = log_weights + (u * u).sum(axis=1) / 2 - region.energy(u)[0] - steepness * np.abs(margins)
    logs = np.nan_to_num(logs, nan=-1e300, posinf=-1e300, neginf=-1e300)
    return u[np.argsort(-(logs + random.gumbel(size=DRAWS)))[:n]]
