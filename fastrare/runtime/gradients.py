"""Exact gradients: from the user's own function, from the graph, or from torch."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from fastrare.backends import cpu
from fastrare.graph.gradients import gradient
from fastrare.graph.nodes import Graph
from fastrare.models.gradients import by_autograd, differentiable
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.margin import Margin


class Gradients:
    """g's exact gradients in standard normal space.

    Each point is a call of the evaluator, and a gradient apart. All but `source` need a source.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._state, traced = evaluator, evaluator.state, evaluator.state.traced
        self._graph, self._outputs = (traced.graph, traced.outputs) if traced else (Graph(), [])
        self._kernels: dict[Margin, cpu.Kernel] = {}

    @property
    def source(self) -> str | None:
        """Known once g has been called."""
        if self._state.given_gradient:
            return "the given function"
        if self._state.traced:
            return "the graph"
        return "torch" if self._autograd else None

    @cached_property
    def _autograd(self) -> bool:
        """Whether gradients pass through a g written in torch. Finding out costs one call."""
        state = self._state
        if state.black_box or not state.model.tensor_type or not self._evaluator.remaining:
            return False
        self._evaluator.charge(1)
        return differentiable(state.model, state.inputs.physical(np.zeros((1, state.dim))))

    @cached_property
    def _pull_back(self) -> cpu.Kernel:
        """The gradient of a weighted sum of the outputs. The weights follow the inputs."""
        graph, dim = self._graph, self._state.dim
        total = sum((graph.input(dim + k) * y for k, y in enumerate(self._outputs)), 0.0)
        return cpu.Kernel(graph, gradient(graph, total, dim))

    def of_outputs(self, u: np.ndarray) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """The outputs, and the map from weights of the outputs to their sum's gradient."""
        state, evaluator = self._state, self._evaluator
        if state.given_gradient or state.traced:
            y = evaluator.outputs(u)
        else:
            evaluator.charge(len(u))
            y, backward = by_autograd(state.model, state.inputs.physical(u))
            evaluator.accept(u, y)

        def gradient_for(weights: np.ndarray) -> np.ndarray:
            evaluator.gradient_calls += len(u)
            if state.given_gradient:
                by_x = state.given_gradient(state.inputs.physical(u), weights)
                return _usable(state.inputs.pull_back(u, by_x))
            if state.traced:
                return _usable(self._pull_back(np.hstack([u, weights])))
            return _usable(state.inputs.pull_back(u, backward(weights)))

        return y, gradient_for

    def of_margin(self, u: np.ndarray, rule: Margin | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The margin and its gradient. `rule` stands in for the problem's own limits."""
        state, evaluator, rule = self._state, self._evaluator, rule or self._evaluator.rule
        if state.given_gradient or not state.traced or rule.tables:
            y, gradient_for = self.of_outputs(u)
            return rule.finite(y), gradient_for(rule.slopes(y))
        if rule not in self._kernels:
            slopes = gradient(self._graph, rule.expression(self._outputs), state.dim)
            self._kernels[rule] = cpu.Kernel(self._graph, [*slopes, *self._outputs])
        evaluator.charge(len(u))
        evaluator.gradient_calls += len(u)
        both = self._kernels[rule](u)
        y = state.with_ties_settled(u, both[:, state.dim :])
        return rule.finite(evaluator.accept(u, y)), _usable(both[:, : state.dim])


def _usable(slopes: np.ndarray) -> np.ndarray:
    """A gradient that is not finite becomes 0."""
    if np.isfinite(slopes).all():
        return slopes
    return np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
