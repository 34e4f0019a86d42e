"""Observations as an event of their own, which any sampling method can find.

A point is accepted if it agrees with each sure bound, and if one more standard normal input falls
below its likelihood. Accepted points follow the updated law (Straub and Papaioannou, 2015).
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fastrare.base.errors import Caveat, InputError, unknown
from fastrare.definition.event import Event, EventSpec, OutputLimit
from fastrare.definition.logic import Gate
from fastrare.definition.observed import Observed
from fastrare.definition.problem import Problem
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr
from fastrare.inputs.distributions import Normal
from fastrare.inputs.joint import JointInputs
from fastrare.models.model import Model
from fastrare.models.outputs import Outputs, output_labels, read_batch, read_point
from fastrare.models.parameters import Parameters
from fastrare.models.simulator import CallFailed

EXTRA_INPUT = "(acceptance)"
SAME = 1e-9  # relative difference of an observed value at two designs


def acceptance_problem(problem: Problem, and_failure: bool) -> Problem:
    """Its event is that a point is accepted and, if asked, that it fails too."""
    observed, inputs, other = problem._event.observed, problem._inputs, copy.copy(problem)
    if any(each.std for each in observed):
        if problem._linking.copula is not None:
            raise InputError("Under a copula, only auto and kriging take a measurement with a std.")
        linking = problem._linking.among(list(inputs.random), set(inputs.random), inputs.fields)
        other._inputs = JointInputs(inputs.given | {EXTRA_INPUT: Normal()}, None, linking)
    other._model = _WithAcceptance(problem._model, observed, inputs.names)
    other._event = _Accepted(problem._event, other._model.count, and_failure)
    other._gradient, other.shared, other._observed_at = None, (), {}
    return other


class _WithAcceptance(Model):
    """g with more outputs, each of which is at most 0 at an accepted point."""

    def __init__(self, model: Model, observed: Sequence[Observed], names: Sequence[str]) -> None:
        self._model, self._observed, self._names = model, observed, list(names)
        self.g, self.vectorized, self.label = model.g, model.vectorized, model.label
        sure = [each for each in observed if not each.std]
        self.count = sum(len([*each._margins(0)]) for each in sure) + (len(sure) < len(observed))

    def _extended(self, own: Outputs, x: Any, log_ndtr: Callable[[Any], Any]) -> Outputs:
        """`x` has a column, or an expression, for each input."""
        labels = output_labels(own.values.shape[1], own.names)
        y = own.values[0] if own.values.dtype == object else own.values.T
        values = dict(zip(labels, y, strict=True)) | dict(zip(self._names, x, strict=False))
        margins, misfits = list[Any](), list[Any]()
        for each in self._observed:
            if each.output not in values:
                raise unknown("observed output or input", each.output, labels)
            if each.std:
                misfits.append(each._misfit(values[each.output], each.std, log_ndtr))
            else:
                margins += each._margins(values[each.output])
        margins += [sum(misfits) + log_ndtr(x[-1])] if misfits else []
        more = np.array(margins, own.values.dtype).T.reshape(len(own.values), -1)
        names = (*labels, *(f"(observation {k + 1})" for k in range(self.count)))
        return Outputs(np.hstack([own.values, more]), names, own.boolean)

    def call(self, x: np.ndarray) -> Any:
        from scipy.special import log_ndtr

        columns = np.atleast_2d(x).T
        try:
            result = self._model.call(x[..., : len(self._names)].copy())
        except CallFailed as failure:
            if failure.outputs:
                failure.outputs = self._extended(read_point(failure.outputs), columns, log_ndtr)
            raise
        own = read_batch(result, len(x)) if self.vectorized else read_point(result)
        return self._extended(own, columns, log_ndtr)

    def trace(self, inputs: Sequence[Expr]) -> Outputs:
        return self._extended(self._model.trace(inputs[: len(self._names)]), inputs, fn.log_ndtr)

    def on_tensors(self, x: Any) -> Any:
        raise InputError("Given observations, the gradients of a torch function cannot be used.")

    def fingerprint(self) -> Any:
        return {"given": [repr(each) for each in self._observed], "of": self._model.fingerprint()}

    def parameters(self) -> Parameters:
        return self._model.parameters()

    def verify(self, designs: Sequence[Mapping[str, float]] = ()) -> list[str]:
        return self._model.verify(designs)

    def caveats(self) -> list[Caveat]:
        return self._model.caveats()

    def close(self) -> None:
        self._model.close()


class _Accepted(EventSpec):
    """Over the outputs of `_WithAcceptance`, whose last `count` are its own."""

    def __init__(self, own: EventSpec, count: int, and_failure: bool) -> None:
        vars(self).update(vars(own.observing((), ())))
        self._count, self._and_failure = count, and_failure
        self.part = " failing and accepted" if and_failure else " accepted"

    def match(self, outputs: Outputs) -> Event:
        first = outputs.values.shape[1] - self._count
        own = super().match(
            Outputs(outputs.values[:, :first], (outputs.names or ())[:first], outputs.boolean)
        )
        limits = tuple(OutputLimit(first + k, 0.0, None) for k in range(self._count))
        if not self._and_failure:
            return Event(limits, Gate.all_of(self._count))
        numbers = range(len(own.limits), len(own.limits) + self._count)
        return Event(own.limits + limits, Gate(self._count + 1, (own.gate, *numbers)))


def check_unchanged(problem: Problem, designs: Sequence[Mapping[str, float]]) -> list[str]:
    """Refuses other constants than those of an observation, if they change what was observed.

    `designs` are the extremes of a question. Gives a note on the calls that this took.
    """
    now, u = problem._inputs.constants, np.random.default_rng(0).standard_normal((1, problem.dim))
    seen: dict[tuple[float, ...], dict[str, float]] = {}

    def values_at(constants: Mapping[str, float]) -> dict[str, float]:
        if (key := tuple(constants.values())) not in seen:
            x = problem._at(constants)._inputs.physical(u)
            y = problem._model(x) if problem._model.can_be_called else None
            seen[key] = (
                dict(zip(output_labels(y.values.shape[1], y.names), y.values[0], strict=True))
                if y
                else {}
            )
            seen[key] |= dict(zip(problem.input_names, x[0], strict=True))
        return seen[key]

    for each, at in problem._observed_at.items():
        then = {name: at.get(name, value) for name, value in now.items()}
        for other in (now | dict(design) for design in designs or [{}]):
            if changed := [name for name in now if other[name] != then[name]]:
                first, second = (values_at(own).get(each.output, 0.0) for own in (then, other))
                if not np.isclose(first, second, SAME, 0):
                    raise InputError(
                        f"{each.output} was observed, and changes with {' or '.join(changed)}. The "
                        "observation holds only for the values of that time, so let g work it out from those."
                    )
    note = (
        f"{len(seen)} calls, outside the count, showed that no constant changes what was observed."
    )
    return [note] if seen and problem._model.can_be_called else []
