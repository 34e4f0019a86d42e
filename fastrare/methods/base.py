"""What a method is: settings, and a way to spend a budget."""

from abc import ABC, abstractmethod
from typing import ClassVar

from fastrare.results.estimates import Estimate
from fastrare.runtime.journal.replay import Following
from fastrare.runtime.run import Run


class Method(ABC):
    """An estimator. Its fields are its settings, and `_run` spends a run's budget."""

    name: ClassVar[str]
    least_budget: ClassVar[int] = 20
    uses_blas: ClassVar[bool] = True
    uses_triton: ClassVar[bool] = False  # on a GPU
    following: ClassVar[Following] = Following.EVERY_STEP  # a journal's calls
    nested: ClassVar[bool] = False  # whether a larger budget starts with the calls of a smaller one
    learns: ClassVar[bool] = False  # whether it can use runs that are known beforehand
    needs_no_budget: ClassVar[bool] = False  # to reach a `target_cov` on a traced g

    @abstractmethod
    def _run(self, run: Run) -> Estimate: ...

    def _continue(self, run: Run, before: Estimate) -> Estimate | None:
        """With a larger budget; None if it would have to start a second run."""
        return None
