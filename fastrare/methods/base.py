"""What a method is: settings, and a way to spend a budget."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fastrare.evaluation.evaluator import Evaluator
from fastrare.evaluation.replay import Following
from fastrare.sampling.estimates import Estimate


@dataclass(frozen=True)
class Run:
    """What one call of `estimate` gives a method."""

    evaluator: Evaluator
    seed: int
    random: np.random.Generator
    target_cov: float | None = None
    threads: int = 1
    keep: int = 1000  # failing samples that the result is to hold


class Method(ABC):
    name: ClassVar[str]
    least_budget: ClassVar[int] = 20
    uses_blas: ClassVar[bool] = True
    following: ClassVar[Following] = Following.EVERY_STEP  # a journal's calls
    nested: ClassVar[bool] = False  # whether a larger budget starts with the calls of a smaller one

    @abstractmethod
    def _run(self, run: Run) -> Estimate: ...
