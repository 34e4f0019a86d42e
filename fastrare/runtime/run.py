"""What one call of `estimate` gives a method."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fastrare.backends.cuda.device import Gpu
from fastrare.backends.generator import Samples
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.gradients import Gradients

KEPT_FAILURES = 1000
USUAL_BUDGET, NO_BUDGET = 10_000, 10**15


@dataclass
class Device:
    """The GPU that a run may use, and whether it did."""

    gpu: Gpu | None = None
    used: bool = False

    def take(self) -> Gpu | None:
        """For a part of the run that has a GPU kernel."""
        self.used = self.gpu is not None
        return self.gpu


@dataclass(frozen=True)
class Run:
    """A method's evaluator, random numbers and settings."""

    evaluator: Evaluator
    seed: int
    random: np.random.Generator
    target_cov: float | None = None
    threads: int = 1
    keep: int = KEPT_FAILURES  # failing samples to hold on to: at least as many as the result needs
    device: Device = field(default_factory=Device)
    samples: Samples | None = None  # of plain Monte Carlo, if not those of the seed
    whole_batches: Callable[[int], int] = int  # the size of a round of about so many calls

    @cached_property
    def gradients(self) -> Gradients:
        return Gradients(self.evaluator)
