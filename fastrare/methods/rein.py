"""REIN: rare event simulation with a planar flow (Dasgupta and Johnson)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from fastrare.base.arguments import fraction, optional, positive, whole
from fastrare.base.errors import InputError
from fastrare.flows.estimation import Ladder, estimate_with, without_flow
from fastrare.flows.planar import PlanarFlow, PlanarTrainer
from fastrare.importance.pilot import pilot_run
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.run import Run
from fastrare.surrogates.gradients import TrainingGradients

STIFFNESS = 3.0  # α_end / scale, in units of how fast the probability falls
MOST_STEPS = 3000
# Weight decay. Without it each layer keeps bending the inputs that do not matter, and with
# hundreds of those the samples' weights scatter.
DECAY_AN_INPUT, MOST_DECAY = 1e-3, 0.3
WARM_UP = 10  # steps that only widen the flow, and cost no call


@dataclass(frozen=True, kw_only=True)
class REIN(Method):
    """Importance sampling from a planar flow that is trained by annealing.

    The flow f minimises softplus(α g(f) / scale) + |f|² / 2 − γ log det f, while α rises and γ
    falls. Sizes that are left out follow from the budget.

    Args:
        layers: The number of planar layers.
        steps: Those of training.
        batch: The calls of a step.
        final_samples: The calls of the final estimate.
        alpha_end: α rises from 1 to this.
        gamma_start: γ falls from this to 1.
        annealing: The share of the steps over which they do.
        scale: The unit of g: 1 is the paper's objective. By default it follows from a short run of
            subset simulation.
        learning_rate: Adam's. If it is given it is constant, and the weights do not decay.
        two_phase: Whether the final estimate calls g only where a surrogate is unsure, as `auto`
            does.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 10_000, fr.REIN(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Johnson and Dasgupta, Learning importance sampling distributions via normalizing flows to
        estimate rare-event failure probability.
    """

    layers: int | None = None
    steps: int | None = None
    batch: int | None = None
    final_samples: int | None = None
    alpha_end: float = 10.0
    gamma_start: float = 4.0
    annealing: float = 0.6
    scale: float | None = None
    learning_rate: float | None = None
    two_phase: bool = False

    name = "rein"
    uses_triton = True
    least_budget = 100

    def __post_init__(self) -> None:
        optional(whole, self, "layers", "steps", "batch", "final_samples")
        optional(positive, self, "alpha_end", "gamma_start", "scale", "learning_rate")
        fraction("annealing", self.annealing)

    def _run(self, run: Run) -> Estimate:
        evaluator, random, dim = run.evaluator, run.random, run.evaluator.dim
        training = TrainingGradients(run, self.two_phase)
        spare = (
            evaluator.remaining - (self.steps or 0) * (self.batch or 0) - (self.final_samples or 0)
        )
        with evaluator.limited(8 * max(spare, 0)):
            wanted = self.scale is None or spare >= 1000
            pilot = upper_bound(1.0)
            if wanted and spare > 0:
                pilot = pilot_run(run, rescale=self.scale is None)
        ladder = Ladder.of(pilot)
        if self.scale is None and spare <= 0:
            raise InputError("These settings leave no calls to find the scale of g. Give scale=.")
        if self.scale is None and ladder is None:
            return without_flow(run)
        scale = self.scale or self.alpha_end / (STIFFNESS * ladder.steepness(0.0))  # type: ignore[union-attr]
        if not evaluator.has_rule:
            evaluator.outputs(
                random.standard_normal((min(self.batch or 32, evaluator.remaining // 2), dim))
            )

        calls, steps, batch = self._sizes(evaluator.remaining, training.exact)
        training.plan(calls, steps)
        layers = int(self.layers or min(24 + dim // 4, 64))
        trainer = PlanarTrainer(PlanarFlow.near_identity(dim, layers, random), batch, random)
        rate = self.learning_rate or 0.03 / (dim + 4) ** 0.4
        decay = 0.0 if self.learning_rate else min(DECAY_AN_INPUT * dim, MOST_DECAY)
        for _ in range(WARM_UP):
            trainer.step(np.zeros((batch, dim)), self.gamma_start, rate)
        losses = []
        for step in range(steps):
            done = min(step / (self.annealing * steps), 1.0)
            alpha = (1 + (self.alpha_end - 1) * done) / scale
            gamma = self.gamma_start + (1 - self.gamma_start) * done
            u = np.clip(trainer.points, -40, 40)
            margins, gradients = training(u)
            scaled = alpha * np.clip(margins, -1e9 / alpha, 1e9 / alpha)
            energy = np.logaddexp(0, scaled).sum() + np.vdot(u, u) / 2
            losses.append(float(energy - gamma * trainer.log_det.sum()) / batch)
            slowing = 1.0 if self.learning_rate else min(1.0, 2 * (1 - step / steps))
            pull = u + (alpha * expit(scaled))[:, None] * gradients
            trainer.step(pull, gamma, rate * slowing, decay)
        with evaluator.limited(self.final_samples or evaluator.remaining):
            estimate = estimate_with(run, trainer.flow, [], pilot, self.two_phase)
        return estimate.noted(training.note, scale=scale, batch=batch, losses=[losses])

    def _sizes(self, remaining: int, exact: bool) -> tuple[int, int, int]:
        """The calls for training, the steps, and the batch."""
        room = remaining - (self.final_samples or 1)
        calls = (
            self.steps * self.batch
            if self.steps and self.batch
            else min(room, int(0.6 * remaining))
        )
        points = calls if exact else 64 * MOST_STEPS
        batch = self.batch or min(
            max(points // (self.steps or MOST_STEPS), 1 if self.steps else 8), 100
        )
        steps = self.steps or min(points // batch, MOST_STEPS)
        if calls > room + batch or steps < 1 or (exact and steps * batch > room + batch):
            raise InputError(
                f"These settings need more than the {max(room, 0):,} calls left for training."
            )
        return min(calls, room), int(min(steps, room // batch) if exact else steps), int(batch)
