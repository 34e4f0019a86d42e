"""A user's own estimator, run under the same budget and on the same seeds as the others."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastrare.base.errors import InputError
from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, approximation
from fastrare.runtime.run import Run

NORMAL_WIDTH = 2 * 1.959964  # of a 95% interval, in standard errors


@dataclass(frozen=True, repr=False)
class Own(Method):
    """A user's function as a method.

    `function(margin, dim, budget, rng)`, as `estimate` describes it.
    """

    function: Callable[..., Any]

    name = "own"
    least_budget = 1

    def __repr__(self) -> str:
        return f"Own({getattr(self.function, '__qualname__', type(self.function).__name__)})"

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator

        def margin(u: Any) -> np.ndarray:
            points = np.array(u, dtype=float, ndmin=2)
            if points.ndim != 2 or points.shape[1] != evaluator.dim:
                raise InputError(f"margin takes (n, {evaluator.dim}) points, not {np.shape(u)}.")
            if len(points) > evaluator.remaining:
                raise InputError(
                    f"The method asked for {len(points):,} calls, and its budget has "
                    f"{evaluator.remaining:,} left."
                )
            return evaluator.margin(points) if len(points) else np.empty(0)

        found = self.function(margin, evaluator.dim, evaluator.remaining, run.random)
        if not evaluator.calls:
            raise InputError("The method returned without calling margin.")
        return _as_estimate(found)


def _as_estimate(found: Any) -> Estimate:
    try:
        has_interval = isinstance(found, tuple | list)
        probability, (low, high) = found if has_interval else (found, (0, 1))
        probability, low, high = float(probability), max(float(low), 0.0), min(float(high), 1.0)
    except (TypeError, ValueError):
        probability = low = high = np.nan
    if not low <= probability <= high:
        raise InputError(
            "A method must return a probability, or (probability, (low, high)) with the "
            f"probability inside that interval, not {found!r}."
        )
    if not has_interval:
        return approximation(probability, "the given function")
    cov = (high - low) / NORMAL_WIDTH / probability if probability else None
    return Estimate(probability, (low, high), cov, "estimate" if probability else "bound")
