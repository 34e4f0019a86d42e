"""NOFIS: normalising flow assisted importance sampling (Gao, Zhang, Daniel and Boning, 2024)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrare.backends import cpu
from fastrare.base.arguments import optional, positive, whole
from fastrare.base.errors import InputError
from fastrare.flows.coupling import CouplingFlow, CouplingTrainer
from fastrare.flows.estimation import Ladder, estimate_with, without_flow
from fastrare.flows.levels import Training, train_on_host
from fastrare.flows.nested import nested_rules
from fastrare.importance.pilot import pilot_run
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, upper_bound
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.margin import Margin
from fastrare.runtime.run import Run
from fastrare.surrogates.gradients import TrainingGradients

STIFFNESS = 1.5  # the temperature, in units of how fast the probability falls
MOST_STEPS = 1600
MOST_REMEMBERED = 2**22  # coordinates that are kept in case a surrogate is needed


@dataclass(frozen=True, kw_only=True)
class NOFIS(Method):
    """Importance sampling from a RealNVP flow that is trained on nested failure regions.

    Block m of the flow minimises the KL divergence to φ(u) exp(−τ max(0, g(u) − level m)), so it
    moves the last block's samples one level on. Whatever is left out follows from the budget and
    from a short run of subset simulation.

    Args:
        levels: What the problem's limit would be at each level: a number, a band (low, high), or
            one of those for each output.
        temperature: τ, in the inverse of the unit of g.
        epochs: The steps of a level. If it is given, the network and the learning rate default to
            the paper's.
        batch: The calls of a step.
        final_samples: The calls of the final estimate.
        freeze: Whether earlier blocks stay fixed.
        couplings: The layers of a block.
        width: That of their hidden layers.
        learning_rate: Adam's.
        two_phase: Whether the final estimate calls g only where a surrogate is unsure, as `auto`
            does. By default it does where the flow alone would be imprecise, unless `epochs` is
            given.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 10_000, fr.NOFIS(), rng=0)
        >>> round(result.sigma)
        4

    References:
        Gao, Zhang, Daniel and Boning (2024), NOFIS: normalizing flow for rare circuit failure
        analysis.
    """

    levels: Sequence[Any] | None = None
    temperature: float | None = None
    epochs: int | None = None
    batch: int | None = None
    final_samples: int | None = None
    freeze: bool = True
    couplings: int | None = None
    width: int | None = None
    learning_rate: float | None = None
    two_phase: bool | None = None

    name = "nofis"
    uses_triton = True
    least_budget = 100

    def __post_init__(self) -> None:
        optional(positive, self, "temperature", "learning_rate")
        optional(whole, self, "epochs", "batch", "final_samples", "couplings", "width")
        if self.levels is not None and not (
            isinstance(self.levels, Sequence | np.ndarray) and len(self.levels)
        ):
            raise InputError(
                f"levels must be a sequence such as [27, 4, 1, 0], not {self.levels!r}."
            )

    def _run(self, run: Run) -> Estimate:
        evaluator, random = run.evaluator, run.random
        is_small = evaluator.remaining * evaluator.dim <= MOST_REMEMBERED
        may_choose = self.two_phase is None and self.epochs is None and is_small
        two_phase = None if may_choose else bool(self.two_phase)
        training = TrainingGradients(run, two_phase is not False)
        pilot = self._second_opinion(run)
        ladder = Ladder.of(pilot)
        if self.levels is not None:
            levels = [(rule, 0.0) for rule in nested_rules(evaluator.rule, self.levels)]
        elif ladder:
            count = min(max(round(-ladder.logs[-1] / 4.0), 2), 5)
            levels = [(evaluator.rule, ladder.level(m / count)) for m in range(1, count + 1)]
        if not ladder and (self.levels is None or self.temperature is None):
            return without_flow(run)

        calls, epochs, batch = self._sizes(evaluator, len(levels), training.exact)
        training.plan(calls, len(levels) * epochs)
        paper = self.epochs is not None
        width, couplings = (
            self.width or (128 if paper else 32),
            self.couplings or (8 if paper else 4),
        )
        flow, temperatures = CouplingFlow.identity(evaluator.dim, width, couplings), []
        losses: list[list[float]] = []
        for rule, level in levels:
            flow = flow.extended(random, 1.0 if paper else 0.1)
            first = len(flow.weights) - couplings if self.freeze else 0
            temperatures.append(
                self.temperature or STIFFNESS * _steepness(ladder, evaluator, rule, level)
            )
            rates = [self._rate(epoch / epochs) for epoch in range(epochs)]
            toward = Training(rule, level, temperatures[-1], rates, batch)
            flow, own = _trained(flow, first, toward, training, run)
            losses.append(own)
        earlier = [flow.up_to(flow.levels - 1)] if flow.levels > 1 and not paper else []
        with evaluator.limited(self.final_samples or evaluator.remaining):
            estimate = estimate_with(run, flow, earlier, pilot, two_phase)
        used = self.levels if self.levels is not None else [level for _, level in levels]
        facts = {"levels": list(used), "temperatures": temperatures, "losses": losses}
        return estimate.noted(training.note, epochs=epochs, batch=batch, **facts)

    def _second_opinion(self, run: Run) -> Estimate:
        """Skipped where the settings are complete and leave no calls for it."""
        evaluator, random = run.evaluator, run.random
        rescale = self.levels is None and self.temperature is None  # which are in g's own units
        if self.levels is None or not (self.temperature and self.epochs and self.batch):
            return pilot_run(run, rescale=rescale)
        training = len(self.levels) * self.epochs * self.batch
        spare = evaluator.remaining - training - (self.final_samples or evaluator.remaining / 4)
        if spare >= 1000:
            with evaluator.limited(8 * spare):
                return pilot_run(run, rescale=rescale)
        if not evaluator.has_rule:
            evaluator.outputs(
                cpu.draw_normals(random, min(self.batch, evaluator.remaining), evaluator.dim)
            )
        return upper_bound(1.0)

    def _sizes(self, evaluator: Evaluator, levels: int, exact: bool) -> tuple[int, int, int]:
        """The calls for training, the epochs of a level, and the batch."""
        room = evaluator.remaining - (self.final_samples or 1)
        if self.epochs and self.batch:
            calls = levels * self.epochs * self.batch
            if calls > room + self.batch:
                raise InputError(
                    f"These settings train on {calls:,} calls, and the budget leaves {max(room, 0):,}."
                )
            return (
                min(calls, room),
                min(self.epochs, room // (levels * self.batch)) if exact else self.epochs,
                self.batch,
            )
        calls = max(min(room, int(0.5 * evaluator.remaining)), 0)
        points = calls if exact else 64 * MOST_STEPS
        batch = self.batch or (
            points // (levels * self.epochs)
            if self.epochs
            else min(max(points // MOST_STEPS, 6), 100)
        )
        epochs = self.epochs or min(points // max(batch, 1), MOST_STEPS) // levels
        if not batch * epochs:
            raise InputError(
                f"The budget is too small to train {levels} levels with these settings."
            )
        return calls, int(epochs), int(batch)

    def _rate(self, progress: float) -> float:
        if self.epochs is not None:
            return self.learning_rate or 1e-4
        return (self.learning_rate or 0.005) * min(1.0, 1.5 * (1 - progress), 0.1 + 20 * progress)


def _trained(
    flow: CouplingFlow, first: int, toward: Training, gradients: TrainingGradients, run: Run
) -> tuple[CouplingFlow, list[float]]:
    """With its layers from `first` on trained; and the loss of each step."""
    state, gpu = run.evaluator.state, run.device.take()
    if gpu is None:
        on_cpu = CouplingTrainer(flow, first, toward.batch)
        losses = train_on_host(on_cpu, toward, gradients, run.random, flow.dim)
        return on_cpu.flow, losses
    from fastrare.flows.gpu.resident import train_on_device
    from fastrare.flows.gpu.trainer import GpuCouplingTrainer

    trainer = GpuCouplingTrainer(flow, first, gpu.torch_device)
    if state.traced and not (state.given_gradient or toward.rule.tables):
        losses = train_on_device(trainer, toward, run, gpu)
    else:
        losses = train_on_host(trainer, toward, gradients, run.random, flow.dim)
    return trainer.flow, losses


def _steepness(ladder: Ladder | None, evaluator: Evaluator, rule: Margin, level: float) -> float:
    """At a level that is given as a margin, or as the limits of `rule`."""
    if ladder is None:
        return math.nan
    own, moved = evaluator.rule.event.limits[0], rule.event.limits[0]
    shift = max(a - b for a, b in zip(own.margins(0.0), moved.margins(0.0), strict=True))
    return ladder.steepness(level + shift / rule.scales[0])
