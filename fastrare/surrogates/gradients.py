"""Margins with their gradients, for training a flow on any g."""

import numpy as np

from fastrare.importance.scattered import Scattered
from fastrare.runtime.margin import Margin
from fastrare.runtime.run import Run
from fastrare.surrogates.network_surrogate import NetworkSurrogate
from fastrare.surrogates.surrogate import Surrogate

REFITS = 6
MOST_CALLS = 20_000  # a small network learns no more from more


class TrainingGradients:
    """The margin and its gradient at a flow's samples.

    Exact where g has gradients. For a black box it differentiates a network fitted to the calls
    so far, and now and then calls g at some of the points that it was asked about.

    Make it before g's first call, so that it sees them all. With `remember`, they are kept even
    where g has gradients.
    """

    def __init__(self, run: Run, remember: bool = False) -> None:
        evaluator = self._evaluator = run.evaluator
        self._exact, self._random, self._remember = run.gradients, run.random, remember
        self._surrogate: Surrogate | None = None
        self._asked: list[np.ndarray] = []
        self._calls = self._period = 0
        if remember or not (evaluator.state.traced or evaluator.state.given_gradient):
            evaluator.start_history()

    @property
    def exact(self) -> bool:
        """Known once g has been called."""
        return self._exact.source is not None

    @property
    def note(self) -> str:
        if self.exact:
            return f"Gradients came from {self._exact.source}."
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
            evaluator.outputs(Scattered(evaluator.dim, 4.0).points(calls // 4, self._random))
        self._calls, self._period = (calls - calls // 4) // REFITS, -(-steps // (REFITS + 1))
        points, outputs = evaluator.history()
        self._surrogate = NetworkSurrogate(evaluator.rule, points, outputs)
        self._surrogate.fit(points, outputs, 1500, self._random)

    def __call__(self, u: np.ndarray, rule: Margin | None = None) -> tuple[np.ndarray, np.ndarray]:
        if self._surrogate is None:
            return self._exact.of_margin(u, rule)
        if len(self._asked) == self._period:
            asked, self._asked = np.vstack(self._asked), []
            if self._calls:
                self._evaluator.outputs(asked[-self._calls :])
                self._surrogate.fit(*self._evaluator.history(), 400, self._random)
        self._asked.append(u)
        return self._surrogate.margin_and_gradient(u, rule or self._evaluator.rule)
