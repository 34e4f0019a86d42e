"""A look at a problem before any budget is spent on it."""

import math
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from fastrare.base.errors import Caveat, ModelError
from fastrare.definition.limit_state import LimitState
from fastrare.definition.problem import Problem
from fastrare.models.simulator import nominal_and_typical
from fastrare.runtime.calls import Caller

REPEAT_TOLERANCE = 1e-3  # of an output's spread
MOST_SHOWN = 200  # inputs


@dataclass(frozen=True)
class Distance:
    """From an output's nominal value to one of its limits. It is negative on the failing side."""

    output: str
    fails: str  # "below" or "above"
    limit: float
    distance: float


@dataclass(frozen=True)
class Check:
    """What `check` found.

    Attributes:
        name: The problem's.
        backend: What runs g.
        inputs: Each distribution in words, or a constant's value.
        medians: The nominal point.
        outputs: With every input at its median.
        distances: From those outputs to each limit.
        seconds: The time of a call.
        warnings: Reasons to doubt the model.
        notes: All else worth telling.

    Examples:
        >>> import fastrare as fr
        >>> found = fr.check(fr.Problem("R - 150", inputs={"R": fr.Normal(mean=200, std=20)}))
        >>> found.outputs
        {'g': 50.0}
    """

    name: str | None
    backend: str
    inputs: dict[str, str | float]
    outputs: dict[str, float]  # with every input at its median
    distances: list[Distance]
    seconds: float  # of one call
    warnings: list[Caveat]
    notes: list[str]
    medians: dict[str, float] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """JSON data, in which an output that has no value is None."""
        outputs = {k: v if math.isfinite(v) else None for k, v in self.outputs.items()}
        return asdict(self) | {"outputs": outputs}

    def __str__(self) -> str:
        random = sum(isinstance(value, str) for value in self.inputs.values())
        lines = [f"{self.name or 'problem'}: {self.backend}", f"inputs ({random} random)"]
        lines += _table([self._input_row(name) for name in list(self.inputs)[:MOST_SHOWN]])
        if len(self.inputs) > MOST_SHOWN:
            lines.append(f"  and {len(self.inputs) - MOST_SHOWN:,} more")
        lines.append("outputs at the nominal point")
        lines += _table([[k, f"{v:.6g}", self._limits(k)] for k, v in self.outputs.items()])
        lines.append(f"time a call   {1e3 * self.seconds:.3g} ms")
        lines += [f"note: {note}" for note in self.notes]
        return "\n".join([*lines, *(f"warning: {warning}" for warning in self.warnings)])

    def _input_row(self, name: str) -> list[str]:
        value = self.inputs[name]
        is_random = isinstance(value, str) and name in self.medians
        return [name, str(value), f"median {self.medians[name]:.6g}" if is_random else ""]

    def _limits(self, output: str) -> str:
        own = [each for each in self.distances if each.output == output]
        texts = (f"fails {d.fails} {d.limit:.6g}, at a distance of {d.distance:.6g}" for d in own)
        return "; ".join(texts) or "no limit"


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [f"  {'  '.join(map(str.ljust, row, widths))}".rstrip() for row in rows]


def check(problem: Problem) -> Check:
    """Tries a problem in five calls: the nominal point, three typical ones, and the first again.

    Args:
        problem: The function, its inputs and its limits.

    Returns:
        The inputs that were found, the nominal outputs and the time of a call. Print it.

    Raises:
        ModelError: If g has no value at the nominal point, if the call does not repeat, or if a
            netlist gives other outputs in plain ngspice.

    Examples:
        >>> import fastrare as fr
        >>> found = fr.check(fr.Problem("R - 150", inputs={"R": fr.Normal(mean=200, std=20)}))
        >>> found.outputs
        {'g': 50.0}
    """
    state = LimitState(problem)
    points = nominal_and_typical(state.dim)
    with closing(state.model):
        notes = state.model.verify()
        first = _call(state, points[0])
        typical = np.array([_call(state, u, may_fail=True) for u in points[1:]])
        began = time.perf_counter()
        second = _call(state, points[0])
        seconds = time.perf_counter() - began
    labels, limits = state.output_labels, state.event.limits
    changes = np.abs(typical - first)
    for column in (limit.column for limit in limits):
        spread = np.nan_to_num(changes[:, column]).max()
        if abs(second[column] - first[column]) > REPEAT_TOLERANCE * spread:
            raise ModelError(
                f"A call does not repeat: at the nominal point {labels[column]} was "
                f"{first[column]:.9g}, and then {second[column]:.9g}. Whatever is random in g must "
                "be among its inputs."
            )
    notes.append("A call repeats.")
    if state.event.fails(first[None])[0]:
        notes.append("The nominal point itself fails. Are the limits on the right side?")
    if all((changes[:, limit.column] == 0).all() for limit in limits):
        notes.append("No output that has a limit moved with the inputs, at three typical points.")
    distances = [
        Distance(labels[limit.column], side, end, float(sign * (first[limit.column] - end)))
        for limit in limits
        for side, end, sign in (("below", limit.below, 1), ("above", limit.above, -1))
        if end is not None
    ]
    nominal = state.inputs.physical(np.zeros((1, state.dim)))[0]
    return Check(
        name=problem.name,
        backend=state.backend,
        inputs={k: v if isinstance(v, float) else repr(v) for k, v in state.inputs.values.items()},
        outputs=dict(zip(labels, first.tolist(), strict=True)),
        distances=distances,
        seconds=seconds,
        warnings=state.model.caveats(),
        notes=[*state.notes, *notes],
        medians=dict(zip(state.inputs.names, nominal.tolist(), strict=True)),
    )


def _call(state: LimitState, u: np.ndarray, may_fail: bool = False) -> np.ndarray:
    x = state.inputs.physical(u[None])
    [(_, returned)] = Caller(state.model, None).returning(x, np.arange(1), [])
    if returned.outputs:
        state.check(returned.outputs)
        if may_fail or not state.event.undefined(returned.outputs.values)[0]:
            return returned.outputs.values[0]
    elif may_fail:
        return np.full(len(state.output_labels), np.nan)
    raise ModelError(f"g has no value at the nominal point. {returned.log or 'It is NaN.'}")
