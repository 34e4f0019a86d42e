"""Margins with their gradients, for training a flow on any g."""

import numpy as np

from fastrare.evaluation.evaluator import Evaluator
from fastrare.evaluation.margin import Margin
from fastrare.sampling.scouts import draw_scouts
from fastrare.surrogates.surrogate import Surrogate

REFITS = 6
MOST_CALLS = 20_000  # a small network learns no more from more


class Teacher:
    """Exact where g has gradients. For a black box it differentiates a network fitted to the calls
    so far, and now and then calls g at some of the points that it was asked about.

    Make it before g's first call, so that it sees them all. With `remember`, they are kept even
    where g has gradients.
    """

    def __init__(
        self, evaluator: Evaluator, random: np.random.Generator, remember: bool = False
    ) -> None:
        self._evaluator, self._random, self._remember = evaluator, random, remember
        self._surrogate: Surrogate | None = None
        self._asked: list[np.ndarray] = []
        self._calls = self._period = 0
        if remember or not (evaluator.state.traced or evaluator.state.given_gradient):
            evaluator.start_history()

    @property
    def exact(self) -> bool:
        """Known once g has been called."""
        return self._evaluator.gradient_source is not None

    @property
    def note(self) -> str:
        if self.exact:
            return f"Gradients came from {self._evaluator.gradient_source}."
        return "g has no gradients, so the flow was trained on a network fitted to the calls."

    def plan(self, calls: int, steps: int) -> None:
        """The calls that training may take, and how often it will ask."""
        evaluator = self._evaluator
        if self.exact:
            if not self._remember:
                evaluator.stop_history()
            return
        calls = min(calls, MOST_CALLS, evaluator.remaining)
        if calls // 4:
            evaluator.outputs(draw_scouts(calls // 4, evaluator.dim, self._random))
        self._calls, self._period = (calls - calls // 4) // REFITS, -(-steps // (REFITS + 1))
        points, outputs = evaluator.history()
        self._surrogate = Surrogate(evaluator.rule, points, outputs)
        self._surrogate.fit(points, outputs, 1500, self._random)

    def __call__(self, u: np.ndarray, rule: Margin | None = None) -> tuple[np.ndarray, np.ndarray]:
        if self._surrogate is None:
            return self._evaluator.margin_and_gradient(u, rule)
        if len(self._asked) == self._period:
            asked, self._asked = np.vstack(self._asked), []
            if self._calls:
                self._evaluator.outputs(asked[-self._calls :])
                self._surrogate.fit(*self._evaluator.history(), 400, self._random)
        self._asked.append(u)
        return self._surrogate.margin_and_gradient(u, rule or self._evaluator.rule)
