"""Trains one block of a flow toward one of NOFIS's levels."""

from typing import Any, NamedTuple

import numpy as np

from fastrare.backends import cpu
from fastrare.runtime.margin import Margin
from fastrare.surrogates.gradients import TrainingGradients

FARTHEST, MOST_EXCESS = 40.0, 1e290  # at which a sample, and its distance from the level, are cut


class Training(NamedTuple):
    """Toward φ(u) exp(−`temperature` · max(0, margin − `level`)), with a step for each rate."""

    rule: Margin
    level: float
    temperature: float
    rates: list[float]
    batch: int

    def loss_and_pull(self, u: Any, log_det: Any, margins: Any, gradients: Any) -> tuple[Any, Any]:
        """The pull is the energy's gradient. For NumPy's arrays and torch's alike."""
        excess = (margins - self.level).clip(0, MOST_EXCESS)
        energy = (u * u).sum(1) / 2 + self.temperature * excess
        return (energy - log_det).mean(), u + self.temperature * (excess > 0)[:, None] * gradients


def train_on_host(
    trainer: Any,
    training: Training,
    gradients: TrainingGradients,
    random: np.random.Generator,
    dim: int,
) -> list[float]:
    """The loss of each step."""
    losses = []
    for rate in training.rates:
        u, log_det = trainer.forward(cpu.draw_normals(random, training.batch, dim))
        u = np.clip(np.nan_to_num(u), -FARTHEST, FARTHEST)
        loss, pull = training.loss_and_pull(u, log_det, *gradients(u, training.rule))
        trainer.step(pull, rate)
        losses.append(float(loss))
    return losses
